"""The exact log-rank test of a challenge study: each arm against the control.

An animal's score is its infection less the Nelson-Aalen hazard of both arms at its last challenge.
An arm's sum of scores is its observed less expected infections, and is compared with the sums from
every other allocation of the same animals.

That needs one schedule for both arms. An infection is dated at the test that finds it, so an arm
with more challenges between its tests would seem to hold out longer. Where schedules differ, only
tests that follow the same challenges are compared. So it is with doses: unless all animals had the
same dose at each challenge, this is the exact Mantel-Haenszel test over challenges and doses.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from vestan.model.study import Study

MOST_EXACT = 200  # animals in the two arms
_MOST_SUMS = 400_000  # beyond these, sums that are nearly equal are pooled
_TIE = 1e-9
_LEAVING_DIFFERS = 0.05  # the p-value below which the arms are taken to be censored unequally
NO_TEST = "The arms were never tested after the same challenges, so there is no log-rank test."


class Comparison(NamedTuple):
    excess: float  # the arm's observed less expected infections
    p: float  # not a number if there is no test

    @property
    def direction(self) -> str:
        if np.isnan(self.p):
            return ""
        return "harm" if self.excess > 0 else "protection" if self.excess < 0 else "neither"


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
    tests = against_control(study)
    if all(np.isnan(test.p) for test in tests.values()):
        return NO_TEST if tests else ""
    shown = [f"p={test.p:.2g} for {arm}" for arm, test in tests.items() if test.direction]
    directions = [with_direction(arm, test) for arm, test in tests.items()]
    opening = f"Exact log-rank test against the control: {', '.join(shown)}."
    return " ".join([opening, *directions, about(study)])


def with_direction(arm: str, test: Comparison) -> str:
    """A sentence on which way the test points."""
    if not test.direction:
        return f"The {arm} arm was never tested after the same challenges as the control."
    if test.direction == "neither":
        return f"The {arm} arm had as many infections as expected."
    return (
        f"The {arm} arm had {abs(test.excess):.3g} {'more' if test.excess > 0 else 'fewer'} "
        f"infections than expected, which is in the direction of {test.direction}."
    )


def about(study: Study) -> str:
    pairs = _with_control(study).values()
    permuted = [tests["animal"].nunique() for tests in pairs if _can_permute(tests)]
    text = "The test is two-sided, counts time in challenges, and ignores strata and covariates."
    if study.model.dose:
        text += " It is stratified by dose: it compares animals at the same challenge and dose."
    elif len(permuted) < len(pairs):
        text += " As schedules differ, it compares only tests that follow the same challenges."
    if max(permuted, default=0) > MOST_EXACT:
        text += f" With over {MOST_EXACT} animals in two arms, it is a normal approximation."
    return text


def against_control(study: Study) -> dict[str, Comparison]:
    return {
        arm: compare(*_by_animal(tests)) if _can_permute(tests) else _within_risk_sets(tests)
        for arm, tests in _with_control(study).items()
    }


def _with_control(study: Study) -> dict[str, pd.DataFrame]:
    """By arm, a row per test of its animals and the controls, with the challenges so far.

    Its `dose` is the total since the last test.
    """
    rows = pd.DataFrame({"animal": study.subject, "arm": study.arm, "infected": study.infected()})
    rows["by_now"] = pd.Series(study.contacts).groupby(study.subject).cumsum()
    rows["dose"] = 0.0
    if study.model.dose:
        span = np.cumsum(np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)])
        rows["dose"] = np.bincount(span, study.dose * study.contacts)[span]
    tests = rows[study.tested].drop_duplicates(["animal", "by_now"], keep="last")
    tests = tests.assign(by_last_test=tests.groupby("animal")["by_now"].shift(fill_value=0))
    tests = tests[tests["by_now"] > tests["by_last_test"]]
    return {
        name: tests.assign(in_arm=tests["arm"] == number)[tests["arm"].isin([0, number])]
        for number, (name,) in enumerate(study.levels.all_arms[1:], 1)
    }


def _by_animal(tests: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    last = tests.drop_duplicates("animal", keep="last")
    return last["by_now"].to_numpy(), last["infected"].to_numpy(), last["in_arm"].to_numpy()


def _can_permute(tests: pd.DataFrame) -> bool:
    """Whether all were tested after the same challenges, and unequal censoring does not flatter."""
    schedules = tests.groupby("by_last_test")[["by_now", "dose"]].nunique()
    if tests["in_arm"].nunique() < 2 or schedules.max(axis=None) > 1:
        return False
    time, infected, in_arm = _by_animal(tests)
    if compare(time, ~infected & (time < time.max()), in_arm).p >= _LEAVING_DIFFERS:
        return True
    return compare(time, infected, in_arm).p >= _within_risk_sets(tests).p


def _within_risk_sets(tests: pd.DataFrame) -> Comparison:
    """Given the margins of each set, the arm's infections in it are hypergeometric."""
    tests = tests.assign(both=tests["infected"] & tests["in_arm"], size=1)
    alike = tests.groupby(["by_last_test", "by_now", "dose"])
    sets = alike[["size", "infected", "in_arm", "both"]].sum()
    sets = sets[sets["in_arm"].between(1, sets["size"] - 1)]
    if sets.empty:
        return Comparison(0.0, np.nan)
    expected = (sets["infected"] * sets["in_arm"] / sets["size"]).sum()
    excess, chances = float(sets["both"].sum() - expected), np.ones(1)
    if abs(excess) < 2 * _TIE:
        return Comparison(0.0, 1.0)
    for size, infected, in_arm, _ in sets[sets["infected"] > 0].to_numpy():
        own = stats.hypergeom.pmf(np.arange(infected + 1), size, infected, in_arm)
        chances = np.convolve(chances, own)
    as_extreme = np.abs(np.arange(len(chances)) - expected) > abs(excess) - _TIE
    return Comparison(excess, float(min(chances[as_extreme].sum(), 1)))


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
