"""The subjects of a simulated trial, before anything has happened to them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.model.regression.formula import columns_used
from vestan.model.regression.levels import at_days
from vestan.model.regression.predictors import Predictors, predictors_of
from vestan.model.regression.regression import regression_of
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.published import Cohort
from vestan.trial.columns import ARM, CONTROL

_SITES = (0.5, 1.0, 1.5)  # a prevalence column's values, relative to the paper's
_NUMBERS = (1, 5)  # the range of a formula's column


def enrol(model: Model, cohort: Cohort, rng: np.random.Generator) -> pd.DataFrame:
    """A row per subject and planned interval, with every column that the model names."""
    subjects = cohort.subjects

    def allocate(shares: Mapping[Any, float]) -> np.ndarray:
        edges = np.round(np.cumsum(list(shares.values()))[:-1] * subjects)
        chosen = np.searchsorted(edges, rng.permutation(subjects), "right")
        return np.repeat(np.array(list(shares))[chosen], cohort.intervals)

    def evenly(*levels: object) -> np.ndarray:
        return allocate(dict.fromkeys(levels, 1 / len(levels)))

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
    if model.by and model.by not in table:
        table[model.by] = allocate({**published.RISK_LEVELS[model.preset]})
    for column, is_factor in columns_used(model).items():
        if column in table:
            continue
        if is_factor:
            table[column] = evenly("a", "b", "c")
        elif column in (*model.covariates, *model.rate_covariates):
            table[column] = evenly(0, 1)
        else:  # evenly spaced, so that every cohort has the same mean
            spaced = np.linspace(*_NUMBERS, 2 * subjects + 1)[1::2].round(4)
            table[column] = np.repeat(rng.permutation(spaced), cohort.intervals)
    if model.behaviour_by and model.behaviour_by not in table:
        table[model.behaviour_by] = evenly("a", "b")
    if isinstance(model.recall, str):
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
            table[each.column] = np.round(mean * evenly(*_SITES), 6)
    midpoint = table.groupby("subject")["days"].cumsum() - table["days"] / 2
    return at_days(model, table, midpoint.to_numpy())


def typical(model: Model, cohort: Cohort | None = None) -> Predictors:
    """A cohort like this one that is large enough to hold every level, with its regression."""
    model, cohort = with_prevalence(model), cohort or published.COHORTS[model.preset]
    incarcerated = cohort.incarcerated or 0.5
    large = dataclasses.replace(cohort, subjects=600, incarcerated=incarcerated)
    table = enrol(model, large, np.random.default_rng(0))
    return predictors_of(model, regression_of(model, table, {}), table)


def with_prevalence(model: Model) -> Model:
    if model.prevalence is None:
        return model.replace(prevalence=published.PREVALENCE[model.preset])
    return model
