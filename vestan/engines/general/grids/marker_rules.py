"""Choosing the nodes that integrate each number in mi() that was not measured.

Each node is a pass through the kernel. A subject at little risk needs three or so, if they lean
towards the values of higher risk. So subjects are binned by their hazard and the marker's effect.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from vestan.model.components import markers
from vestan.model.components.markers import Imputations, Rule, gauss_hermite
from vestan.model.guess import rough_hazards
from vestan.model.regression.markers import HIGH, LOW, SCORE
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

_SLACK = 5  # on the tolerance, as the likelihoods that test a rule are the worst of its bin
_LEANS = (0, 0.35, 0.5, 0.65, 0.8, 1)  # the shifts that are tried, over the effect
_MOST_GAUSS = 14
_EVEN = (21, 29, 41, 57, 81, 115, 161)  # for a likelihood that is too steep for Gauss's rule
_BEYOND_LIMIT = 1e-2  # on the tolerance: such a value is no linear function of its score


def imputations_for(
    study: Study, served: Sequence[Mapping[str, float]], tolerance: float
) -> Imputations:
    """Of each subject. `served` are parameter values."""
    first = study.taken(study.first_interval[:-1])
    return markers.imputations(first, functools.partial(_rules, study, served, tolerance))


def _rules(
    study: Study, served: Sequence[Mapping[str, float]], tolerance: float, k: int
) -> tuple[list[Rule], np.ndarray]:
    first, lower = study.first_interval[:-1], study.markers.copy()
    lower[:, k] = -np.inf, np.inf, -1
    middle = lower.copy()
    middle[:, k, SCORE] = 0
    hazards, below = (
        np.array([rough_hazards(own, values) + 1e-300 for values in served])
        for own in (dataclasses.replace(study, markers=each) for each in (middle, lower))
    )
    effects = np.log(hazards / below)  # of one standard deviation
    state = study.markers[first, k]
    limited = np.isfinite(state[:, LOW]) | np.isfinite(state[:, HIGH])
    keys = np.column_stack(
        [
            np.ceil(np.log2(np.maximum(hazards.max(axis=0), 1e-3))),
            np.floor(10 * effects.min(axis=0)) / 10,
            np.ceil(10 * effects.max(axis=0)) / 10,
            np.bincount(study.subject, study.infected()) > 0,
            limited,
        ]
    )
    example, rule = distinct_rows(keys * markers.unknown(study.taken(first))[:, [k]])
    return [_least_rule(*keys[i], tolerance) for i in example], rule


@functools.lru_cache(maxsize=2000)
def _least_rule(
    band: float, least: float, most: float, infected: float, limited: float, tolerance: float
) -> Rule:
    """For hazards up to 2 ** band, whose logarithms move by `least` to `most` per unit of score."""

    def likelihoods(scores: np.ndarray) -> np.ndarray:
        effects = np.linspace(least, most, 3)[:, None]
        x = np.vstack([2**band * part * np.exp(effects * scores) for part in (0.25, 1)])
        return x * np.exp(-x) if infected else np.exp(-x)

    reach = 6.5 + min(max(-least, most), 3)
    scores, weights = _even(801, reach)
    exact = likelihoods(scores) @ weights
    allowed = _SLACK * tolerance * (_BEYOND_LIMIT if limited else 1)
    for rules in _candidates(0 if limited else (least + most) / 2, 8 if limited else 2, reach):
        misses = [np.max(np.abs(likelihoods(x) @ w - exact) / (exact + 1e-300)) for x, w in rules]
        if min(misses) <= allowed:
            break
    return rules[np.argmin(misses)]


def _candidates(effect: float, fewest: int, reach: float) -> Iterator[list[Rule]]:
    """By size."""
    for size in range(fewest, _MOST_GAUSS + 1):
        yield [gauss_hermite(size, lean * effect) for lean in _LEANS]
    for size in _EVEN:
        yield [_even(size, reach)]


def _even(size: int, reach: float) -> Rule:
    scores = np.linspace(-reach, reach, size)
    return scores, special.softmax(-(scores**2) / 2)
