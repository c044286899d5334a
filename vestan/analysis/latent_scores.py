"""A Gibbs sampler for every interval's rate and share, at given parameter values.

The true counts are summed out, so nothing pins the rate but the data. Each score is
sqrt(r) * effect + sqrt(1 - r) * noise, and given the effects the intervals are independent.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from vestan.model import marginals
from vestan.model.parameters import label
from vestan.model.study import Study
from vestan.model.transmission import chances

_REACH, _TABLE_SIZE = 12, 4001  # quantiles are interpolated linearly on these scores
_TABLE_SCORES = np.linspace(-_REACH, _REACH, _TABLE_SIZE)
_LogLikelihood = Callable[[np.ndarray], np.ndarray]


class _Side:
    """The rates or the shares: their scores, and the subjects' effects."""

    def __init__(self, study: Study, family: marginals.Marginal, rng: np.random.Generator) -> None:
        self._study, self._family, self._rng = study, family, rng
        self._lengths = np.diff(study.first_interval)
        self._score, self._effect = np.zeros(len(study.days)), np.zeros(study.n_subjects)

    def prepare(
        self,
        values: Mapping[str, float],
        correlation: float,
        report: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        """`report` and `variance` approximate each likelihood by a normal, to guide proposals."""
        self._loading, self._variance = np.sqrt(correlation), max(1 - correlation, 1e-12)
        tables, self._guide = [], np.empty(len(report))
        for number, index in enumerate(self._study.groups):
            parameters = [values[label(kind, index)] for kind in self._family.kinds]
            tables.append(self._family.value(_TABLE_SCORES, *parameters))
            rows = self._study.group == number
            self._guide[rows] = np.interp(report[rows], tables[-1], _TABLE_SCORES)
        self._table = np.concatenate(tables)
        self._rise = np.diff(self._table, append=0)
        slope = (self._value(self._guide + 0.01) - self._value(self._guide - 0.01)) / 0.02
        self._precision = slope**2 / variance
        self.value = self._value(self._score)

    def sweep(self, log_likelihood: _LogLikelihood) -> None:
        rng, subject, n = self._rng, self._study.subject, len(self._score)
        current = log_likelihood(self.value)

        def move(score: np.ndarray, log_ratio: np.ndarray, by_subject: bool = False) -> np.ndarray:
            value = self._value(score)
            proposed = log_likelihood(value)
            change = self._per_subject(proposed - current) if by_subject else proposed - current
            accepted = -rng.standard_exponential(len(change)) < log_ratio + change
            rows = accepted[subject] if by_subject else accepted
            for old, new in ((self._score, score), (self.value, value), (current, proposed)):
                np.copyto(old, new, where=rows)
            return accepted

        common = self._loading * self._effect[subject]
        sd = (1 / self._variance + self._precision) ** -0.5
        mean = sd**2 * (common / self._variance + self._precision * self._guide)

        def log_prior_ratio(score: np.ndarray) -> np.ndarray:
            return ((self._score - common) ** 2 - (score - common) ** 2) / (2 * self._variance)

        # An independent proposal with the heavy tails of Student's t on 4 degrees of freedom.
        new, old = rng.standard_t(4, n), (self._score - mean) / sd
        score = mean + sd * new
        move(score, log_prior_ratio(score) + 2.5 * np.log((4 + new**2) / (4 + old**2)))
        # A random walk, for the reports that the normal describes badly.
        score = self._score + sd * rng.uniform(0.3, 3) * rng.standard_normal(n)
        move(score, log_prior_ratio(score))
        # The effect given the scores, and then with its scores in tow: one of the two mixes well.
        precision = 1 + self._lengths * self._loading**2 / self._variance
        pull = self._loading / self._variance * self._per_subject(self._score)
        self._effect = rng.normal(pull / precision, precision**-0.5)
        precision = 1 + self._loading**2 * self._per_subject(self._precision + 0.3)
        step = rng.normal(0, 2.2 * precision**-0.5)
        log_ratio = -step * (self._effect + step / 2)
        self._effect += step * move(self._score + self._loading * step[subject], log_ratio, True)

    def _value(self, score: np.ndarray) -> np.ndarray:
        position = (score + _REACH) * ((_TABLE_SIZE - 1) / (2 * _REACH))
        cell = position.clip(0, _TABLE_SIZE - 2).astype(np.intp)
        index = cell + _TABLE_SIZE * self._study.group
        return self._table[index] + (position - cell) * self._rise[index]

    def _per_subject(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self._study.subject, terms)


class RatesAndShares:
    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self._study = study
        self._rates = _Side(study, marginals.RATES[study.model.rate], rng)
        self._shares = _Side(study, marginals.SHARE, rng)

    def draw(self, values: Mapping[str, float], sweeps: int) -> tuple[np.ndarray, np.ndarray]:
        """The rates and shares after some sweeps from where the last call left them."""
        study, phi = self._study, values.get("phi", np.inf)
        count, inside = study.contacts.astype(float), study.subset.astype(float)
        chance, infected = chances(study, values), np.flatnonzero(study.outcome)
        difference = chance.inside - chance.outside
        with np.errstate(divide="ignore"):  # a report of none or all gives no guidance
            log_rate = np.log((count + 0.5) / study.days)
            self._rates.prepare(values, values["rho"], log_rate, 1 / count + 1 / phi)
            if study.has_shares:
                logit = np.log((inside + 0.5) / (count - inside + 0.5))
                self._shares.prepare(
                    values, values["gamma"], logit, 1 / inside + 1 / (count - inside)
                )

        def log_outcome(expected: np.ndarray, share: np.ndarray) -> np.ndarray:
            log_escape = -expected * (chance.outside + share * difference)
            spared = -(expected[infected] * share[infected]) * chance.spared[infected]
            log_escape[infected] = spared + np.log(1e-300 - np.expm1(log_escape[infected] - spared))
            return log_escape

        def of_rate(x: np.ndarray) -> np.ndarray:
            expected = np.exp(x) * study.days
            rest = (count + phi) * np.log(expected + phi) if np.isfinite(phi) else expected
            return count * x - rest + log_outcome(expected, share)

        def of_share(y: np.ndarray) -> np.ndarray:
            log_share = np.minimum(y, 0) - np.log1p(np.exp(-np.abs(y)))
            return (
                count * log_share - (count - inside) * y + log_outcome(expected, np.exp(log_share))
            )

        share = special.expit(self._shares.value) if study.has_shares else np.zeros(len(count))
        with np.errstate(over="ignore", invalid="ignore"):  # such a proposal is rejected
            for _ in range(sweeps):
                self._rates.sweep(of_rate)
                expected = np.exp(self._rates.value) * study.days
                if study.has_shares:
                    self._shares.sweep(of_share)
                    share = special.expit(self._shares.value)
        return np.exp(self._rates.value), share
