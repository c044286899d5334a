"""What subjects had at entry in any column, and the trial with columns made from that."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial.checking.cells import is_missing
from vestan.trial.columns import side_of
from vestan.trial.reading.codes import find_column, folded, listing
from vestan.trial.trial import Trial, without_doubts


class AtEntry(NamedTuple):
    """For each row of `trial.table`: its subject's first value, which may be missing."""

    values: pd.Series
    side: pd.Series  # -1 where the truth is below the value, as in <10, and 1 where it is above
    changes: bool  # within some subject
    is_repeated: bool  # in each of a subject's rows


def column_named(trial: Trial, name: str) -> str | None:
    return find_column(trial._text, name)


def at_entry(trial: Trial, name: str, *, as_labels: bool) -> AtEntry:
    """It is checked as a column in mi() is, for slips of spelling and codes such as 999."""
    if (column := column_named(trial, name)) is None:
        raise InputError(
            f"{trial.source} has no column {name} (the columns are "
            f"{listing([each[:40] for each in trial._text], 40)})."
        )
    cells = trial._text[column].iloc[trial._order].reset_index(drop=True).str.strip()
    cells = cells.mask(is_missing(cells))
    first = cells.groupby(trial._typed["subject"]).transform("first")
    differs = cells.fillna("").map(folded) != first.fillna("").map(folded)
    needs = trial._needs
    kind = "marker_labels" if as_labels else "markers"
    others = {
        each: tuple(c for c in getattr(needs, each) if folded(c) != folded(name))
        for each in ("labels", "covariates", "sites", "markers", "marker_labels")
    }
    needs = dataclasses.replace(needs, **others | {kind: (*others[kind], name)})  # type: ignore[arg-type]
    text = _assigned(trial, {column: first})
    table = without_doubts(Trial(text, trial.source, needs, trial._origin))._typed
    side = table.get(side_of(name), pd.Series(0, table.index))
    return AtEntry(table[name], side, bool((differs & cells.notna()).any()), not differs.any())


def with_columns(
    trial: Trial, columns: Mapping[str, pd.Series], levels: Mapping[str, Sequence[str]]
) -> Trial:
    """The columns are text, in the order of `trial.table`. `levels` orders the labels of some."""
    stated = {**trial._origin.levels, **{name: tuple(own) for name, own in levels.items()}}
    origin = dataclasses.replace(trial._origin, levels=stated)
    return Trial(_assigned(trial, columns), trial.source, trial._needs, origin)


def without_subjects(trial: Trial, rows: np.ndarray, what: str) -> Trial:
    """`rows` marks all of theirs in `trial.table`. The trial records `what` they were."""
    origin, subjects = trial._origin, trial._typed["subject"][rows].nunique()
    origin = dataclasses.replace(
        origin,
        dropped={**origin.dropped, what: int(rows.sum())},
        dropped_subjects={**origin.dropped_subjects, what: int(subjects)},
    )
    return Trial(trial._text.iloc[np.sort(trial._order[~rows])], trial.source, trial._needs, origin)


def _assigned(trial: Trial, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    text, as_in_file = trial._text.copy(), np.argsort(trial._order)
    for name, cells in columns.items():
        text[name] = cells.fillna("").to_numpy(object)[as_in_file]
    return text
