"""Cumulative incidence: as Kaplan and Meier estimate it, as fitted, and standardised.

Time is in days from the start of a subject's first interval, or else in challenges.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from vestan.errors import InputError
from vestan.estimands import efficacy
from vestan.estimands.copies import Copies, are_random, chance_followed, many
from vestan.estimands.standardising import in_arm
from vestan.model.components import people
from vestan.model.regression.predictors import Values
from vestan.model.study import Study
from vestan.results.record import Record

DRAWS = 400  # of the posterior, and three times as many if there is no behaviour to simulate
_ROWS_AN_ARM = 4000  # of the sample that follows the draws
_ROUND_DAYS = (7, 14, 28, 91, 182, 365, 730, 1826)
_MOST_LANDMARKS = 4
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)  # one for each way in which people differ
_LEAST_STEPS, _MOST_STEPS, _STEPS_AN_INTERVAL = 12, 240, 3
_SPACED_CHALLENGES = 50  # steps, where a row can hold any number of challenges


@dataclass(frozen=True, eq=False)
class Curves:
    """The chance of infection by each of `times`, as draws by arms by times."""

    times: np.ndarray
    fitted: np.ndarray  # of each arm's own subjects
    standardised: np.ndarray  # of all subjects, had they been in that arm and behaved as they did

    def at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Both, as draws by arms, with a constant hazard between the times."""
        position = np.interp(time, self.times, np.arange(len(self.times))).round(9)
        low, high, part = math.floor(position), math.ceil(position), position % 1
        fitted, standardised = (
            1 - (1 - each[..., low]) ** (1 - part) * (1 - each[..., high]) ** part
            for each in (self.fitted, self.standardised)
        )
        return fitted, standardised


def follow_up(study: Study) -> pd.DataFrame:
    """A row per subject: the `arm`, whether `infected`, and the `time` of that or of censoring.

    As trials do, this dates an infection midway between the last negative test and the positive
    one. In a challenge study it is at the challenge before the positive test.
    """
    length, first = _lengths(study), study.first_interval[:-1]
    infected = np.bincount(study.subject, study.infected()) > 0
    doubtful = np.bincount(study.subject, length * study.since_negative())
    share = 1 if study.model.traits.challenges else 0.5
    time = (
        np.bincount(study.subject, length * ~study.since_negative()) + share * infected * doubtful
    )
    return pd.DataFrame({"arm": study.arm[first], "time": time, "infected": infected})


def undated(study: Study, challenge: float) -> np.ndarray:
    """Per subject: whether their infection may have come either by that challenge or after it."""
    subjects = follow_up(study)
    negative = np.bincount(study.subject, study.contacts * ~study.since_negative())
    return (
        subjects["infected"] & (negative < challenge) & (challenge < subjects["time"])
    ).to_numpy()


def kaplan_meier(subjects: pd.DataFrame) -> Any:
    """SciPy's estimate of the distribution function, from rows of `follow_up`."""
    times = stats.CensoredData.right_censored(subjects["time"], ~subjects["infected"])
    return stats.ecdf(times).cdf


