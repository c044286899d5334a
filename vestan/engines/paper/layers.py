"""The two layers of latent values, log rates and logit shares, with n, m and delta summed out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from vestan.engines.paper.chances import Chances
from vestan.engines.paper.normal import Normal
from vestan.engines.paper.state import State
from vestan.model.components import marginals
from vestan.model.study import Study

Values = Mapping[str, float]
_NEWTON_STEPS = 3


class Point(NamedTuple):
    """A layer's values and their scores, and each interval's log density without the copula."""

    x: np.ndarray
    score: np.ndarray
    log_density: np.ndarray

    def where(self, accepted: np.ndarray, proposed: "Point") -> "Point":
        return Point(*(np.where(accepted, *pair) for pair in zip(proposed, self, strict=True)))


class Layer(ABC):
    """One layer given the other, and given the chances per contact."""

    family: marginals.Marginal
    correlation: str

    def __init__(self, state: State, chance: Chances) -> None:
        self.state, self.study, self._chance = state, state.study, chance

    def at(self, x: np.ndarray, values: Values) -> Point:
        shapes = self._shapes(values)
        log_density = self.family.log_density(x, *shapes) + self._log_likelihood(x, values)
        return Point(x, self.family.score(x, *shapes), log_density)

    def per_subject(self, point: Point, values: Values) -> np.ndarray:
        """The log density with the copula."""
        copula = self.state.log_copula(point.score, values.get(self.correlation, 0.0))
        return self.state.per_subject(point.log_density) + copula

    @abstractmethod
    def current(self) -> Point: ...

    @abstractmethod
    def keep(self, point: Point) -> None: ...

    @abstractmethod
    def normal(self, values: Values) -> Normal:
        """It must not depend on the layer's own values, or no move that uses it is reversible."""

    @abstractmethod
    def _log_likelihood(self, x: np.ndarray, values: Values) -> np.ndarray: ...

    def _shapes(self, values: Values) -> list[np.ndarray]:
        return [self.state.by_interval(kind, values) for kind in self.family.kinds]

    def _matching(
        self, values: Values, prior: tuple[np.ndarray, ...], posterior: tuple[np.ndarray, ...]
    ) -> Normal:
        """The normal that has a conjugate posterior's mean and variance, if uncorrelated."""
        (mean, variance), (centre, spread) = prior, posterior
        weight, pull = 1 / spread - 1 / variance, centre / spread - mean / variance
        return Normal(self.state, mean, variance, values.get(self.correlation, 0.0), weight, pull)


class Rates(Layer):
    correlation = "rho"

    def __init__(self, state: State, chance: Chances) -> None:
        super().__init__(state, chance)
        self.family = marginals.RATES[self.study.model.rate]
        self._parts = split(self.study.days, state.logit_share)

    def current(self) -> Point:
        return self.at(self.state.log_rate, self.state.values)

    def keep(self, point: Point) -> None:
        self.state.log_rate, self.state.rate_score = point.x, point.score

    def normal(self, values: Values) -> Normal:
        n, days, phi = self.study.contacts, self.study.days, values.get("phi", np.inf)
        infected = self.study.outcome > 0  # which tells about as much as one more contact
        if self.study.model.rate == "gamma":
            shape, scale = self._shapes(values)
            worth = 1 / (1 + n / phi)  # of an overdispersed count, beside a Poisson one
            return self._matching(
                values,
                _log_gamma_moments(shape, 1 / scale),
                _log_gamma_moments(shape + worth * n + infected, 1 / scale + worth * days),
            )
        mu, sigma2 = self._shapes(values)
        x = np.log((n + 0.5) / days)
        for _ in range(_NEWTON_STEPS):
            mean = np.exp(x) * days
            fitted = mean * (1 + n / phi) / (1 + mean / phi)
            weight = fitted / (1 + mean / phi)
            pull = n + infected - fitted + weight * x
            found = Normal(self.state, mu, sigma2, values.get("rho", 0.0), weight, pull)
            x = found.mean
        return found

    def _log_likelihood(self, x: np.ndarray, values: Values) -> np.ndarray:
        n, rate, (inside, outside) = self.study.contacts, np.exp(x), self._parts
        total = n * x + log_outcomes(self.study, self._chance, rate * inside, rate * outside)
        if (phi := values.get("phi")) is None:
            return total - rate * self.study.days
        total += special.gammaln(n + phi) - (n + phi) * np.log(rate * self.study.days + phi)
        return total + (phi * np.log(phi) - special.gammaln(phi))


class Shares(Layer):
    family, correlation = marginals.SHARE, "gamma"

    def current(self) -> Point:
        return self.at(self.state.logit_share, self.state.values)

    def keep(self, point: Point) -> None:
        self.state.logit_share, self.state.share_score = point.x, point.score

    def normal(self, values: Values) -> Normal:
        study, (alpha, beta) = self.study, self._shapes(values)
        inside = study.subset + (study.outcome > 0) * study.model.traits.only_subset_infects
        return self._matching(
            values,
            _logit_beta_moments(alpha, beta),
            _logit_beta_moments(alpha + inside, beta + study.contacts - study.subset),
        )

    def _log_likelihood(self, x: np.ndarray, values: Values) -> np.ndarray:
        study = self.study
        total = study.contacts * special.log_expit(x) - (study.contacts - study.subset) * x
        return total + log_outcomes(study, self._chance, *split(self.state.expected(), x))


def split(total: np.ndarray, logit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts inside and outside the subset."""
    return total * special.expit(logit), total * special.expit(-logit)


def log_outcomes(
    study: Study, chance: Chances, inside: np.ndarray, outside: np.ndarray
) -> np.ndarray:
    """Each interval's, given its expected contacts inside and outside the subset."""
    total, rows = -inside * chance.inside - outside * chance.outside, study.outcome.nonzero()[0]
    spared = -inside[rows] * chance.spared[rows]
    total[rows] = spared + np.log(-np.expm1(total[rows] - spared))
    return total


def _log_gamma_moments(shape: np.ndarray, rate: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """The mean and the variance, roughly: SciPy's exact ones are far slower."""
    return np.log((shape + 0.5) / rate) - 1 / shape, 1 / shape**2 + 1 / (shape + 0.6)


def _logit_beta_moments(alpha: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, ...]:
    first, second = _log_gamma_moments(alpha, 1), _log_gamma_moments(beta, 1)
    return first[0] - second[0], first[1] + second[1]
