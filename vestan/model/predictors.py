"""Who is compared with whom: the levels of a trial's strata, arms and groups, and its effects."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.kinds import covariate_kinds
from vestan.model.model import Model
from vestan.model.options import prevalences
from vestan.trial.columns import ARM, CONTROL, of_type
from vestan.trial.concerns import arm_names
from vestan.trial.counts import recall_days

Index = tuple[str, ...]

DAYS_PER_YEAR = 365.25
_FIRST = (CONTROL, "no", "false", "none", "low", "medium", "middle", "high")


@dataclass(frozen=True)
class Covariate:
    """One effect: of a column of numbers, or of the level in `index` against the first."""

    kind: str
    index: Index
    column: str
    unit: float = 1.0  # a change of ordinary size, which is small for the effect of a large number
    reference: str = ""


@dataclass(frozen=True)
class Levels:
    """Each entry is a part of a parameter's index, and empty if there is nothing to tell apart."""

    groups: list[Index]  # each has its own distribution of rates and shares
    strata: list[Index]
    arms: list[Index]  # but for the control
    types: list[Index]
    with_subset: list[Index]  # those of the types that have one
    covariates: list[Covariate]
    rate_covariates: list[Covariate]

    @property
    def all_arms(self) -> list[Index]:
        return [(CONTROL,), *(arm or ("vaccine",) for arm in self.arms)]


@dataclass(frozen=True, eq=False)
class Predictors:
    """Arrays have one entry or row per interval, sorted by subject. Indices start at 0."""

    model: Model
    levels: Levels
    subject: np.ndarray
    days: np.ndarray
    window: np.ndarray  # the days that a report covers
    group: np.ndarray
    stratum: np.ndarray
    arm: np.ndarray  # among `levels.all_arms`
    vaccine: np.ndarray  # a column for each of `efficacies`
    covariates: np.ndarray  # a column for each of `levels.covariates`
    rate_covariates: np.ndarray
    prevalence: np.ndarray  # a column per strain; 1 where it is a parameter
    report_factor: np.ndarray  # as far as it is known

    @property
    def n_subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def first_interval(self) -> np.ndarray:
        """Per subject, and then the number of intervals."""
        return np.searchsorted(self.subject, np.arange(self.n_subjects + 1))

    @property
    def report_days(self) -> np.ndarray:
        """The expected report is the rate times these, and times any bias that is estimated."""
        return self.window * self.report_factor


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
    if column == "vaccine":
        return arm_names(table)
    own = table[column]
    return own.map("{:.15g}".format) if pd.api.types.is_numeric_dtype(own) else own


def grouping_columns(model: Model) -> list[str]:
    return list(filter(None, [*model.traits.grouping, model.behaviour_by]))


def all_strains(model: Model) -> list[Index]:
    return [(strain,) for strain in model.strains] or [()]


def periods(model: Model) -> list[Index]:
    if model.waning is None or isinstance(model.waning, str):
        return [()]
    edges = [f"{day:g}" for day in (0, *model.waning)]
    return [*((f"{a}-{b}",) for a, b in itertools.pairwise(edges)), (f"{edges[-1]}+",)]


def efficacies(model: Model, levels: Levels) -> list[tuple[str, Index]]:
    """The kind and index of each leaky effect on one strain and type. Strata share a trend."""
    if not model.outcome or model.protection == "all-or-none":
        return []
    cells = itertools.product(levels.strata, levels.arms, periods(model))
    trends = [("or_waning", arm) for arm in levels.arms] if model.waning == "trend" else []
    return [("ve", stratum + arm + period) for stratum, arm, period in cells] + trends


def time_in_trial(table: pd.DataFrame) -> np.ndarray:
    """Days from the start of a subject's first interval to the middle of each."""
    return (table.groupby("subject", sort=False)["days"].cumsum() - table["days"] / 2).to_numpy()


