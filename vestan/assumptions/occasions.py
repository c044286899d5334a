"""The occasions on which an infection could have been found, and what was known before each.

Arrays are trials by occasions, or have one row for all trials. Hazards are as if people were alike.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from vestan.assumptions import history
from vestan.assumptions.history import Series
from vestan.assumptions.replicas import (
    Exposure,
    Replicas,
    are_stopped,
    full_follow_up,
    hazards,
    span_starts,
)

_MOST_DAYS, _MOST_ENTRIES = 8, 500_000  # that are sampled: of an interval, and of all the trials


class Occasions:
    row: np.ndarray  # the first interval
    days: np.ndarray  # in which an infection counts
    time: np.ndarray  # as a share of a full follow-up
    infected: np.ndarray  # in the real trial
    at_risk: np.ndarray  # how many such occasions each stands for
    truth: np.ndarray  # the hazard in the copies
    past: np.ndarray  # the hazard that was escaped so far
    # The likelihood's hazard and past, where those look ahead. They may set a risk, but no weight.
    given: tuple[np.ndarray, np.ndarray]

    def hazard(self, values: Mapping[str, float]) -> np.ndarray:
        raise NotImplementedError


class Tests(Occasions):
    """The runs of intervals that end in a test."""

    def __init__(self, replicas: Replicas, rates: Sequence[Series]) -> None:
        self._study = study = replicas.study
        self._starts, self._exposure = span_starts(study), _exposure(replicas, rates)
        self._tested = study.tested[np.append(self._starts[1:], len(study.days)) - 1]
        by_interval = hazards(study, replicas.values, self._exposure)
        self.row, self.days = self._starts[self._tested], self._total(study.days)
        self.time = self._total(replicas.time * study.days) / self.days
        self.infected = self._total(study.infected().astype(float))
        self.at_risk, self.truth = replicas.followed[:, self.row], self._total(replicas.hazard)
        hazard = self._total(by_interval)
        self.past = replicas.before(by_interval)[..., self.row].clip(min=0) + hazard / 2
        self.given = hazard, self.past

    def hazard(self, values: Mapping[str, float]) -> np.ndarray:
        return self._total(hazards(self._study, values, self._exposure))

    def _total(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._starts, axis=-1)[..., self._tested]


class Days(Occasions):
    """A stratified sample of the days at risk, and then the day of each infection.

    An infection ends its interval, so the interval's length and report look ahead. Contacts come
    at random times, and thinning a report gives the count that would have been known by a day.
    """

    def __init__(
        self, replicas: Replicas, rates: Sequence[Series], rng: np.random.Generator
    ) -> None:
        study, values = replicas.study, replicas.values
        counted = study.days * study.counted
        least = np.ceil(2 * study.n_subjects / len(counted))
        each = int(np.clip(_MOST_ENTRIES // replicas.followed.size, least, _MOST_DAYS))
        sampled = np.repeat(np.flatnonzero(counted), each)
        cases = np.flatnonzero(study.infected() & replicas.followed[0])
        place = (np.arange(len(sampled)) % each + rng.random(len(sampled))) / each
        self.row = row = np.r_[sampled, cases]
        self.infected = np.r_[np.zeros(len(sampled)), np.ones(len(cases))]
        self._rows, self.days = study.taken(row), np.minimum(counted[row], 1)
        self._share = self.days / counted[row]  # of the interval's hazard

        left = np.r_[np.floor(place * counted[sampled]), np.zeros(len(cases))]
        until = study.days[row] - left
        gone = np.maximum(1 - (left + self.days) / counted[row], 0)
        self.time = (replicas.before(study.days)[row] + until) / full_follow_up(study)
        self.truth = replicas.hazard[:, row] * self._share
        escaping = np.vstack([np.ones(len(row)), np.exp(-replicas.hazard[:, row] * gone)])
        last_day = np.zeros(len(row))  # the share of the hazard that is known to have fallen on it

        by_interval = hazards(study, values, _exposure(replicas, rates))
        earlier = replicas.before(by_interval)[..., row].clip(min=0)
        self._exposure: Exposure
        if rates:
            self._exposure = [
                _rate_by(replicas, k, s, row, until, rng) for k, s in enumerate(rates)
            ]
        elif are_stopped(study):
            self._exposure, last_day = _counts_by(replicas, row, self.infected > 0, until, rng)
        else:
            self._exposure = [(own.contacts[row], own.subset[row]) for own in study.by_type]
        stands_for = np.where(self.infected, last_day, (1 - last_day) / each) / self._share
        self.at_risk = replicas.followed[:, row] * escaping * stands_for
        hazard = self.hazard(values)
        self.past = earlier + hazard / self._share * gone
        self.given = hazard, self.past
        if not rates:
            self.given = by_interval[row] * self._share, earlier + by_interval[row] * gone

    def hazard(self, values: Mapping[str, float]) -> np.ndarray:
        return hazards(self._rows, values, self._exposure) * self._share


def _exposure(replicas: Replicas, rates: Sequence[Series]) -> Exposure:
    """Of each interval, given its own report and the earlier ones."""
    return [
        (history.likely_rate(replicas, k, rates[k]), history.likely_share(replicas, k))
        if rates
        else (own.contacts, own.subset)
        for k, own in enumerate(replicas.study.by_type)
    ]


def _rate_by(
    replicas: Replicas,
    number: int,
    seen: Series,
    row: np.ndarray,
    until: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The likely rate and share of one type, `until` so many days into an interval.

    A range, or a report of a window, cannot be thinned. Then only the earlier reports are used.
    """
    study, latest = replicas.study, [seen.weight[:, row]]
    bounds = study.by_type[number].bounds
    if (bounds[:, 0] == bounds[:, 1]).all() and (study.window == study.days).all():
        contacts = replicas.by_type[number].reports.contacts[:, row].astype(np.int64)
        so_far = rng.binomial(contacts, until / study.days[row])
        rate = np.log((so_far + 0.5) / (until * study.rate_scale(replicas.values)[row]))
        none = so_far == 0
        latest += [rate, rate * latest[0], none, none * rate, np.log(until)]
    share = history.likely_share(replicas, number, latest=False)
    return history.rate_given(replicas, number, seen, row, latest), share[:, row]


