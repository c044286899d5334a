"""The subjects of a simulated trial, before anything has happened to them."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vestan.model.regression.expressions import columns_of, is_factor
from vestan.model.regression.formula import columns_used, group_terms, marked_variables
from vestan.model.regression.levels import at_days
from vestan.model.regression.predictors import Predictors, predictors_of
from vestan.model.regression.regression import regression_of
from vestan.model.simulation import assays
from vestan.model.simulation.resampling import Resampled
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.published import Cohort
from vestan.trial.columns import ARM, CONTROL

_PREVALENCES = (0.5, 1.0, 1.5)  # a prevalence column's values, relative to the paper's
_NUMBERS = (1, 5)  # the range of a formula's column
_MARKER = (2.0, 0.5)  # the mean and sd of a marker, or of its log10 if the formula takes a log
_SITE_SPREAD = 0.7  # the sd of the log of a site's size: the largest of 10 is 10 times the least


def enrol(
    model: Model, cohort: Cohort, rng: np.random.Generator, *, whole: bool = False
) -> pd.DataFrame:
    """A row per subject and planned interval, with every column that the model names.

    If the cohort is resampled, `whole` takes each of its source's subjects in turn.
    """
    allot, n = _Allotter(cohort, rng), cohort.subjects * cohort.intervals
    spread = 0 if model.traits.challenges else 15
    days = (cohort.days / 182 * rng.normal(182, spread, n).clip(90, 365)).round().clip(min=1)
    table = pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, cohort.subjects + 1), cohort.intervals),
            "interval": np.tile(np.arange(1, cohort.intervals + 1), cohort.subjects),
            "days": days.astype(int),
        }
    )
    if cohort.arms:
        shares = dict.fromkeys(cohort.arms, cohort.vaccinated / len(cohort.arms))
        table[ARM] = allot.by_shares({**shares, CONTROL: 1 - cohort.vaccinated})
        table["vaccine"] = (table[ARM] != CONTROL).astype(int)
    else:
        table["vaccine"] = allot.by_shares({1: cohort.vaccinated, 0: 1 - cohort.vaccinated})
    table["incarcerated"] = allot.by_shares({1: cohort.incarcerated, 0: 1 - cohort.incarcerated})
    if isinstance(cohort, Resampled):
        table = table.assign(**cohort.source.lent(table, rng, whole=whole))
    if model.dose and cohort.escalate:
        step = (table["interval"] - 1) // cohort.escalate
        table[model.dose] = np.take(cohort.doses, step, mode="clip")
    elif model.dose:
        table[model.dose] = allot.within_arms(table, lambda size: np.resize(cohort.doses, size))
    for term in group_terms(model):
        if term.column not in table:
            shares = _site_shares(cohort.sites_in(term.column), cohort.subjects)
            table[term.column] = allot.by_shares(shares)
    _add_other_columns(model, table, allot)
    midpoint = table.groupby("subject")["days"].cumsum() - table["days"] / 2
    return at_days(model, table, midpoint.to_numpy())


class _Allotter(NamedTuple):
    """Gives each subject a value at random, in all of their rows."""

    cohort: Cohort
    rng: np.random.Generator

    def by_shares(self, shares: Mapping[Any, float]) -> np.ndarray:
        edges = np.round(np.cumsum(list(shares.values()))[:-1] * self.cohort.subjects)
        chosen = np.searchsorted(edges, self.rng.permutation(self.cohort.subjects), "right")
        return np.repeat(np.array(list(shares))[chosen], self.cohort.intervals)

    def evenly(self, *levels: object) -> np.ndarray:
        return self.by_shares(dict.fromkeys(levels, 1 / len(levels)))

    def spaced(self, low: float, high: float) -> np.ndarray:
        """Evenly, so that every cohort has the same mean."""
        values = np.linspace(low, high, 2 * self.cohort.subjects + 1)[1::2].round(4)
        return np.repeat(self.rng.permutation(values), self.cohort.intervals)

    def within_arms(self, table: pd.DataFrame, values: Callable[[int], np.ndarray]) -> np.ndarray:
        """`values` gives those of an arm of any size."""
        arms = table[table["interval"] == 1].groupby(ARM if ARM in table else "vaccine")["subject"]
        found = arms.transform(lambda own: self.rng.permutation(values(len(own))))
        return np.repeat(found.to_numpy(), self.cohort.intervals)


def _add_other_columns(model: Model, table: pd.DataFrame, allot: _Allotter) -> None:
    for text in marked_variables(model):
        if not is_factor(text) and (column := columns_of(text)[0]) not in table:
            values = _MARKER[0] + _MARKER[1] * allot.within_arms(table, _normal_scores)
            table[column] = 10**values if "(log" in text else values
    if model.by and model.by not in table:
        table[model.by] = allot.by_shares(published.RISK_LEVELS[model.preset])
    for column, has_levels in columns_used(model).items():
        if column in table:
            continue
        if has_levels:
            table[column] = allot.evenly("a", "b", "c")
        elif column in (*model.covariates, *model.rate_covariates):
            table[column] = allot.evenly(0, 1)
        else:
            table[column] = allot.spaced(*_NUMBERS)
    if model.behaviour_by and model.behaviour_by not in table:
        table[model.behaviour_by] = allot.evenly("a", "b")
    if isinstance(model.recall, str) and model.recall not in table:
        table[model.recall] = allot.evenly(7, 30)
    usual = published.PREVALENCE[model.preset]
    means = list(usual.values()) if isinstance(usual, dict) else [usual]
    if len(means) != len(model.strains or "1"):
        means = [sum(means) / len(model.strains)] * len(model.strains)
    for each, mean in zip(prevalences(model) if model.outcome else [], means, strict=False):
        if each.column and each.column not in table:
            table[each.column] = np.round(mean * allot.evenly(*_PREVALENCES), 6)


def typical(
    model: Model, cohort: Cohort | None = None, values: Mapping[str, float] | None = None
) -> Predictors:
    """A cohort like this one that is large enough to hold every level, with its regression.

    Nobody's markers are known. Given `values`, their effects start from their true means, unless
    they start where a fit's did.
    """
    model, cohort = with_prevalence(model), cohort or published.COHORTS[model.preset]
    subjects, incarcerated = max(600, 4 * cohort.sites), cohort.incarcerated or 0.5
    large = dataclasses.replace(cohort, subjects=subjects, incarcerated=incarcerated)
    source = cohort.source if isinstance(cohort, Resampled) else None
    if source:  # each arm holds all of its subjects, as often as is needed
        arms = len(cohort.arms or "1") + 1
        one_each = arms * len(source.arm)
        subjects = one_each * math.ceil(subjects / one_each)
        large = dataclasses.replace(large, subjects=subjects, vaccinated=1 - 1 / arms)
    table = enrol(model, large, np.random.default_rng(0), whole=True)
    regression = regression_of(model, table, source.stated if source else {})
    table = table.drop(columns=[marker.column for marker in regression.markers])
    if source:
        return predictors_of(model, source.with_meanings(regression), table)
    found = predictors_of(model, regression, table)
    return assays.centred(found, values) if values else found


def _normal_scores(size: int) -> np.ndarray:
    return special.ndtri((np.arange(size) + 0.5) / size)


def _site_shares(sites: int, subjects: int) -> dict[Any, float]:
    """The first is the largest. Each has a subject, if there are enough."""
    weights = special.softmax(-_SITE_SPREAD * _normal_scores(sites))
    sizes = 1 + max(subjects - sites, 0) * weights
    return dict(enumerate(sizes / sizes.sum(), 1))


def with_prevalence(model: Model) -> Model:
    if model.prevalence is None:
        return model.replace(prevalence=published.PREVALENCE[model.preset])
    return model
