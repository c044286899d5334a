"""A trial as a saved fit holds it: the columns in use, and no subject named outside its rows."""

import copy
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vestan.errors import InputError
from vestan.privacy import AboutSubjects
from vestan.trial.checking.validation import columns_read
from vestan.trial.columns import ARM, COUNTS, SIMULATED, STAND_INS, STANDARD, type_of
from vestan.trial.options import WITHHELD
from vestan.trial.reading.codes import find_column, folded, has_an_id, words
from vestan.trial.trial import Origin, Trial, columns_validated, origin_of


def as_used(trial: Trial) -> Trial:
    """Without the columns that it was not validated for, and without ids in how it was read."""
    used, cut = _columns_used(trial), copy.copy(without_names(trial))
    levels = {name: each for name, each in origin_of(cut).levels.items() if name in used}
    cut._text, cut._origin = trial._text[used], dataclasses.replace(origin_of(cut), levels=levels)
    return cut


def without_names(trial: Trial) -> Trial:
    """The same rows. The record of how they were read no longer names subjects."""
    origin, options = origin_of(trial), origin_of(trial).options
    stated = (*options.where, *options.order, *options.recode, *options.genuine, *options.constants)
    naming = {name for name in (*stated, *origin.levels) if _identifies(trial, name)}
    # An id that was typed in a column which the model uses can only have been recoded.
    strays = {name for name in options.recode if _is_given_an_id(trial, name)} - naming
    missing = tuple(c for c in options.missing if not has_an_id([c], trial._text["subject"]))
    if not (naming or strays) and missing == options.missing:
        return trial

    def withheld(option: Mapping[str, Any], mark: Any) -> dict[str, Any]:
        """One for an unused column changes nothing in the fit, so it is left out."""
        marked = {name: mark for name in option if _is_subject(trial, name)}
        return {name: value for name, value in option.items() if name not in naming} | marked

    options = dataclasses.replace(
        options,
        where={k: (WITHHELD,) if k in naming else v for k, v in options.where.items()},
        recode=withheld(options.recode, {WITHHELD: ""}) | {k: {WITHHELD: ""} for k in strays},
        genuine=withheld(options.genuine, (WITHHELD,)),
        constants=withheld(options.constants, WITHHELD),
        missing=missing if missing == options.missing else (*missing, WITHHELD),
        order={k: v for k, v in options.order.items() if k not in naming},
    )

    def counted(rows: Mapping[str, int]) -> dict[str, int]:
        found: dict[str, int] = {}
        for what, count in rows.items():
            for name in naming.intersection(options.where):
                if folded(what).startswith(_where_texts(name, options.columns)):
                    what = AboutSubjects(f"rows that --where {name} left out", what)
            found[what] = count
        return found

    safe = copy.copy(trial)
    safe._origin = dataclasses.replace(
        origin,
        options=options,
        levels={name: each for name, each in origin.levels.items() if name not in naming},
        dropped=counted(origin.dropped),
        dropped_subjects=counted(origin.dropped_subjects),
    )
    return safe


class RemovedTrial(Trial):
    """Stands for the data of a fit whose trial.csv is gone. Any use of its rows says so."""

    def __init__(self, saved: Mapping[str, Any], file: Path, origin: Origin) -> None:
        self.saved, self.source, self._origin = saved, saved["source"], origin
        self.why = (
            f"This needs the fit's data, and {file} was removed. Put that file back. Without it, "
            "the fit can be printed and cross-checked, and gives its summary and draws."
        )

    @property
    def simulated(self) -> bool:
        return self.saved["simulated"]

    @property
    def n_subjects(self) -> int:
        return self.saved["subjects"]

    def __len__(self) -> int:
        return self.saved["intervals"]

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_"):  # copying, pickling and notebooks ask for such names
            raise AttributeError(name)
        raise InputError(self.why)


def _columns_used(trial: Trial) -> list[str]:
    """In the order of the file. Counts may be worked out from others, so they are asked for."""
    text = trial._text
    names = [c for c in columns_validated(trial) if c not in (ARM, *COUNTS)]
    present = [c for c in columns_validated(trial) if find_column(text, c)]
    names += columns_read(present, trial._needs)
    used = {find_column(text, name) for name in (*names, SIMULATED)}
    return [column for column in text if column in used]


def _is_subject(trial: Trial, name: str) -> bool:
    own = origin_of(trial).options.columns.get("subject", "subject")
    return words(name) in ("subject", words(own))


def _identifies(trial: Trial, name: str) -> bool:
    """Whether this column is the subject's, or an unused one that names or tells apart subjects."""
    text = trial._text
    if _is_subject(trial, name):
        return True
    column = find_column(text, name)
    if column is None or column in _columns_used(trial):
        return False
    if column in (*STANDARD, *STAND_INS) or type_of(column) is not None:
        return False
    return text[column].nunique() > trial.n_subjects / 3 or _is_given_an_id(trial, name)


def _is_given_an_id(trial: Trial, name: str) -> bool:
    """As a column of partners may be."""
    options = origin_of(trial).options
    changes = options.recode.get(name, {})
    values = [*changes, *changes.values(), options.constants.get(name, "")]
    values += [
        v for each in (options.where, options.order, options.genuine) for v in each.get(name, ())
    ]
    return has_an_id(values, trial._text["subject"])


def _where_texts(name: str, own_names: Mapping[str, str]) -> tuple[str, ...]:
    """How the count of the rows that this --where dropped may begin."""
    return tuple(folded(f"rows where {each} is not") for each in (name, own_names.get(name, name)))
