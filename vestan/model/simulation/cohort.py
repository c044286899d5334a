"""The subjects of a simulated trial, before anything has happened to them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from vestan.model.regression.expressions import columns_of, is_factor
from vestan.model.regression.formula import columns_used, group_terms, marked_variables
from vestan.model.regression.levels import at_days
from vestan.model.regression.predictors import Predictors, predictors_of
from vestan.model.regression.regression import regression_of
from vestan.model.simulation import assays
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.published import Cohort
from vestan.trial.columns import ARM, CONTROL

_PREVALENCES = (0.5, 1.0, 1.5)  # a prevalence column's values, relative to the paper's
_NUMBERS = (1, 5)  # the range of a formula's column
_MARKER = (2.0, 0.5)  # the mean and sd of a marker, or of its log10 if the formula takes a log
_SITE_SPREAD = 0.7  # the sd of the log of a site's size: the largest of 10 is 10 times the least


def enrol(model: Model, cohort: Cohort, rng: np.random.Generator) -> pd.DataFrame:
    """A row per subject and planned interval, with every column that the model names."""
    subjects = cohort.subjects

    def allocate(shares: Mapping[Any, float]) -> np.ndarray:
        edges = np.round(np.cumsum(list(shares.values()))[:-1] * subjects)
        chosen = np.searchsorted(edges, rng.permutation(subjects), "right")
        return np.repeat(np.array(list(shares))[chosen], cohort.intervals)

    def evenly(*levels: object) -> np.ndarray:
        return allocate(dict.fromkeys(levels, 1 / len(levels)))

    def within_arms(values: Callable[[int], np.ndarray]) -> np.ndarray:
        """`values` gives those of an arm of any size, and they are shuffled."""
        entry = table[table["interval"] == 1]
        arms = entry.groupby(ARM if cohort.arms else "vaccine")["subject"]
        found = arms.transform(lambda own: rng.permutation(values(len(own))))
        return np.repeat(found.to_numpy(), cohort.intervals)

    n, scale = subjects * cohort.intervals, cohort.days / 182
    spread = 0 if model.traits.challenges else 15
    days = (scale * rng.normal(182, spread, n).clip(90, 365)).round().clip(min=1)
    table = pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, subjects + 1), cohort.intervals),
            "interval": np.tile(np.arange(1, cohort.intervals + 1), subjects),
            "days": days.astype(int),
        }
    )
    if cohort.arms:
        shares = dict.fromkeys(cohort.arms, cohort.vaccinated / len(cohort.arms))
        table[ARM] = allocate({**shares, CONTROL: 1 - cohort.vaccinated})
        table["vaccine"] = (table[ARM] != CONTROL).astype(int)
    else:
        table["vaccine"] = allocate({1: cohort.vaccinated, 0: 1 - cohort.vaccinated})
    table["incarcerated"] = allocate({1: cohort.incarcerated, 0: 1 - cohort.incarcerated})
    if model.dose and cohort.escalate:
        step = (table["interval"] - 1) // cohort.escalate
        table[model.dose] = np.take(cohort.doses, step, mode="clip")
    elif model.dose:
        table[model.dose] = within_arms(lambda size: np.resize(cohort.doses, size))
    for term in group_terms(model):
        table[term.column] = allocate(_site_shares(cohort))
    for text in marked_variables(model):
        if not is_factor(text) and (column := columns_of(text)[0]) not in table:
            usual_values = _MARKER[0] + _MARKER[1] * within_arms(_normal_scores)
            table[column] = 10**usual_values if "(log" in text else usual_values
    if model.by and model.by not in table:
        table[model.by] = allocate({**published.RISK_LEVELS[model.preset]})
    for column, has_levels in columns_used(model).items():
        if column in table:
            continue
        if has_levels:
            table[column] = evenly("a", "b", "c")
        elif column in (*model.covariates, *model.rate_covariates):
            table[column] = evenly(0, 1)
        else:  # evenly spaced, so that every cohort has the same mean
            spaced = np.linspace(*_NUMBERS, 2 * subjects + 1)[1::2].round(4)
            table[column] = np.repeat(rng.permutation(spaced), cohort.intervals)
    if model.behaviour_by and model.behaviour_by not in table:
        table[model.behaviour_by] = evenly("a", "b")
    if isinstance(model.recall, str) and model.recall not in table:
        table[model.recall] = evenly(7, 30)
    usual = published.PREVALENCE[model.preset]
    means = list(usual.values()) if isinstance(usual, dict) else [usual]
    for k, each in enumerate(prevalences(model) if model.outcome else []):
        if each.column:
            mean = (
                means[k]
                if len(means) == len(model.strains or "1")
                else sum(means) / len(model.strains)
            )
            table[each.column] = np.round(mean * evenly(*_PREVALENCES), 6)
    midpoint = table.groupby("subject")["days"].cumsum() - table["days"] / 2
    return at_days(model, table, midpoint.to_numpy())


def typical(
    model: Model, cohort: Cohort | None = None, values: Mapping[str, float] | None = None
) -> Predictors:
    """A cohort like this one that is large enough to hold every level, with its regression.

    Nobody's markers are known. Given `values`, their effects start from their true means.
    """
    model, cohort = with_prevalence(model), cohort or published.COHORTS[model.preset]
    subjects, incarcerated = max(600, 4 * cohort.sites), cohort.incarcerated or 0.5
    large = dataclasses.replace(cohort, subjects=subjects, incarcerated=incarcerated)
    table = enrol(model, large, np.random.default_rng(0))
    regression = regression_of(model, table, {})
    table = table.drop(columns=[marker.column for marker in regression.markers])
    found = predictors_of(model, regression, table)
    return assays.centred(found, values) if values else found


def _normal_scores(size: int) -> np.ndarray:
    return special.ndtri((np.arange(size) + 0.5) / size)


def _site_shares(cohort: Cohort) -> dict[int, float]:
    """The first is the largest. Each has a subject, if there are enough."""
    weights = special.softmax(-_SITE_SPREAD * _normal_scores(cohort.sites))
    sizes = 1 + max(cohort.subjects - cohort.sites, 0) * weights
    return dict(enumerate(sizes / sizes.sum(), 1))


def with_prevalence(model: Model) -> Model:
    if model.prevalence is None:
        return model.replace(prevalence=published.PREVALENCE[model.preset])
    return model