def _counts_by(
    replicas: Replicas,
    row: np.ndarray,
    is_case: np.ndarray,
    until: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Exposure, np.ndarray]:
    """Exact counts as they would be projected, `until` so many days into an interval.

    The risk of that day is of one contact, or of the background. Only the others could be known.
    A contact that infected came last, and its share of the interval's hazard is returned too.
    """
    study, rows = replicas.study, replicas.study.taken(row)
    kinds = np.array([(own.contacts - own.subset, own.subset) for own in study.by_type])
    counts, usual = kinds[..., row], kinds.sum(axis=-1, keepdims=True) / kinds.sum()

    def as_exposure(own: np.ndarray) -> Exposure:
        return [(outside + inside, inside) for outside, inside in own]

    def hazard(own: np.ndarray) -> np.ndarray:
        return hazards(rows, replicas.values, as_exposure(own))

    def but_the_source(own: np.ndarray) -> np.ndarray:
        chosen, included, others = rng.random(len(row)) * hazard(own), 0 * own, own.copy()
        for kind in itertools.product(*map(range, own.shape[:2])):
            below, included[kind] = hazard(included), own[kind]
            others[kind] -= (below <= chosen) & (chosen < hazard(included))
        return others

    kinds[..., row[is_case]] = but_the_source(counts)[..., is_case]
    spread, elapsed = kinds[..., row], until / study.days[row]
    others = np.where(is_case, spread, but_the_source(spread))
    projected = (rng.binomial(others, elapsed) + usual / 2) / elapsed
    return as_exposure(projected), 1 - hazard(spread) / hazard(counts).clip(min=1e-300)
