"""Rows of follow-up as a model sees them before any outcome, and their linear predictor."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.columns import Coefficient
from vestan.model.regression.levels import Index, Levels, all_strains, grouping_columns, position
from vestan.model.regression.markers import Slots
from vestan.model.regression.regression import Regression, given_columns
from vestan.model.spec.kinds import KINDS, row_name
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.parameters import label
from vestan.trial.checking.counts import recall_days

# Each is a number, or else all are columns of draws, which gives results a row for each draw.
Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Predictors:
    """Arrays have one entry or row per interval, sorted by subject. Indices start at 0."""

    model: Model
    regression: Regression
    table: pd.DataFrame
    row: np.ndarray  # in the table
    subject: np.ndarray
    days: np.ndarray
    window: np.ndarray  # the days that a report covers
    group: np.ndarray
    stratum: np.ndarray
    arm: np.ndarray  # among `levels.all_arms`
    vaccine: np.ndarray  # the risk's columns that are the vaccine's
    covariates: np.ndarray  # and its others
    site: np.ndarray  # a column for each group term
    markers: np.ndarray  # rows by markers by the three numbers of a state: see markers.py
    dose: np.ndarray  # 1 without --dose
    counted: np.ndarray  # the share of the interval, at its end, in which an infection counts
    rate_covariates: np.ndarray
    prevalence: np.ndarray  # a column per strain; 1 where it is a parameter
    report_factor: np.ndarray  # as far as it is known

    @property
    def levels(self) -> Levels:
        return self.regression.levels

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

    def taken(self, rows: np.ndarray, subject: np.ndarray | None = None) -> "Predictors":
        """These rows, as those of new subjects: by default, of one each."""
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(Predictors)}
        own |= {name: each[rows] for name, each in own.items() if isinstance(each, np.ndarray)}
        own["subject"] = np.arange(len(rows)) if subject is None else subject
        return Predictors(**own)

    @property
    def risk_inputs(self) -> np.ndarray:
        """Equal for rows that have the same risk per infectious contact."""
        arm = self.arm * any(each.by_arm for each in self.regression.sites)
        states = self.markers.reshape(len(arm), -1)
        return np.column_stack(
            [self.stratum, self.vaccine, self.covariates, self.site, arm, states, self.dose]
        )

    @property
    def given(self) -> np.ndarray:
        return given_columns(self.levels, self.stratum, np.hstack([self.vaccine, self.covariates]))

    def placed(self, values: Values) -> tuple[Slots, Any]:
        """Each marker's value, and the log chance of the rows' states, less a constant."""
        slots, total = Slots(), np.zeros(len(self.row))
        for k, marker in enumerate(self.regression.markers):
            outputs = marker.outputs(values, self.given, slots)
            own, log_chance = marker.placed(values, outputs, self.markers[:, k])
            slots, total = slots | own, total + log_chance
        return slots, total

    def effects(self, values: Values, strain: Index, contact_type: Index) -> tuple[Any, Any]:
        """On the risk, on the link's scale: the vaccine's, and all the others with the sites'."""
        block = strain + contact_type if self.model.ve_by_type else strain
        risk, n, slots = self.regression.risk, self.vaccine.shape[1], self.placed(values)[0]

        def total(columns: np.ndarray, own: slice, index: Index) -> Any:
            parts = [(~risk.marked, 1), *((used, slots[k]) for k, used in risk.slots.items())]
            return sum(
                times * linear_predictor(columns * used[own], risk.coefficients[own], values, index)
                for used, times in parts
                if used[own].any()
            ) + np.zeros(len(columns))

        others = total(self.covariates, slice(n, None), ())
        for site, sites in zip(self.site.T, self.regression.sites, strict=True):
            for effect, times in zip(sites.effects, (1, (self.arm > 0) - 0.5), strict=False):
                own = np.hstack([values[name] for name in sites.names(effect)])
                others = others + times * own[..., site]
        return total(self.vaccine, slice(n), block), others

    def rate_scale(self, values: Values) -> np.ndarray:
        """What its terms multiply each interval's rate by."""
        coefficients = self.regression.rate.coefficients
        return np.exp(linear_predictor(self.rate_covariates, coefficients, values))


def linear_predictor(
    columns: np.ndarray, coefficients: Sequence[Coefficient], values: Values, block: Index = ()
) -> np.ndarray:
    theta = [
        KINDS[str(row_name(c.kind))].support.sampled(values[label(c.kind, block + c.index)])
        for c in coefficients
    ]
    return np.hstack(theta) @ columns.T if theta else np.zeros(len(columns))


def predictors_of(model: Model, regression: Regression, table: pd.DataFrame) -> Predictors:
    """`table` is sorted by subject and interval, and has been through `at_days`."""
    n, days, levels = len(table), table["days"].to_numpy(float), regression.levels
    has_arm = "vaccine" in table and pd.api.types.is_numeric_dtype(table["vaccine"])
    arm = position(table, ["vaccine"] if has_arm else [], levels.all_arms)
    prevalence = np.ones((n, len(all_strains(model))))
    for k, each in enumerate(prevalences(model) if model.outcome else []):
        prevalence[:, k] = table[each.column] if each.column else 1 if each.prior else each.mean
    risk = regression.risk.matrix(table)
    return Predictors(
        model=model,
        regression=regression,
        table=table,
        row=np.arange(n),
        subject=pd.factorize(table["subject"])[0],
        days=days,
        window=np.asarray(recall_days(table, model.recall), dtype=float),
        group=position(table, grouping_columns(model), levels.groups),
        stratum=position(table, [model.by] if model.by else [], levels.strata),
        arm=arm,
        vaccine=risk[:, regression.risk.of_vaccine],
        covariates=risk[:, ~regression.risk.of_vaccine],
        site=np.array([each.position(table) for each in regression.sites], int).reshape(-1, n).T,
        markers=np.reshape([m.states(table) for m in regression.markers], (-1, n, 3)).swapaxes(
            0, 1
        ),
        dose=table[model.dose].to_numpy(float) if model.dose else np.ones(n),
        counted=np.ones(n),
        rate_covariates=regression.rate.matrix(table),
        prevalence=prevalence,
        report_factor=_factors(model, levels)[arm],
    )


def distinct_rows(matrix: np.ndarray, *, sort: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The position of an example of each distinct row, and which of those each row is.

    Without `sort` they are in the order in which they first come.
    """
    which = np.zeros(len(matrix), dtype=np.int64)
    for column in matrix.T:
        if (column != column[:1]).any():
            own, distinct = pd.factorize(column, sort=True)
            which = pd.factorize(which * len(distinct) + own, sort=sort)[0]
    return np.unique(which, return_index=True)[1], which


def _factors(model: Model, levels: Levels) -> np.ndarray:
    """By arm."""
    arms, given = [name for (name,) in levels.all_arms], model.report_factor
    if not isinstance(given, Mapping):
        return np.full(len(arms), given)
    if unknown := [name for name in given if name not in arms]:
        raise InputError(f"--report-factor names {unknown[0]!r}. The arms are: {', '.join(arms)}.")
    return np.array([given.get(name, 1.0) for name in arms])
