"""The exact log-rank test of a challenge study: each arm against the control.

An animal's score is its infection less the Nelson-Aalen hazard of both arms at its last challenge.
An arm's sum of scores is its observed less expected infections, and is compared with the sums from
every other allocation of the same animals.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from vestan.model.study import Study

MOST_EXACT = 200  # animals in the two arms
_MOST_SUMS = 400_000  # beyond these, sums that are nearly equal are pooled
_TIE = 1e-9


class Comparison(NamedTuple):
    excess: float  # the arm's observed less expected infections
    p: float


class _Sums(NamedTuple):
    """The ways to put some animals in the arm: how many, their sum of scores, and its weight."""

    animals: np.ndarray
    total: np.ndarray
    weight: np.ndarray


def log_rank(study: Study) -> dict[str, float]:
    """The two-sided p-value of each arm by name."""
    return {arm: each.p for arm, each in against_control(study).items()}


def in_words(study: Study) -> str:
    """Empty if there are no arms to compare."""
    shown = ", ".join(f"p={p:.2g} for {arm}" for arm, p in log_rank(study).items())
    return shown and f"Exact log-rank test against the control: {shown}. {about(study)}"


def about(study: Study) -> str:
    animals = np.bincount(study.arm[study.first_interval[:-1]])
    text = "It is two-sided, counts time in challenges, and ignores strata and covariates."
    if animals[0] + animals[1:].max(initial=0) > MOST_EXACT:
        text += f" With over {MOST_EXACT} animals in two arms, it is a normal approximation."
    return text


def against_control(study: Study) -> dict[str, Comparison]:
    infected = np.bincount(study.subject, study.infected()) > 0
    followed = infected[study.subject] | ~study.since_negative()
    challenges = np.bincount(study.subject, study.contacts * followed)
    arm, found = study.arm[study.first_interval[:-1]], {}
    for number, (name,) in enumerate(study.levels.all_arms[1:], 1):
        both = (arm == 0) | (arm == number)
        found[name] = compare(challenges[both], infected[both], arm[both] == number)
    return found


def compare(time: np.ndarray, infected: np.ndarray, in_arm: np.ndarray) -> Comparison:
    """Arrays have an entry per animal."""
    place = np.unique(time, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
    scores = infected - np.cumsum(np.bincount(place, infected) / at_risk)[place]
    excess, size, n = float(scores[in_arm].sum()), int(in_arm.sum()), len(scores)
    if abs(excess) < 2 * _TIE:
        return Comparison(0.0, 1.0)
    if n > MOST_EXACT:
        spread = np.sqrt(size * (n - size) / n * scores.var(ddof=1))
        return Comparison(excess, float(2 * special.ndtr(-abs(excess) / spread)))
    return Comparison(excess, _as_extreme(scores, size, abs(excess) - _TIE))


def _as_extreme(scores: np.ndarray, size: int, limit: float) -> float:
    """The share of subsets of this size whose sum is as far from zero, from two halves."""
    values, counts = np.unique(scores, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    first, second = (_sums(values[half], counts[half], size) for half in (order[::2], order[1::2]))
    extreme = everything = 0.0
    for animals in np.unique(first.animals):
        own, rest = first.animals == animals, second.animals == size - animals
        rising = np.argsort(second.total[rest])
        total, weight = second.total[rest][rising], second.weight[rest][rising]
        below, above = np.cumsum(np.r_[0, weight]), np.cumsum(np.r_[0, weight[::-1]])[::-1]
        tails = below[np.searchsorted(total, -limit - first.total[own], "right")]
        tails += above[np.searchsorted(total, limit - first.total[own])]
        extreme += first.weight[own] @ tails
        everything += first.weight[own].sum() * below[-1]
    return float(min(max(extreme, 1) / everything, 1))  # the allocation that was made is one


def _sums(values: np.ndarray, counts: np.ndarray, size: int) -> _Sums:
    """Animals with equal scores are taken together, so a weight is a number of subsets."""
    sums = _Sums(np.zeros(1, dtype=np.int64), np.zeros(1), np.ones(1))
    for value, count in zip(values, counts, strict=True):
        taken = np.arange(count + 1)
        if len(sums.total) * len(taken) > _MOST_SUMS:
            sums = _pooled(sums, _MOST_SUMS // len(taken))
        animals = np.add.outer(sums.animals, taken)
        total = np.add.outer(sums.total, value * taken)
        weight = np.outer(sums.weight, special.comb(count, taken))
        sums = _Sums(*(each[animals <= size] for each in (animals, total, weight)))
    return sums


def _pooled(sums: _Sums, most: int) -> _Sums:
    """In narrow bins for each number of animals, and at their mean."""
    bins = most // (sums.animals.max() + 1)
    lowest, highest = np.full((2, sums.animals.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, sums.animals, sums.total)
    np.maximum.at(highest, sums.animals, sums.total)
    position = (sums.total - lowest[sums.animals]) / (highest - lowest + _TIE)[sums.animals]
    key = sums.animals * bins + (position * bins).astype(np.int64)
    weight, moment = np.bincount(key, sums.weight), np.bincount(key, sums.weight * sums.total)
    kept = np.flatnonzero(weight)
    return _Sums(kept // bins, moment[kept] / weight[kept], weight[kept])
