"""A table of text on its way to the standard form, and what has been done to it."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.privacy import AboutSubjects, for_terminal
from vestan.trial.columns import count_columns
from vestan.trial.formats.raw import Stored
from vestan.trial.options import ReadOptions
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import find_column, folded


def _counts(types: tuple[str, ...]) -> dict[str, str]:
    return {name: like for each in ("", *types) for name, like in count_columns(each).items()}


@cache
def _kinds(types: tuple[str, ...]) -> dict[str, str]:
    return {folded(name): like for name, like in _counts(types).items()}


@dataclass
class Work:
    table: pd.DataFrame
    source: str
    options: ReadOptions
    stored: dict[str, Stored] = field(default_factory=dict)  # by column, where there is any
    own_names: dict[str, str] = field(default_factory=dict)  # the name that each column had
    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    dropped_subjects: Counter[str] = field(default_factory=Counter)  # whose last row went so
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # each matters if its column is used
    hints: list[str] = field(default_factory=list)  # to add to a refusal
    types: tuple[str, ...] = ()  # of contact
    markers: tuple[str, ...] = ()  # the columns in mi(), if the model is known
    unread_limits: set[str] = field(default_factory=set)  # columns that have limits, if in mi()
    # By position, the visits that --where dropped, until they have served to time the others.
    passed_over: np.ndarray | None = None
    unattended: np.ndarray | None = None  # those of them with no report and no result

    @property
    def counts(self) -> dict[str, str]:
        """Every name that a count may have, with the standard column that it is written like."""
        return _counts(self.types)

    def kind(self, name: str) -> str:
        """The standard column that this one is written like: contacts, for true_contacts_a."""
        if (total := self.options.total) and folded(name) in ("infected", folded(total)):
            return "contacts"
        return _kinds(self.types).get(folded(name), name)

    def column(self, name: str) -> pd.Series:
        return self.table[name].reset_index(drop=True)

    def stored_in(self, name: str) -> Stored:
        return self.stored.get(name, Stored())

    def find(self, name: str) -> str | None:
        """A column, by its name in the file or by its standard name."""
        own = self.options.columns.get(name, name)
        if found := find_column(self.table, name if self.own_names else own):
            return found
        own_found = find_column({*self.own_names.values()}, name)
        return next((now for now, was in self.own_names.items() if was == own_found), None)

    def require(self, name: str, flag: str) -> str:
        if (column := self.find(name)) is None:
            columns = ", ".join(self.table.columns[:100])
            raise InputError(
                f"{flag} names {name!r}, but the columns of {self.source} are: {columns}."
            )
        return column

    def is_kept(self) -> pd.Series:
        if self.passed_over is None:
            return pd.Series(True, range(len(self.table)))
        return pd.Series(~self.passed_over)

    def warn(self, column: str, message: str) -> None:
        """Add to any warning that the column has."""
        both = [self.warnings[column], message] if column in self.warnings else [message]
        self.warnings[column] = AboutSubjects(" ".join(both), " ".join(map(for_terminal, both)))

    def drop(self, rows: np.ndarray | pd.Series, what: str) -> None:
        if count := int(rows.sum()):
            subject = self.find("subject")  # --where comes before the columns are renamed
            before = {*self.table.get(subject, ())} - {""}
            self.table = self.table[~np.asarray(rows)]
            self.dropped_subjects[what] += len(before - {*self.table.get(subject, ())})
            self.dropped[what] = self.dropped.get(what, 0) + count

    def problems(self) -> Problems:
        return Problems(self.table, self.source, self.options.columns)

    def put(self, name: str, cells: pd.Series | str) -> None:
        """Add or replace a column, by position."""
        values = cells if isinstance(cells, str) else cells.to_numpy(object)
        self.table = self.table.copy(deep=False)
        self.table[name] = pd.Series(values, self.table.index, dtype=object)

    def set(self, name: str, numbers: pd.Series) -> None:
        self.put(name, numbers.map("{:.12g}".format).where(numbers.notna(), ""))
