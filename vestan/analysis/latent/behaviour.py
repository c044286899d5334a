"""The latent pass's update of every interval's rate and share, at given parameter values.

The true counts are summed out, so nothing pins the rate but the data.

A report that is a range has no cheap likelihood. A proposal is tested by simulating a report from
it instead, and is rejected unless that falls in the range, which leaves the same posterior.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from vestan.analysis.latent.scores import TABLE_SCORES, Exchangeable, Guide, Markov, Quantiles
from vestan.model.components import marginals
from vestan.model.components.behaviour import Behaviour, shapes
from vestan.model.components.reports import ABSENT, Noise, Reports, noise_of
from vestan.model.regression.levels import Index
from vestan.model.spec.parameters import label
from vestan.model.study import Study
from vestan.trial import ranges
from vestan.trial.limits import MAX_COUNT

_NO_SHARE = np.full(len(TABLE_SCORES), -60.0)  # the logit for a type that has no subset
_BLUR = 0.5  # what a range adds to the variance of a guide


class _Evidence:
    """What is recorded of one type of contact: the report, and any true or second counts."""

    def __init__(self, reports: Reports, noise: Mapping[str, Noise]) -> None:
        self._reports, self._noise = reports, noise["report"]
        self._known = reports.bounds[:, 0] == reports.bounds[:, 1]
        self._counts = [(np.where(self._known, reports.contacts, ABSENT), self._noise)]
        self._total, self._inside = np.array([reports.contacts, reports.subset]) * ~reports.inexact
        for name, other in (("true", reports.true), ("second", reports.second)):
            if (other.contacts != ABSENT).any():
                self._counts.append((other.contacts, noise[name]))
                split = (other.contacts != ABSENT) & (other.subset != ABSENT)
                self._total = self._total + other.contacts * split
                self._inside = self._inside + other.subset * split

    def of_rate(self, log_rate: np.ndarray) -> np.ndarray:
        return np.asarray(sum(noise.log_density(count, log_rate) for count, noise in self._counts))

    def of_share(self, logit: np.ndarray, log_share: np.ndarray) -> np.ndarray:
        return self._total * log_share - (self._total - self._inside) * logit

    def rate_guide(self) -> Guide:
        first = self._reports.contacts * ~ranges.count_is_missing(self._reports.bounds)
        centre = np.log((self._reports.contacts + 0.5) / self._noise.days)
        precision = first / (1 + first * (1 / self._noise.phi + _BLUR * ~self._known))
        for count, noise in self._counts[1:]:
            seen = count.clip(min=0)
            own = seen / (1 + seen / noise.phi)
            precision = precision + own
            centre += own / (precision + 1e-300) * (np.log((seen + 0.5) / noise.days) - centre)
        return Guide(centre, precision)

    def share_guide(self) -> Guide:
        """A report of none or all gives no guidance."""
        reports = self._reports
        typical = reports.inexact & (self._total == 0)
        total = np.where(typical, reports.contacts, self._total)
        inside = np.where(typical, reports.subset, self._inside)
        precision = inside / np.maximum(total, 1) * (total - inside)
        precision[typical & ranges.subset_is_missing(reports.bounds)] = 0
        centre = np.log((inside + 0.5) / (total - inside + 0.5))
        return Guide(centre, precision / (1 + _BLUR * typical * precision))

    def test(
        self, rate: np.ndarray, share: np.ndarray, rng: np.random.Generator, *, of_rate: bool
    ) -> np.ndarray:
        """Zero where a new report would fall in the row's range, and otherwise minus infinity."""
        rows = np.flatnonzero(~self._known if of_rate else self._reports.inexact)
        bounds, noise = self._reports.bounds[rows], Noise(self._noise.days[rows], self._noise.phi)
        drawn = rng.poisson(noise.draw_mean(np.fmin(rate[rows], 1e9 / noise.days), rng))
        count = np.where(self._known[rows], bounds[:, 0], np.minimum(drawn, MAX_COUNT))
        (low, high), subset = ranges.subset_ends(bounds, count), rng.binomial(count, share[rows])
        fits = (bounds[:, 0] <= count) & (count <= bounds[:, 1])
        found = np.zeros(len(rate))
        found[rows[~(fits & (low <= subset) & (subset <= high))]] = -np.inf
        return found


