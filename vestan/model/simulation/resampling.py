"""A cohort like that of a fitted trial, whose subjects lend their covariates to simulated ones."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.model.regression.formula import VACCINE, columns_used
from vestan.model.regression.levels import Stated, grouping_columns
from vestan.model.regression.regression import Regression
from vestan.model.simulation import assays
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.parameters import Parameter, label
from vestan.model.spec.published import COHORTS, Cohort
from vestan.model.study import Study
from vestan.trial.columns import ALWAYS, ARM, RECALL_UNIT, of_type, side_of
from vestan.trial.trial import stated_levels

# Where reports were exact, the columns that stand for a model of behaviour.
DAILY, INSIDE = "own contacts a day", "own share in the subset"
_FOLLOWED_FULLY = 0.05  # the least share of the uninfected whose follow-up is the planned one
_MOST_DOSES = 12  # with more, they are animals' own, and a few quantiles stand for them


@dataclass(frozen=True, eq=False)
class Source:
    """What is needed of the trial. It has no identifier, site, outcome or measured marker."""

    rows: pd.DataFrame
    first_interval: np.ndarray
    arm: np.ndarray  # of each subject
    regression: Regression
    stated: Stated
    limits: Mapping[str, tuple[float, float]]

    def lent(self, table: pd.DataFrame, rng: np.random.Generator, *, whole: bool) -> pd.DataFrame:
        """Columns for these rows, from subjects drawn with replacement, or else from all in turn.

        A subject's last row is carried forward. The new trial is randomised, so its arms draw from
        the same subjects. Those are the vaccinees, if some column is theirs alone.
        """
        subject, step = table["subject"].to_numpy() - 1, table["interval"].to_numpy() - 1
        arms = [name for (name,) in self.regression.levels.all_arms]
        entry, own = table[step == 0], self.regression.vaccinee_columns
        arm = (entry[ARM].map(arms.index) if ARM in entry else entry[VACCINE]).to_numpy()
        lender = np.zeros(len(arm), dtype=int)
        for k in np.unique(arm):
            pool = np.flatnonzero((self.arm == k if k else self.arm > 0) | (not own))
            size = np.sum(arm == k)
            lender[arm == k] = np.resize(pool, size) if whole else rng.choice(pool, size)
        start, end = (self.first_interval[lender[subject] + k] for k in (0, 1))
        rows = self.rows.iloc[np.minimum(start + step, end - 1)].reset_index(drop=True)
        rows = rows.assign(**{name: rows[name].where(arm[subject] > 0) for name in own})
        for marker in self.regression.markers:
            rows[marker.column] = assays.examples(marker, len(arm), rng)[subject]
        return rows

    def with_meanings(self, regression: Regression) -> Regression:
        """With the fit's origins and knots, so that its coefficients mean what they did."""
        fitted = {**self.regression.rate.variables, **self.regression.risk.variables}
        variables = {
            text: dataclasses.replace(fitted[text], of_vaccinees=new.of_vaccinees)
            for text, new in {**regression.rate.variables, **regression.risk.variables}.items()
            if text in fitted and fitted[text].levels == new.levels
        }
        levels, before = regression.levels, self.regression.levels
        if levels.types == before.types and levels.with_subset and before.with_subset:
            levels = dataclasses.replace(levels, with_subset=before.with_subset)
        return dataclasses.replace(assays.with_variables(regression, variables), levels=levels)


@dataclass(frozen=True, kw_only=True)
class Resampled(Cohort):
    source: Source
    estimates: Mapping[str, float]

    def limits_of(self, marker: str) -> tuple[float, float]:
        low, high = self.source.limits.get(marker, (-math.inf, math.inf))
        return low if self.limit is None else self.limit, high

    def sites_in(self, column: str) -> int:
        """`sites` is of the group term that had the most levels."""
        counts = {each.column: len(each.levels) for each in self.source.regression.sites}
        is_coarser = column in counts and counts[column] < max(counts.values())
        return min(counts[column], self.sites) if is_coarser else self.sites

    def estimate(self, parameter: Parameter) -> float | None:
        """Strata and groups that the fit did not have all take its one value."""
        index = parameter.index
        names = (label(parameter.kind, each) for each in (index, index[:-1], ()))
        return next((self.estimates[name] for name in names if name in self.estimates), None)


