"""Cumulative incidence as fitted and standardised, and observed.py's for comparison."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.errors import InputError
from vestan.estimands import efficacy
from vestan.estimands.copies import Copies, Smooth, are_random, many
from vestan.estimands.observed import at_risk as at_risk
from vestan.estimands.observed import counted_clock
from vestan.estimands.observed import follow_up as follow_up
from vestan.estimands.observed import kaplan_meier as kaplan_meier
from vestan.estimands.observed import landmarks as landmarks
from vestan.estimands.observed import opening as opening
from vestan.estimands.observed import undated as undated
from vestan.estimands.standardising import in_arm
from vestan.model.components import people
from vestan.model.regression.predictors import Values
from vestan.model.study import Study
from vestan.results.record import Record

DRAWS = 400  # of the posterior, and three times as many if there is no behaviour to simulate
_ROWS_AN_ARM = 4000  # of the sample that follows the draws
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


@functools.lru_cache(maxsize=4)  # a report's tables, figure and opening all use them
def curves(record: Record) -> Curves:
    """From the opening to the last landmark, at a sample of the posterior draws.

    Subjects who are still followed stand for those who are not: see copies.py. The level comes
    from a large simulation at the posterior medians. A smaller one, with the same random numbers
    at every draw, gives each draw's hazard relative to that, so that the spread is the posterior's
    and not the simulation's.
    """
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no incidence.")
    record.require_own_model("The fitted incidence")
    study, rng = record.study, np.random.default_rng(record.seed)
    times, medians, batches = _times(study), record.medians(), list(many(study))
    whole = _Steps(batches[0], times)
    followed = np.mean([whole.chance_followed(medians, rng) for _ in batches], axis=0)
    weight = 1 / np.maximum(followed, 1e-100)
    level = _hazards(
        sum(whole.escaping(medians, int(rng.integers(2**62)), weight) for _ in batches)
    )
    chosen, stands_for = _sample(study, rng)
    sample, seed = _Steps(chosen, times), int(rng.integers(2**62))
    weight *= np.repeat(stands_for, whole.steps_of_row)
    centre = _hazards(sample.escaping(medians, seed, weight))
    drawn = np.array([_hazards(sample.escaping(v, seed, weight)) for v in _draws(record, study)])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = level * np.where(centre > 0, drawn / centre, 1)
    risk = -np.expm1(-np.cumsum(np.insert(hazard, 0, 0, axis=-1), axis=-1))
    risk[np.fmax.accumulate(risk, axis=-1) > 1 - 1e-12] = 1  # no copy is left to give a hazard
    return Curves(times, risk[:, 0], risk[:, 1])


class _Steps:
    """Copies of subjects, each in the interval that holds the middle of each step of time.

    A *place* is one of the trial's own intervals in one such step.
    """

    def __init__(self, copies: Copies, times: np.ndarray) -> None:
        (start, length), width = counted_clock(copies.study), np.diff(times)
        middles = times[1:] - width / 2
        first, last = (np.searchsorted(middles, t) for t in (start, (start + length).round(6)))
        self.steps_of_row = count = last - first
        self._row = row = np.repeat(np.arange(len(copies.rows)), count[copies.rows])
        own, position = copies.rows[row], np.arange(len(row)) - np.searchsorted(row, row)
        step, self._place = first[own] + position, (np.cumsum(count) - count)[own] + position
        # In lengths of that interval: the time in it before the step, its middle, and the step.
        self._elapsed = np.maximum(times[step] - start[own], 0) / length[own]
        self._middle = (middles[step] - start[own]) / length[own]
        self._width = width[step] / length[own]
        arms = range(len(copies.study.levels.all_arms))
        self._copies, self._arms = copies, [in_arm(copies.predictors, arm) for arm in arms]
        self._shape = len(arms), len(middles)
        self._cell = copies.predictors.arm[row] * len(middles) + step

    def chance_followed(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """By place, that the subject had not been found infected.

        An infection that is dated ends its row. So the row is then in a step only if its subject
        escaped until the middle of it, and not merely until the last test.
        """
        copies = self._copies
        log_escape = copies.log_escape(values, copies.draw(values, rng), rng)
        known = copies.before_last_test(log_escape)[self._row]
        if copies.study.model.timing == "event":
            known += log_escape[self._row] * self._middle
        return np.bincount(self._place, np.exp(known)) / np.bincount(self._place)

    def escaping(self, values: Values, seed: int, weight: np.ndarray) -> np.ndarray:
        """The weight uninfected at the start and end of a step, by arm given, own arm and step."""
        copies, weight, found = self._copies, weight[self._place], []
        drawn = copies.draw(values, np.random.default_rng([seed, 0]))
        for arm in self._arms:
            log_escape = copies.log_escape(values, drawn, Smooth([seed, 1]), arm)
            own = log_escape[self._row]
            start = weight * np.exp(copies.before(log_escape)[self._row] + own * self._elapsed)
            ends = start, start * np.exp(own * self._width)
            found.append([np.bincount(self._cell, each, math.prod(self._shape)) for each in ends])
        return np.reshape(found, (-1, 2, *self._shape)).swapaxes(0, 1)


def _hazards(escaping: Any) -> np.ndarray:
    """Of the arm's own subjects and of all, by arm and step. Not a number where none is left."""
    start, end = np.stack([np.einsum("eaas->eas", escaping), escaping.sum(axis=2)], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.cumsum(start, axis=-1) > 0, np.log(start / end), 0)  # before any entry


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


def _times(study: Study) -> np.ndarray:
    first, end = opening(study), landmarks(study)[-1]
    if study.model.traits.challenges:
        if end <= max(_SPACED_CHALLENGES, np.diff(study.first_interval).max()):
            return np.arange(end + 1)
        spaced = np.geomspace(1, end, _SPACED_CHALLENGES).round()
        return np.unique(np.r_[0, spaced, landmarks(study)])
    visits = max(round((end - first) / np.median(study.days)), 1)
    steps = visits * max(_STEPS_AN_INTERVAL, math.ceil(_LEAST_STEPS / visits))
    return np.linspace(first, end, min(steps, _MOST_STEPS) + 1)