class RatesAndShares:
    """`now` is where the sampler stands, as arrays of types by intervals."""

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self._study, self._rng, self._has_ranges = study, rng, study.inexact.any()
        structure = Markov if study.model.markov else Exchangeable
        self._rates, self._shares = structure(study, rng), structure(study, rng)

    def prepare(self, values: Mapping[str, float]) -> None:
        study, levels = self._study, self._study.levels
        self._log_scale = np.log(study.rate_scale(values))
        self._evidence = [
            _Evidence(own, noise_of(study, values, contact_type))
            for own, contact_type in zip(study.by_type, levels.types, strict=True)
        ]

        def quantiles(family: marginals.Marginal, having: list[Index]) -> Quantiles:
            tables = [
                family.value(TABLE_SCORES, *shapes(family, values, each + group))
                if each in having
                else _NO_SHARE
                for each in levels.types
                for group in levels.groups
            ]
            first = len(levels.groups) * np.arange(len(levels.types))
            return Quantiles(tables, first[:, None] + study.group)

        def correlation(kind: str) -> np.ndarray:
            return np.array([[values.get(label(kind, each), 0.0)] for each in levels.types])

        centre, precision = np.stack([each.rate_guide() for each in self._evidence], axis=1)
        self._rates.prepare(
            quantiles(marginals.RATES[study.model.rate], levels.types),
            Guide(centre - self._log_scale, precision),
            correlation("rho"),
            values.get("rho_types", 0),
        )
        share = np.zeros(centre.shape)
        if study.has_shares:
            guide = Guide(*np.stack([each.share_guide() for each in self._evidence], axis=1))
            self._shares.prepare(
                quantiles(marginals.SHARE, levels.with_subset), guide, correlation("gamma"), 0
            )
            share = special.expit(self._shares.value)
        self.now = Behaviour(self._rate(self._rates.value), share)

    def sweep(self, of_outcomes: Callable[[Behaviour], np.ndarray]) -> None:
        """`of_outcomes` is each cell's part of their log likelihood."""
        by_type, share = list(enumerate(self._evidence)), self.now.share

        def of_rate(value: np.ndarray) -> np.ndarray:
            log_rate = value + self._log_scale
            found = of_outcomes(Behaviour(np.exp(log_rate), share))
            for k, evidence in by_type:
                found[k] += evidence.of_rate(log_rate[k])
            return found

        def of_share(logit: np.ndarray) -> np.ndarray:
            log_share = np.minimum(logit, 0) - np.log1p(np.exp(-np.abs(logit)))
            found = of_outcomes(Behaviour(rate, np.exp(log_share)))
            for k, evidence in by_type:
                found[k] += evidence.of_share(logit[k], log_share[k])
            return found

        def test(value: np.ndarray, *, of_rate: bool) -> np.ndarray:
            if not self._has_ranges:
                return np.zeros(1)
            rates, shares = (self._rate(value), share) if of_rate else (rate, special.expit(value))
            return np.array(
                [own.test(rates[k], shares[k], self._rng, of_rate=of_rate) for k, own in by_type]
            )

        with np.errstate(over="ignore", invalid="ignore"):  # such a proposal is rejected
            self._rates.sweep(of_rate, lambda value: test(value, of_rate=True))
            rate = self._rate(self._rates.value)
            if self._study.has_shares:
                self._shares.sweep(of_share, lambda value: test(value, of_rate=False))
                share = special.expit(self._shares.value)
        self.now = Behaviour(rate, share)

    def _rate(self, value: np.ndarray) -> np.ndarray:
        return np.exp(value + self._log_scale)