def cohort_like(study: Study, values: Mapping[str, float]) -> Resampled:
    """With its follow-up, sites, assays and doses, and arms of equal size."""
    model, regression, table = study.model, study.regression, study.table
    usual, first = COHORTS[model.preset], study.first_interval[:-1]
    infected = np.zeros(study.n_subjects, dtype=bool)
    if model.outcome:
        infected = np.bincount(study.subject, table["infected"] == 1) > 0
    arms = tuple(name for arm in study.levels.arms for name in arm)
    subcohort, limits = usual.subcohort, {}
    for marker in regression.markers:
        has = ~infected & ((study.arm[first] > 0) | (not marker.variable.of_vaccinees))
        subcohort = float(table[marker.column].iloc[first[has]].notna().mean())
        cells, side = table[marker.column], table.get(side_of(marker.column), 0 * study.arm)
        low, high = (cells[side == k].mode().tolist() for k in (-1, 1))
        limits[marker.column] = [*low, -math.inf][0], [*high, math.inf][0]
    rows = _rows(study)
    stated = {k: v for k, v in stated_levels(study.trial).items() if k in rows}
    stated |= {each.column: tuple(each.variable.levels) for each in regression.markers}
    intervals, days, dropout = _follow_up(study, infected)
    doses, escalate = _doses(study) if model.dose else (usual.doses, 0)
    return Resampled(
        subjects=study.n_subjects,
        vaccinated=len(arms) / (len(arms) + 1) or 0.5,
        dropout=dropout,
        intervals=intervals,
        days=days,
        arms=arms,
        sites=max((len(each.levels) for each in regression.sites), default=usual.sites),
        subcohort=float(f"{subcohort:.2g}"),
        doses=doses,
        escalate=escalate,
        source=Source(rows, study.first_interval, study.arm[first], regression, stated, limits),
        estimates={p.name: values[p.name] for p in study.parameters if p.variable != "site_effect"},
    )


def repeats_counts(model: Model, cohort: Cohort) -> bool:
    """Whether subjects keep the contacts of those from whom they were drawn."""
    if not (isinstance(cohort, Resampled) and model.reports == "exact"):
        return False
    return all(of_type(DAILY, each) in cohort.source.rows for each in model.types or [""])


def _rows(study: Study) -> pd.DataFrame:
    model, table = study.model, study.table
    names = [*columns_used(model), model.by, *grouping_columns(model), model.recall, RECALL_UNIT]
    names += [each.column for each in prevalences(model)] if model.outcome else []
    drawn_anew = {*ALWAYS, VACCINE, model.dose, *(m.column for m in study.regression.markers)}
    rows = table[[name for name in table if name in names and name not in drawn_anew]].copy()
    for contact_type, own in zip(study.levels.types, study.by_type, strict=True):
        if not (study.has_rates or model.traits.challenges):
            days, contacts, subset = (
                np.bincount(study.subject, each)[study.subject]
                for each in (study.days, own.contacts, own.subset.clip(0))
            )
            rows[of_type(DAILY, *contact_type)] = contacts / days
            rows[of_type(INSIDE, *contact_type)] = subset / contacts.clip(1)
    return rows


def _follow_up(study: Study, infected: np.ndarray) -> tuple[int, float, float]:
    """The planned intervals, their mean length, and the share who left before each later one."""
    lengths = np.diff(study.first_interval)
    if study.model.traits.challenges:
        lengths = np.bincount(study.subject, study.contacts)
    planned = lengths.max()
    if not (study.model.traits.challenges or infected.all()):
        planned = np.quantile(lengths[~infected], 1 - _FOLLOWED_FULLY, method="higher")
    left, stayed = np.sum(~infected & (lengths < planned)), np.sum(lengths.clip(1, planned) - 1)
    is_cut = infected[study.subject] & np.r_[np.diff(study.subject) > 0, True]
    is_cut &= study.model.timing == "event" and not is_cut.all()
    return int(planned), float(study.days[~is_cut].mean()), float(left / max(left + stayed, 1))


def _doses(study: Study) -> tuple[tuple[float, ...], int]:
    """Those of groups, or else the usual dose at each challenge. See `Cohort.escalate`."""
    doses, first = pd.Series(study.dose), study.first_interval[study.subject]
    if (study.dose != study.dose[first]).any():
        usual = doses.groupby(np.arange(len(doses)) - first).quantile(0.5, interpolation="higher")
        return tuple(float(f"{each:.3g}") for each in usual), 1
    if doses.nunique() <= _MOST_DOSES:
        return tuple(np.unique(doses).tolist()), 0
    quantiles = np.quantile(doses[np.unique(first)], [0.1, 0.3, 0.5, 0.7, 0.9])
    return tuple(float(f"{each:.2g}") for each in quantiles), 0
