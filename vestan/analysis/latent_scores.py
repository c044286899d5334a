"""A Gibbs sampler for every interval's rate and share, at given parameter values.

The true counts are summed out, so nothing pins the rate but the data. Each score is
sqrt(r) * effect + sqrt(1 - r) * noise, and given the effects the intervals are independent.

A report that is a range has no cheap likelihood. A proposal is tested by simulating a report from
it instead, and is rejected unless that falls in the range, which leaves the same posterior.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from vestan.analysis.latent_outcomes import chances, log_outcome, untyped_infections
from vestan.model import marginals
from vestan.model.parameters import label
from vestan.model.study import Study
from vestan.trial import ranges
from vestan.trial.limits import MAX_COUNT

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
        if not hasattr(self, "value"):  # a range's test would seldom let a score in from afar
            self._score = np.where(self._study.inexact, self._guide.clip(-6, 6), 0)
        self.value = self._value(self._score)

    def sweep(self, log_likelihood: _LogLikelihood, log_test: _LogLikelihood) -> None:
        rng, subject, n = self._rng, self._study.subject, len(self._score)
        current = log_likelihood(self.value)

        def move(score: np.ndarray, log_ratio: np.ndarray, by_subject: bool = False) -> np.ndarray:
            value = self._value(score)
            proposed = log_likelihood(value)
            change = proposed - current + log_test(value)
            change = self._per_subject(change) if by_subject else change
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
        self._study, self._rng = study, rng
        self._known = study.bounds[:, 0] == study.bounds[:, 1]
        self._rates = _Side(study, marginals.RATES[study.model.rate], rng)
        self._shares = _Side(study, marginals.SHARE, rng)

    def draw(self, values: Mapping[str, float], sweeps: int) -> tuple[np.ndarray, np.ndarray]:
        """The rates and shares after some sweeps from where the last call left them."""
        study, phi = self._study, values.get("phi", np.inf)
        count, total = study.contacts * self._known, study.contacts * ~study.inexact
        inside, report_days = study.subset * ~study.inexact, study.report_days
        chance, infected = chances(study, values), np.flatnonzero(study.outcome)
        untyped = untyped_infections(study, values)
        self._prepare(values, phi)

        def of_outcome(rate: np.ndarray, share: np.ndarray) -> np.ndarray:
            expected = rate * study.days
            found = log_outcome(chance, infected, expected, share)
            if untyped is not None:
                mean = (expected * share * chance.inside)[untyped.rows]
                found[untyped.rows] += np.log(untyped.given_mean(mean))
            return found

        def of_rate(x: np.ndarray) -> np.ndarray:
            own = np.exp(x)
            mean = own * report_days
            rest = (count + phi) * np.log(mean + phi) if np.isfinite(phi) else mean
            return count * x - self._known * rest + of_outcome(own, share)

        def of_share(y: np.ndarray) -> np.ndarray:
            log_share = np.minimum(y, 0) - np.log1p(np.exp(-np.abs(y)))
            return total * log_share - (total - inside) * y + of_outcome(rate, np.exp(log_share))

        def test_rate(x: np.ndarray) -> np.ndarray:
            rows = np.flatnonzero(~self._known)
            return self._test(rows, np.exp(x[rows]), share[rows], phi)

        def test_share(y: np.ndarray) -> np.ndarray:
            rows = np.flatnonzero(study.inexact)
            return self._test(rows, rate[rows], special.expit(y[rows]), phi)

        share = special.expit(self._shares.value) if study.has_shares else np.zeros(len(count))
        with np.errstate(over="ignore", invalid="ignore"):  # such a proposal is rejected
            for _ in range(sweeps):
                self._rates.sweep(of_rate, test_rate)
                rate = np.exp(self._rates.value)
                if study.has_shares:
                    self._shares.sweep(of_share, test_share)
                    share = special.expit(self._shares.value)
        return rate, share

    def _prepare(self, values: Mapping[str, float], phi: float) -> None:
        study = self._study
        count, inside = study.contacts.astype(float), study.subset.astype(float)
        rate_blur = np.where(ranges.count_is_missing(study.bounds), np.inf, 0.5 * ~self._known)
        share_blur = np.where(ranges.subset_is_missing(study.bounds), np.inf, 0.5 * study.inexact)
        with np.errstate(divide="ignore"):  # a report of none or all gives no guidance
            log_rate, variance = np.log((count + 0.5) / study.report_days), 1 / count + 1 / phi
            self._rates.prepare(values, values.get("rho", 0), log_rate, variance + rate_blur)
            if study.has_shares:
                logit = np.log((inside + 0.5) / (count - inside + 0.5))
                variance = 1 / inside + 1 / (count - inside) + share_blur
                self._shares.prepare(values, values.get("gamma", 0), logit, variance)

    def _test(
        self, rows: np.ndarray, rate: np.ndarray, share: np.ndarray, phi: float
    ) -> np.ndarray:
        """Zero where a new report would fall in the row's range, and otherwise minus infinity."""
        found = np.zeros(len(self._known))
        if len(rows):
            bounds = self._study.bounds[rows]
            mean = np.fmin(rate * self._study.report_days[rows], 1e9)
            drawn = self._rng.poisson(self._rng.gamma(phi, mean / phi) if phi < np.inf else mean)
            count = np.where(self._known[rows], bounds[:, 0], np.minimum(drawn, MAX_COUNT))
            (low, high), subset = (
                ranges.subset_ends(bounds, count),
                self._rng.binomial(count, share),
            )
            fits = (bounds[:, 0] <= count) & (count <= bounds[:, 1])
            found[rows[~(fits & (low <= subset) & (subset <= high))]] = -np.inf
        return found
