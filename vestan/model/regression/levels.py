"""Who is compared with whom: the levels of a trial's strata, arms, groups and types of contact."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.model.regression.expressions import TIME
from vestan.model.regression.formula import PERIOD, VACCINE
from vestan.model.spec.options import Options
from vestan.trial.checking.concerns import arm_names
from vestan.trial.columns import ARM, CONTROL, of_type

Index = tuple[str, ...]
Stated = Mapping[str, Sequence[str]]  # the order that the data give to a column's levels
DAYS_PER_YEAR = 365.25
_FIRST = (CONTROL, "no", "false", "none", "low", "medium", "middle", "high")


@dataclass(frozen=True)
class Levels:
    """Each entry is a part of a parameter's index, and empty if there is nothing to tell apart."""

    groups: list[Index]  # each has its own distribution of rates and shares
    strata: list[Index]
    arms: list[Index]  # but for the control
    types: list[Index]
    with_subset: list[Index]  # those of the types that have one

    @property
    def all_arms(self) -> list[Index]:
        return [(CONTROL,), *(arm or (VACCINE,) for arm in self.arms)]


def levels_of(model: Options, table: pd.DataFrame, stated: Stated, *, has_arms: bool) -> Levels:
    columns = [labels(table, column) for column in grouping_columns(model)]
    present = set(zip(*columns, strict=True)) or {()}
    strata: list[Index] = [()]
    if model.by:
        strata = [(each,) for each in in_order(labels(table, model.by), stated.get(model.by, ()))]
    arms: list[Index] = [()] if has_arms else []
    if ARM in table:
        arms = [(arm,) for arm in in_order(table[ARM]) if arm != CONTROL]
    types: list[Index] = [(name,) for name in model.types] or [()]
    optional = bool(model.types) and "contacts_" + model.types[0] in table
    return Levels(
        groups=[g for g in itertools.product(*map(in_order, columns)) if g in present],
        strata=strata,
        arms=arms,
        types=types,
        with_subset=[
            each
            for each in types
            if model.subset and (not optional or of_type("subset", *each) in table)
        ],
    )


def in_order(values: Iterable[str], stated: Sequence[str] = ()) -> list[str]:
    """As stated. Else numbers by size, low before high, the control first, and then by alphabet."""

    def key(value: str) -> tuple[int, float, str]:
        if value in stated:
            return -2, stated.index(value), ""
        try:
            return 0, float(value), value
        except ValueError:
            lower = value.casefold()
            return (-1, _FIRST.index(lower), "") if lower in _FIRST else (1, 0, lower)

    return sorted(set(values), key=key)


def labels(table: pd.DataFrame, column: str) -> pd.Series:
    return arm_names(table) if column == VACCINE else as_labels(table[column])


def as_labels(cells: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(cells):
        return cells
    return cells.map({each: f"{each:.15g}" for each in cells.dropna().unique()})


def position(table: pd.DataFrame, columns: Sequence[str], among: list[Index]) -> np.ndarray:
    """Which of the indices each row has in these columns."""
    if not columns:
        return np.zeros(len(table), dtype=np.int64)
    rows = pd.MultiIndex.from_arrays([labels(table, column) for column in columns])
    return pd.MultiIndex.from_tuples(among).get_indexer(rows)


def grouping_columns(model: Options) -> list[str]:
    return list(filter(None, [*model.traits.grouping, model.behaviour_by]))


def all_strains(model: Options) -> list[Index]:
    return [(strain,) for strain in model.strains] or [()]


def periods(model: Options) -> list[Index]:
    if not isinstance(model.waning, tuple):
        return [()]
    edges = [f"{day:g}" for day in (0, *model.waning)]
    return [*((f"{a}-{b}",) for a, b in itertools.pairwise(edges)), (f"{edges[-1]}+",)]


def at_days(model: Options, table: pd.DataFrame, days: np.ndarray | float) -> pd.DataFrame:
    """The rows with the columns that follow from these days since entry."""
    columns = {TIME: np.divide(days, DAYS_PER_YEAR)}
    if isinstance(model.waning, tuple):
        columns[PERIOD] = np.ravel(periods(model))[np.searchsorted(model.waning, days, "right")]
    return table.assign(**columns)
