"""The component of behaviour: each interval's contact rate and share. Equations 7 and 8."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vestan.model.components import marginals
from vestan.model.regression.levels import Index
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.parameters import label

_SCORES = np.linspace(-6, 6, 481)


class Behaviour(NamedTuple):
    """Of one type of contact, per interval."""

    rate: np.ndarray  # per day, with its covariates
    share: np.ndarray


def shapes(family: marginals.Marginal, values: Mapping[str, Any], index: Index) -> list[Any]:
    """The parameters of a type's and group's distribution."""
    return [values[label(kind, index)] for kind in family.kinds]


def draw(
    predictors: Predictors,
    values: Mapping[str, float],
    rng: np.random.Generator,
    *,
    quick: bool = False,
) -> list[Behaviour]:
    """For each type. `quick` interpolates the quantiles, which is close enough for a figure."""
    model, levels, subject = predictors.model, predictors.levels, predictors.subject
    factor = rng.standard_normal(predictors.n_subjects) if model.types else 0

    def scores(correlation: float, common: float = 0) -> np.ndarray:
        effect, noise = (
            rng.standard_normal(predictors.n_subjects),
            rng.standard_normal(len(subject)),
        )
        if model.markov:
            return _chained(noise, predictors.first_interval, correlation)
        effect = np.sqrt(common) * factor + np.sqrt(1 - common) * effect
        return np.sqrt(correlation) * effect[subject] + np.sqrt(1 - correlation) * noise

    def quantiles(family: marginals.Marginal, of_type: Index, score: np.ndarray) -> np.ndarray:
        found = np.empty(len(score))
        for number, group in enumerate(levels.groups):
            own, rows = shapes(family, values, of_type + group), predictors.group == number
            if quick:
                found[rows] = np.interp(score[rows], _SCORES, family.value(_SCORES, *own))
            else:
                found[rows] = family.value(score[rows], *own)
        return found

    found = []
    for each in levels.types:
        score = scores(values.get(label("rho", each), 0), values.get("rho_types", 0))
        rate = np.exp(quantiles(marginals.RATES[model.rate], each, score))
        share = np.zeros(len(subject))
        if each in levels.with_subset:
            score = scores(values.get(label("gamma", each), 0))
            share = special.expit(quantiles(marginals.SHARE, each, score))
        found.append(Behaviour(rate * predictors.rate_scale(values), share))
    return found


def _chained(noise: np.ndarray, first_interval: np.ndarray, correlation: float) -> np.ndarray:
    score, lengths = noise.copy(), np.diff(first_interval)
    for step in range(1, lengths.max()):
        rows = first_interval[:-1][lengths > step] + step
        score[rows] = correlation * score[rows - 1] + np.sqrt(1 - correlation**2) * noise[rows]
    return score
