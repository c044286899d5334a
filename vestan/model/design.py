"""Who is compared with whom: the levels of a trial's strata, arms and groups, and its effects."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.model import (
    Model,
    covariate_columns,
    effect_kind,
    needle_sharing,
    prevalences,
    subtypes,
)
from vestan.trial.columns import ARM, CONTROL
from vestan.trial.concerns import arm_names

Index = tuple[str, ...]

DAYS_PER_YEAR = 365.25
_FIRST = (CONTROL, "no", "false", "none", "low", "medium", "middle", "high")


@dataclass(frozen=True)
class Levels:
    """Each entry is a part of a parameter's index, and empty if there is nothing to tell apart."""

    groups: list[Index]  # each has its own distribution of rates and shares
    strata: list[Index]
    arms: list[Index]  # but for the control
    covariates: list[tuple[str, Index, float]]  # each effect's kind, level and unit


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays have one entry or row per interval."""

    model: Model
    levels: Levels
    group: np.ndarray
    stratum: np.ndarray  # which p0 of a subtype applies
    vaccine: np.ndarray  # a column for each of `efficacies`
    covariates: np.ndarray  # a column for each of `levels.covariates`
    prevalence: np.ndarray  # a column per subtype; 1 where it is a parameter
    report_factor: np.ndarray


def in_order(values: Iterable[str]) -> list[str]:
    """Numbers by size, low before high, the control first, and otherwise alphabetical."""

    def key(value: str) -> tuple[int, float, str]:
        try:
            return 0, float(value), value
        except ValueError:
            lower = value.casefold()
            return (-1, _FIRST.index(lower), "") if lower in _FIRST else (1, 0, lower)

    return sorted(set(values), key=key)


def labels(table: pd.DataFrame, column: str) -> pd.Series:
    if column == "vaccine":
        return arm_names(table)
    own = table[column]
    return own.map("{:.15g}".format) if pd.api.types.is_numeric_dtype(own) else own


def grouping_columns(model: Model) -> list[str]:
    return ["incarcerated"] * needle_sharing(model) + list(filter(None, [model.behaviour_by]))


def periods(model: Model) -> list[Index]:
    if model.waning is None or isinstance(model.waning, str):
        return [()]
    edges = [f"{day:g}" for day in (0, *model.waning)]
    return [*((f"{a}-{b}",) for a, b in itertools.pairwise(edges)), (f"{edges[-1]}+",)]


def efficacies(model: Model, levels: Levels) -> list[tuple[str, Index]]:
    """The kind and index of each vaccine effect on one subtype. Strata share a trend."""
    cells = itertools.product(levels.strata, levels.arms, periods(model))
    trends = [("or_waning", arm) for arm in levels.arms] if model.waning == "trend" else []
    return [("ve", stratum + arm + period) for stratum, arm, period in cells] + trends


def time_in_trial(table: pd.DataFrame) -> np.ndarray:
    """Days from the start of a subject's first interval to the middle of each."""
    return (table.groupby("subject", sort=False)["days"].cumsum() - table["days"] / 2).to_numpy()


def levels_of(model: Model, table: pd.DataFrame) -> Levels:
    columns = [labels(table, column) for column in grouping_columns(model)]
    present = set(zip(*columns, strict=True)) or {()}
    groups = [g for g in itertools.product(*map(in_order, columns)) if g in present]
    if not model.outcome:
        return Levels(groups, [()], [()], [])
    covariates: list[tuple[str, Index, float]] = []
    covariates += [("or_incarceration", (), 1.0)] if needle_sharing(model) else []
    for column, is_factor in covariate_columns(model).items():
        if pd.api.types.is_numeric_dtype(table[column]) and not is_factor:
            covariates.append((effect_kind(column), (), 1 / max(table[column].abs().max(), 1)))
        elif len(found := in_order(labels(table, column))) > 1:
            covariates += [(effect_kind(column), (level,), 1.0) for level in found[1:]]
        else:
            raise InputError(f"The covariate {column} is {found[0]!r} in every row. Leave it out.")
    strata: list[Index] = [(s,) for s in in_order(labels(table, model.by))] if model.by else [()]
    arms: list[Index] = (
        [(arm,) for arm in in_order(table[ARM]) if arm != CONTROL] if ARM in table else [()]
    )
    return Levels(groups, strata, arms, covariates)


def design_of(model: Model, levels: Levels, table: pd.DataFrame) -> Design:
    """`table` is sorted by subject and interval."""
    n = len(table)

    def position(columns: list[str], among: list[Index]) -> np.ndarray:
        found, rows = np.zeros(n, dtype=np.int64), [labels(table, column) for column in columns]
        for number, index in enumerate(among if columns else []):
            found[np.all([own == level for own, level in zip(rows, index, strict=True)], 0)] = (
                number
            )
        return found

    group = position(grouping_columns(model), levels.groups)
    stratum = position(list(filter(None, [model.by])), levels.strata)
    vaccine = covariates = np.zeros((n, 0))
    prevalence = np.ones((n, max(len(subtypes(model)), 1)))
    if model.outcome:
        arm = position([ARM] * (ARM in table), levels.arms)
        vaccine = _vaccine_columns(model, levels, table, stratum, arm)
        source = {effect_kind(column): column for column in covariate_columns(model)}
        covariates = np.zeros((n, len(levels.covariates)))
        for k, (kind, index, _) in enumerate(levels.covariates):
            column = source.get(kind, "incarcerated")
            covariates[:, k] = labels(table, column) == index[0] if index else table[column]
        for k, each in enumerate(prevalences(model)):
            prevalence[:, k] = table[each.column] if each.column else 1 if each.prior else each.mean
    return Design(
        model, levels, group, stratum, vaccine, covariates, prevalence, _factors(model, table)
    )


def _vaccine_columns(
    model: Model, levels: Levels, table: pd.DataFrame, stratum: np.ndarray, arm: np.ndarray
) -> np.ndarray:
    time, rows = time_in_trial(table), np.arange(len(table))
    n_arms, n_periods = len(levels.arms), len(periods(model))
    period = np.searchsorted(np.array(model.waning), time, "right") if n_periods > 1 else 0
    columns = np.zeros((len(table), len(efficacies(model, levels))))
    columns[rows, (stratum * n_arms + arm) * n_periods + period] = 1
    if model.waning == "trend":
        columns[rows, len(levels.strata) * n_arms + arm] = time / DAYS_PER_YEAR
    return columns * table[["vaccine"]].to_numpy(float)


def _factors(model: Model, table: pd.DataFrame) -> np.ndarray:
    if not isinstance(model.report_factor, Mapping):
        return np.full(len(table), model.report_factor)
    arm = arm_names(table)
    valid = in_order([CONTROL, *(arm if ARM in table else ["vaccine"])])
    if unknown := [name for name in model.report_factor if name not in valid]:
        raise InputError(f"--report-factor names {unknown[0]!r}. The arms are: {', '.join(valid)}.")
    return arm.map(dict(model.report_factor)).astype(float).fillna(1).to_numpy()
