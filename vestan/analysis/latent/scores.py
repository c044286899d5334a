"""Updating the normal scores behind the rates or the shares, whatever their likelihood is.

Arrays are types by intervals. The likelihood must be a product over those cells.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vestan.model.study import Study

_REACH, _TABLE_SIZE = 12, 4001
TABLE_SCORES = np.linspace(-_REACH, _REACH, _TABLE_SIZE)
LogLikelihood = Callable[[np.ndarray], np.ndarray]


class Quantiles:
    """Distributions as their values at TABLE_SCORES, and `which` of them each score follows."""

    def __init__(self, tables: Sequence[np.ndarray], which: np.ndarray) -> None:
        self._tables, self._which, self._start = tables, which, _TABLE_SIZE * which
        self._table = np.concatenate(tables)
        self._rise = np.diff(self._table, append=0)

    def value(self, score: np.ndarray) -> np.ndarray:
        position = (score + _REACH) * ((_TABLE_SIZE - 1) / (2 * _REACH))
        cell = position.clip(0, _TABLE_SIZE - 2).astype(np.intp)
        index = cell + self._start
        return self._table[index] + (position - cell) * self._rise[index]

    def score(self, value: np.ndarray) -> np.ndarray:
        found = np.empty(value.shape)
        for number, table in enumerate(self._tables):
            own = self._which == number
            found[own] = np.interp(value[own], table, TABLE_SCORES)
        return found


class Guide(NamedTuple):
    """A normal approximation to each cell's likelihood. It shapes the proposals, and no more."""

    centre: np.ndarray
    precision: np.ndarray


class Scores:
    """What the two structures of correlation share. `value` is each log rate or logit share."""

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self._rng, self._subject, self._starts = rng, study.subject, study.first_interval[:-1]
        self._inexact = np.array([each.inexact for each in study.by_type])

    def prepare(
        self, quantiles: Quantiles, guide: Guide, correlation: np.ndarray, between_types: float
    ) -> None:
        """For new parameter values. `correlation` is a column, with a row per type."""
        centre = quantiles.score(guide.centre)
        slope = (quantiles.value(centre + 0.01) - quantiles.value(centre - 0.01)) / 0.02
        self._quantiles, self._guide = quantiles, Guide(centre, slope**2 * guide.precision)
        self._correlation = np.minimum(correlation, 1 - 1e-12)
        self._between_types = min(between_types, 1 - 1e-12)
        if not hasattr(self, "value"):  # a range's test would seldom let a score in from afar
            self._score = np.where(self._inexact, centre.clip(-6, 6), 0)
        self.value = quantiles.value(self._score)

    def sweep(self, log_likelihood: LogLikelihood, log_test: LogLikelihood) -> None:
        """`log_test` is a random 0 or minus infinity, and stands for the rest of the likelihood."""
        self._log_likelihood, self._log_test = log_likelihood, log_test
        self._current = log_likelihood(self.value)
        self._update()

    def _update(self) -> None:
        raise NotImplementedError

    def _update_each(
        self, centre: np.ndarray, variance: np.ndarray, held: np.ndarray | float = 0
    ) -> None:
        """Given the rest, each score has this normal prior. Where `held` is infinite, it stays."""
        rng, guide, shape = self._rng, self._guide, self._score.shape
        sd = 1 / np.sqrt(1 / variance + guide.precision)
        mean = sd**2 * (centre / variance + guide.precision * guide.centre)

        def log_prior_ratio(score: np.ndarray) -> np.ndarray:
            return ((self._score - centre) ** 2 - (score - centre) ** 2) / (2 * variance) - held

        # An independent proposal with the heavy tails of Student's t on 4 degrees of freedom.
        new, old = rng.standard_t(4, shape), (self._score - mean) / sd
        score = mean + sd * new
        self._move(score, log_prior_ratio(score) + 2.5 * np.log((4 + new**2) / (4 + old**2)))
        # A random walk, for the reports that the normal describes badly.
        score = self._score + sd * rng.uniform(0.3, 3) * rng.standard_normal(shape)
        self._move(score, log_prior_ratio(score))

    def _move(self, score: np.ndarray, log_ratio: np.ndarray, together: bool = False) -> np.ndarray:
        """A Metropolis step for each entry of `log_ratio`, which leaves out the likelihood.

        If `together`, those are types by subjects, or subjects. Returns which were accepted.
        """
        value = self._quantiles.value(score)
        proposed = self._log_likelihood(value)
        change = proposed - self._current + self._log_test(value)
        change = self._per_subject(change) if together else change
        change = change.sum(axis=0) if log_ratio.ndim == 1 else change
        accepted = -self._rng.standard_exponential(change.shape) < log_ratio + change
        cells = self._per_interval(accepted) if together else accepted
        self._score = np.where(cells, score, self._score)
        self.value = np.where(cells, value, self.value)
        self._current = np.where(cells, proposed, self._current)
        return accepted

    def _per_subject(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._starts, axis=-1)

    def _per_interval(self, of_subjects: np.ndarray) -> np.ndarray:
        return of_subjects.take(self._subject, axis=-1)


