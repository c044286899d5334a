"""A validated trial."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from vestan.trial import reading, validation
from vestan.trial.columns import ALWAYS, SIMULATED, STANDARD, Needs
from vestan.trial.description import describe
from vestan.trial.writing import write_csv


class Trial:
    """One row per subject and follow-up interval. Make one with `read_trial` or `simulate`."""

    def __init__(
        self,
        text: pd.DataFrame,
        source: str,
        needs: Needs | None = None,
        own_names: Mapping[str, str] | None = None,
    ) -> None:
        self._text, self._needs, self._own_names = text, needs, dict(own_names or {})
        self.source = source
        needs = needs or _standard_columns_of(text)
        typed = validation.validate(text, needs, source, self._own_names)
        self._read = validation.columns_read(list(text.columns), needs)
        self._order = _canonical_order(typed)
        self._typed = typed.iloc[self._order].reset_index(drop=True)

    @property
    def table(self) -> pd.DataFrame:
        """The rows, sorted by subject and interval. Columns that were not validated are text."""
        others = self._text.iloc[self._order].reset_index(drop=True)
        return pd.concat([self._typed, others.drop(columns=self._typed, errors="ignore")], axis=1)

    @property
    def simulated(self) -> bool:
        return SIMULATED in self._text and bool((self._text[SIMULATED] == "1").any())

    @property
    def n_subjects(self) -> int:
        return int(self._typed["subject"].nunique())

    def __len__(self) -> int:
        return len(self._typed)

    def to_csv(self, path: str | Path) -> None:
        """Write the rows in order, under the standard column names."""
        write_csv(self._text.iloc[self._order], Path(path))

    def __repr__(self) -> str:
        return describe(self._typed, self.source, simulated=self.simulated)


def meeting(trial: Trial, needs: Needs) -> Trial:
    """The same rows, validated for what a model needs."""
    if trial._needs == needs:
        return trial
    return Trial(trial._text, trial.source, needs, trial._own_names)


def reads_categories(trial: Trial) -> bool:
    return "frequency" in trial._read


def checksum(trial: Trial) -> str:
    """SHA-256 of the validated columns. Row order and other columns do not change it."""
    columns = trial._typed[[column for column in STANDARD if column in trial._typed]]
    return hashlib.sha256(columns.to_csv(index=False, lineterminator="\n").encode()).hexdigest()


def load_trial(
    source: str | Path | pd.DataFrame, needs: Needs | None, own_names: Mapping[str, str]
) -> Trial:
    if isinstance(source, pd.DataFrame):
        text, name = reading.as_text(source), "The table"
    else:
        text, name = reading.read_csv(Path(source)), str(source)
    return Trial(reading.name_columns(text, own_names, name), name, needs, own_names)


def _standard_columns_of(text: pd.DataFrame) -> Needs:
    present = {*text.columns, "contacts"}
    if "contacts" not in text and "sharing" in text:
        present.add("subset")
    skipped = (*ALWAYS, "frequency", "sharing")
    return Needs(tuple(c for c in STANDARD if c in present and c not in skipped))


def _canonical_order(table: pd.DataFrame) -> np.ndarray:
    """Shorter identifiers first, so that 2 precedes 10, whatever the order of the file."""
    subjects = table["subject"]
    rank = pd.factorize(subjects, sort=True)[0]
    return np.lexsort((table["interval"], rank, subjects.str.len()))