def landmarks(study: Study) -> list[float]:
    """A few round times. The last is about when a quarter of the uninfected are still followed."""
    subjects, length = follow_up(study), _lengths(study)
    if study.model.traits.challenges:
        last = max(subjects["time"].max(), 1)
        return sorted({1.0, float(math.ceil(last / 2)), float(last)})
    stayed = subjects["time"][~subjects["infected"] & (subjects["time"] > 0)]
    end = stayed.quantile(0.75) if len(stayed) else np.bincount(study.subject, length).max()
    end = math.floor(end) or end
    between_tests = np.median(np.bincount(Copies.of_all(study).span, length))
    least = max(end / (_MOST_LANDMARKS + 0.4), 0.9 * between_tests)
    unit = next((days for days in _ROUND_DAYS if days >= least), math.inf)
    found = [float(unit * k) for k in range(1, int(end // unit) + 1)]
    return found if found and end < 1.1 * found[-1] else [*found, float(end)]


@functools.lru_cache(maxsize=4)  # a report's tables, figure and opening all use them
def curves(record: Record) -> Curves:
    """To the last landmark, at a sample of the posterior draws.

    Subjects who are still followed stand for those who are not: see copies.py. The level comes
    from a large simulation at the posterior medians. A smaller one, with the same random numbers
    at every draw, gives each draw's hazard relative to that, so that the spread is the posterior's
    and not the simulation's.
    """
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no incidence.")
    record.require_own_model("The fitted incidence")
    study, rng = record.study, np.random.default_rng(record.seed)
    times, medians = _times(study), record.medians()
    weight = 1 / chance_followed(study, medians, rng)
    batches = list(many(study))
    whole = _Steps(batches[0], times, weight)
    level = _hazards(sum(whole.escaping(medians, int(rng.integers(2**62))) for _ in batches))
    chosen, stands_for = _sample(study, rng)
    sample, seed = _Steps(chosen, times, weight * stands_for), int(rng.integers(2**62))
    centre = _hazards(sample.escaping(medians, seed))
    drawn = np.array([_hazards(sample.escaping(v, seed)) for v in _draws(record, study)])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = level * np.where(centre > 0, drawn / centre, 1)
    risk = -np.expm1(-np.cumsum(np.insert(hazard, 0, 0, axis=-1), axis=-1))
    risk[np.fmax.accumulate(risk, axis=-1) > 1 - 1e-12] = 1  # no copy is left to give a hazard
    return Curves(times, risk[:, 0], risk[:, 1])


class _Steps:
    """Copies of subjects, each in the interval that holds the middle of each step of time."""

    def __init__(self, copies: Copies, times: np.ndarray, weight: np.ndarray) -> None:
        length, width = _lengths(copies.study)[copies.rows], np.diff(times)
        start, middles = copies.before(length).round(6), times[1:] - width / 2
        first, last = (np.searchsorted(middles, t) for t in (start, (start + length).round(6)))
        self._row = row = np.repeat(np.arange(len(length)), last - first)
        step = np.arange(len(row)) - (np.cumsum(last - first) - last)[row]
        # In lengths of that interval: the time in it before the step, and the step.
        self._elapsed = np.maximum(times[step] - start[row], 0) / length[row]
        self._width, self._weight = width[step] / length[row], weight[copies.rows[row]]
        arms = range(len(copies.study.levels.all_arms))
        self._copies, self._arms = copies, [in_arm(copies.predictors, arm) for arm in arms]
        self._shape = len(arms), len(middles)
        self._cell = copies.predictors.arm[row] * len(middles) + step

    def escaping(self, values: Values, seed: int) -> np.ndarray:
        """The weight uninfected at the start and end of a step, by arm given, own arm and step."""
        copies, found = self._copies, []
        drawn = copies.draw(values, np.random.default_rng([seed, 0]))
        for arm in self._arms:
            log_escape = copies.log_escape(values, drawn, _Smooth([seed, 1]), arm)
            own = log_escape[self._row]
            start = self._weight * np.exp(
                copies.before(log_escape)[self._row] + own * self._elapsed
            )
            ends = start, start * np.exp(own * self._width)
            found.append([np.bincount(self._cell, each, math.prod(self._shape)) for each in ends])
        return np.reshape(found, (-1, 2, *self._shape)).swapaxes(0, 1)


class _Smooth(np.random.Generator):
    """Draws people by inversion, so that they move little with the parameters.

    The uniforms are a shifted Kronecker sequence, which is even over each subject's copies.
    """

    def __init__(self, seed: list[int]) -> None:
        super().__init__(np.random.PCG64(seed))
        self._strides = iter(np.sqrt(_PRIMES))

    def random(self, size: Any) -> Any:  # type: ignore[override]
        count, *columns = np.atleast_1d(size)
        strides = [next(self._strides) for _ in range(math.prod(columns))]
        return (np.outer(np.arange(count), strides) + super().random(len(strides))).reshape(
            size
        ) % 1

    def gamma(self, shape: Any, scale: Any, size: Any) -> Any:  # type: ignore[override]
        return scale * special.gammaincinv(shape, self.random(size))

    def beta(self, a: Any, b: Any) -> Any:  # type: ignore[override]
        return special.betaincinv(a, b, self.random(len(a)))


def _hazards(escaping: Any) -> np.ndarray:
    """Of the arm's own subjects and of all, by arm and step. Not a number where none is left."""
    start, end = np.stack([np.einsum("eaas->eas", escaping), escaping.sum(axis=2)], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(start / end)


def _draws(record: Record, study: Study) -> list[dict[str, float]]:
    """Spread evenly over the first efficacy, so that its quantiles are those of all the draws."""
    name = (efficacy.leading(record) or efficacy.named(record, "p0"))[0]
    order = np.argsort(record.sample.draws[name], axis=None)
    count = min(DRAWS if study.has_rates else 3 * DRAWS, len(order))
    chosen = np.sort(order[((np.arange(count) + 0.5) * len(order) / count).astype(int)])
    return [{k: each.flat[n] for k, each in record.sample.draws.items()} for n in chosen]


def _sample(study: Study, rng: np.random.Generator) -> tuple[Copies, np.ndarray]:
    """Equally many copies from each arm, and per interval how many subjects one stands for."""
    size = int(np.clip(_ROWS_AN_ARM * study.n_subjects / len(study.days), 200, 2000))
    if not are_random(study) and study.n_subjects <= 2 * size:
        return Copies.of_all(study), np.ones(len(study.days))  # nothing is random
    size *= 2 if study.has_rates and people.differ(study.model) else 1
    arm = study.arm[study.first_interval[:-1]]
    chosen = [np.resize(rng.permutation(np.flatnonzero(arm == a)), size) for a in np.unique(arm)]
    return Copies(study, np.sort(np.concatenate(chosen))), np.bincount(arm)[arm][
        study.subject
    ] / size


def _lengths(study: Study) -> np.ndarray:
    return study.contacts.astype(float) if study.model.traits.challenges else study.days


def _times(study: Study) -> np.ndarray:
    end = landmarks(study)[-1]
    if study.model.traits.challenges:
        if end <= max(_SPACED_CHALLENGES, np.diff(study.first_interval).max()):
            return np.arange(end + 1)
        spaced = np.geomspace(1, end, _SPACED_CHALLENGES).round()
        return np.unique(np.r_[0, spaced, landmarks(study)])
    visits = max(round(end / np.median(study.days)), 1)
    steps = visits * max(_STEPS_AN_INTERVAL, math.ceil(_LEAST_STEPS / visits))
    return np.linspace(0, end, min(steps, _MOST_STEPS) + 1)