class Exchangeable(Scores):
    """A score is sqrt(r) * effect + sqrt(1 - r) * noise. The types' effects share a factor."""

    def _update(self) -> None:
        rng, tie = self._rng, self._between_types
        loading, variance = np.sqrt(self._correlation), 1 - self._correlation
        # The factor and the effects given the scores, exactly.
        evidence = np.diff(self._starts, append=len(self._subject)) * loading**2 / variance
        pull = loading / variance * self._per_subject(self._score)
        damping = 1 / (1 + (1 - tie) * evidence)
        factor = _normal(
            np.sqrt(tie) * (damping * pull).sum(axis=0),
            1 + tie * (damping * evidence).sum(axis=0),
            rng,
        )
        common = np.sqrt(tie) * factor
        effect = _normal(pull + common / (1 - tie), evidence + 1 / (1 - tie), rng)
        # Then each with its scores in tow: one of the two ways mixes well.
        evidence = loading**2 * self._per_subject(self._guide.precision + 0.3)
        step = 2.2 * _normal(0, evidence + 1 / (1 - tie), rng)
        log_ratio = -step * (effect - common + step / 2) / (1 - tie)
        effect += step * self._move(self._shifted(loading * step), log_ratio, together=True)
        if tie:
            step = 2.2 * _normal(0, 1 + tie * evidence.sum(axis=0), rng)
            log_ratio, step = -step * (factor + step / 2), np.sqrt(tie) * step
            effect += step * self._move(self._shifted(loading * step), log_ratio, together=True)
        self._update_each(self._per_interval(loading * effect), variance)

    def _shifted(self, by_subject: np.ndarray) -> np.ndarray:
        return self._score + self._per_interval(by_subject)


class Markov(Scores):
    """Scores k intervals apart have the correlation r^k. There is one type."""

    def _update(self) -> None:
        rng, r, guide = self._rng, self._correlation.item(), self._guide
        # The prior's precision is tridiagonal: `own` on the diagonal, and `link` to the one before.
        follows = np.diff(self._subject, prepend=-1) == 0
        own = (1 + r**2 * (follows - 1 + np.roll(follows, -1))) / (1 - r**2)
        link = -r / (1 - r**2) * follows
        for parity in (0, 1):  # given their neighbours, every other score is independent
            around = link * np.roll(self._score, 1) + np.roll(link * self._score, -1)
            held = np.where(np.arange(len(own)) % 2 == parity, np.inf, 0)
            self._update_each(-around / own, 1 / own, held)
        # A subject's whole path, by a rotation that keeps the prior times the guide as it is.
        root = linalg.cholesky_banded([link, own + guide.precision[0]])
        mean = linalg.cho_solve_banded((root, False), (guide.precision * guide.centre)[0])
        noise = linalg.solve_banded((0, 1), root, rng.standard_normal(len(own)))
        angle = self._per_interval(rng.uniform(0, np.pi / 2, len(self._starts)))
        score = mean + np.cos(angle) * (self._score - mean) + np.sin(angle) * noise
        further = (score - guide.centre) ** 2 - (self._score - guide.centre) ** 2
        self._move(score, self._per_subject(guide.precision * further / 2), together=True)


def _normal(
    pull: np.ndarray | float, precision: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    return pull / precision + rng.standard_normal(precision.shape) / np.sqrt(precision)
