"""The subjects of a simulated trial, before anything has happened to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.model import published
from vestan.model.model import Model
from vestan.model.options import covariate_columns, prevalences
from vestan.model.predictors import Levels, levels_of
from vestan.model.published import Cohort
from vestan.trial.columns import ARM, CONTROL

_SITES = (0.5, 1.0, 1.5)  # a prevalence column's values, relative to the paper's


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
    for column, is_factor in covariate_columns([*model.covariates, *model.rate_covariates]).items():
        if column not in table:
            table[column] = evenly("a", "b", "c") if is_factor else evenly(0, 1)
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
    return table


def all_levels(model: Model, arms: tuple[str, ...] = ()) -> Levels:
    """The levels of a simulated trial that is large enough to hold them all."""
    cohort = Cohort(600, 0.5, dropout=0, incarcerated=0.5, arms=arms)
    return levels_of(model, enrol(with_prevalence(model), cohort, np.random.default_rng(0)))


def with_prevalence(model: Model) -> Model:
    if model.prevalence is None:
        return model.replace(prevalence=published.PREVALENCE[model.preset])
    return model
