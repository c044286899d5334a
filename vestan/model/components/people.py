"""The component of people: how subjects differ in susceptibility, protection and partner."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vestan.model.regression.levels import all_strains
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import indices, label

LEAST_SPREAD = 1e-12  # of a frailty: it stands for none


class People(NamedTuple):
    """Per subject. None is a way in which the model lets nobody differ."""

    frailty: np.ndarray | None = None  # z, or their own p0 if the frailty is beta
    susceptible: np.ndarray | None = None  # neither immune nor protected
    partner: np.ndarray | None = None  # whether the steady one is infectious, a column per strain


def differ(model: Model) -> bool:
    return bool(model.frailty or model.immune or model.protection != "leaky" or model.partner)


def spread(model: Model, values: Mapping[str, Any]) -> Any:
    """A gamma frailty's variance, or a beta's intraclass correlation."""
    given = values.get("frailty", values.get("p0_icc", model.frailty))
    return np.clip(given, LEAST_SPREAD, 1 - 1e-9 if model.frailty == "beta" else None)


def protection(predictors: Predictors) -> np.ndarray:
    """Which of the `protected` shares applies to each subject, from 1, or else 0."""
    first = predictors.first_interval[:-1]
    arm, stratum = predictors.arm[first], predictors.stratum[first]
    applies = (arm > 0) & (predictors.model.protection != "leaky")
    return np.where(applies, stratum * len(predictors.levels.arms) + arm, 0)


def chance_protected(predictors: Predictors, values: Mapping[str, float]) -> np.ndarray:
    cells = indices("stratum arm", predictors.model, predictors.levels)
    return np.array([0, *(values.get(label("protected", i), 0) for i in cells)])[
        protection(predictors)
    ]


def prevalence(predictors: Predictors, values: Mapping[str, float]) -> np.ndarray:
    """Per interval, with a column per strain."""
    strains = all_strains(predictors.model)
    return predictors.prevalence * [values.get(label("prevalence", each), 1) for each in strains]


def mean_p0(predictors: Predictors, values: Mapping[str, float]) -> np.ndarray:
    """Of each subject's beta frailty."""
    by_stratum = np.array([values[label("p0", each)] for each in predictors.levels.strata])
    return by_stratum[predictors.stratum[predictors.first_interval[:-1]]]


def draw(predictors: Predictors, values: Mapping[str, float], rng: np.random.Generator) -> People:
    model, n, found = predictors.model, predictors.n_subjects, People()
    if model.frailty == "beta":
        mean, size = mean_p0(predictors, values), 1 / spread(model, values) - 1
        found = People(rng.beta(mean * size, (1 - mean) * size).clip(1e-300, 1 - 1e-13))
    elif model.frailty:
        found = People(rng.gamma(1 / spread(model, values), spread(model, values), n))
    if model.immune or model.protection != "leaky":
        chance = (1 - values.get("immune", 0)) * (1 - chance_protected(predictors, values))
        found = found._replace(susceptible=rng.random(n) < chance)
    if model.partner:
        chances = prevalence(predictors, values)[predictors.first_interval[:-1]]
        found = found._replace(partner=rng.random(chances.shape) < chances)
    return found


def frailty_offsets(step: float, depth: float = 6) -> np.ndarray:
    """Points, in widths of a frailty's log or logit, and their log steps.

    They are even to about `depth` on each side, and then thin out exponentially, because a small
    shape parameter has a very long tail.
    """
    t = np.arange(-np.ceil((depth + 13) / step), np.ceil((depth + 13) / step) + 1) * step
    bend = 2 * np.exp(-depth)
    return np.column_stack([t + bend * np.sinh(t), np.log1p(bend * np.cosh(t))])


def frailty_grid(
    model: Model, its_spread: Any, p0: Any, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A frailty's values and their probabilities, along a new last axis. See lib/people.stan."""
    s, p0 = np.asarray(its_spread)[..., None], np.asarray(p0)[..., None]
    if model.frailty == "beta":
        a, b = p0 * (1 / s - 1), (1 - p0) * (1 / s - 1)
        x = np.log((a + 1) / (b + 1)) + np.sqrt(1 / (a + 1) + 1 / (b + 1)) * offsets[:, 0]
        value = special.expit(x.clip(-30, 30))
        log_density = a * special.log_expit(x) + b * special.log_expit(-x)
    else:
        x = np.minimum(np.log1p(s) + np.sqrt(s / (1 + s)) * offsets[:, 0], 30)
        value, log_density = np.exp(np.maximum(x, -30)), (x - np.expm1(x)) / s
    return value, special.softmax(log_density + offsets[:, 1], axis=-1)