def levels_of(
    model: Model,
    table: pd.DataFrame,
    stated: Mapping[str, Sequence[str]] | None = None,
    *,
    has_arms: bool = True,
) -> Levels:
    """`stated` is the order that the data give to a column's levels."""

    def ordered(column: str) -> list[str]:
        return in_order(labels(table, column), (stated or {}).get(column, ()))

    def covariates(row: str) -> list[Covariate]:
        found = []
        for kind, (column, is_factor) in covariate_kinds(model, row).items():
            if (
                column != "vaccine"
                and pd.api.types.is_numeric_dtype(table[column])
                and not is_factor
            ):
                found.append(Covariate(kind, (), column, 1 / max(table[column].abs().max(), 1)))
                continue
            first, *others = ordered(column)
            if not others:
                raise InputError(f"The covariate {column} is {first!r} in every row. Leave it out.")
            found += [Covariate(kind, (level,), column, 1.0, first) for level in others]
        return found

    columns = [labels(table, column) for column in grouping_columns(model)]
    present = set(zip(*columns, strict=True)) or {()}
    arms: list[Index] = [()] if has_arms else []
    if ARM in table:
        arms = [(arm,) for arm in in_order(table[ARM]) if arm != CONTROL]
    types: list[Index] = [(name,) for name in model.types] or [()]
    optional = bool(model.types) and "contacts_" + model.types[0] in table
    return Levels(
        groups=[g for g in itertools.product(*map(in_order, columns)) if g in present],
        strata=[(level,) for level in ordered(model.by)] if model.by else [()],
        arms=arms,
        types=types,
        with_subset=[
            each
            for each in types
            if model.subset and (not optional or of_type("subset", *each) in table)
        ],
        covariates=covariates("or_*") if model.outcome else [],
        rate_covariates=covariates("rate_ratio_*"),
    )


def predictors_of(model: Model, levels: Levels, table: pd.DataFrame) -> Predictors:
    """`table` is sorted by subject and interval."""
    n, days = len(table), table["days"].to_numpy(float)

    def position(columns: list[str], among: list[Index]) -> np.ndarray:
        found, rows = np.zeros(n, dtype=np.int64), [labels(table, column) for column in columns]
        for number, index in enumerate(among if columns else []):
            here = np.all([own == level for own, level in zip(rows, index, strict=True)], 0)
            found[here] = number
        return found

    def matrix(covariates: list[Covariate]) -> np.ndarray:
        columns = [
            labels(table, each.column) == each.index[0] if each.index else table[each.column]
            for each in covariates
        ]
        return np.array(columns, dtype=float).reshape(-1, n).T

    stratum = position(list(filter(None, [model.by])), levels.strata)
    has_arm = "vaccine" in table and pd.api.types.is_numeric_dtype(table["vaccine"])
    arm = position(["vaccine"] if has_arm else [], levels.all_arms)
    prevalence = np.ones((n, len(all_strains(model))))
    for k, each in enumerate(prevalences(model) if model.outcome else []):
        prevalence[:, k] = table[each.column] if each.column else 1 if each.prior else each.mean
    return Predictors(
        model=model,
        levels=levels,
        subject=pd.factorize(table["subject"])[0],
        days=days,
        window=np.asarray(recall_days(table, model.recall), dtype=float),
        group=position(grouping_columns(model), levels.groups),
        stratum=stratum,
        arm=arm,
        vaccine=_vaccine_columns(model, levels, table, stratum, arm),
        covariates=matrix(levels.covariates),
        rate_covariates=matrix(levels.rate_covariates),
        prevalence=prevalence,
        report_factor=_factors(model, levels)[arm],
    )


def _vaccine_columns(
    model: Model, levels: Levels, table: pd.DataFrame, stratum: np.ndarray, arm: np.ndarray
) -> np.ndarray:
    columns = np.zeros((len(table), len(efficacies(model, levels))))
    if not columns.size:
        return columns
    rows = np.flatnonzero(arm)
    time, arm = time_in_trial(table)[rows], arm[rows] - 1
    n_arms, n_periods = len(levels.arms), len(periods(model))
    period = np.searchsorted(np.array(model.waning), time, "right") if n_periods > 1 else 0
    columns[rows, (stratum[rows] * n_arms + arm) * n_periods + period] = 1
    if model.waning == "trend":
        columns[rows, len(levels.strata) * n_arms + arm] = time / DAYS_PER_YEAR
    return columns


def _factors(model: Model, levels: Levels) -> np.ndarray:
    """By arm."""
    arms, given = [name for (name,) in levels.all_arms], model.report_factor
    if not isinstance(given, Mapping):
        return np.full(len(arms), given)
    if unknown := [name for name in given if name not in arms]:
        raise InputError(f"--report-factor names {unknown[0]!r}. The arms are: {', '.join(arms)}.")
    return np.array([given.get(name, 1.0) for name in arms])
