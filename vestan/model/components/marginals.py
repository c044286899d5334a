"""The distributions of the log rate and the logit share, and their normal scores, in SciPy.

Logs and logits are used because small shape parameters put mass where a rate or share underflows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

_Function = Callable[..., Any]
# Below exp(-40), the first term of a distribution function's series is exact to rounding.
_FAR = -40


@dataclass(frozen=True)
class Marginal:
    """Each function takes an array and the parameters named in `kinds`; the last two only those."""

    kinds: tuple[str, ...]
    log_density: _Function
    score: _Function  # of a value
    value: _Function  # of a score
    mean: _Function  # of the rate or share itself
    bulk: _Function  # a centre and a width that place its nodes

    def score_and_slope(self, x: np.ndarray, *parameters: Any) -> tuple[np.ndarray, np.ndarray]:
        """Both may be infinite or missing far in the tails."""
        with np.errstate(all="ignore"):
            score = self.score(x, *parameters)
            return score, np.sqrt(2 * np.pi) * np.exp(
                self.log_density(x, *parameters) + score**2 / 2
            )


def _normal_log_density(x: np.ndarray, mu: Any, sigma2: Any) -> np.ndarray:
    return -((x - mu) ** 2 / sigma2 + np.log(2 * np.pi * sigma2)) / 2


def _gamma_log_density(x: np.ndarray, shape: Any, scale: Any) -> np.ndarray:
    return shape * (x - np.log(scale)) - np.exp(x) / scale - special.gammaln(shape)


def _gamma_score(x: np.ndarray, shape: Any, scale: Any) -> np.ndarray:
    log_x, shape = np.broadcast_arrays(x - np.log(scale), shape)
    score = special.ndtri(special.gammainc(shape, np.exp(log_x)))
    if (high := score > 3).any():
        score[high] = -special.ndtri(special.gammaincc(shape[high], np.exp(log_x[high])))
    if (far := log_x < _FAR).any():
        score[far] = special.ndtri_exp(shape[far] * log_x[far] - special.gammaln(shape[far] + 1))
    return score


def _gamma_value(score: np.ndarray, shape: Any, scale: Any) -> np.ndarray:
    score, shape = np.broadcast_arrays(score, shape)
    log_x = (special.log_ndtr(score) + special.gammaln(shape + 1)) / shape
    high = score > 3
    low = ~high & (log_x > _FAR)
    log_x[low] = np.log(special.gammaincinv(shape[low], special.ndtr(score[low])))
    log_x[high] = np.log(special.gammainccinv(shape[high], special.ndtr(-score[high])))
    return log_x + np.log(scale)


def _beta_log_density(y: np.ndarray, alpha: Any, beta: Any) -> np.ndarray:
    return (alpha + beta) * special.log_expit(y) - beta * y - special.betaln(alpha, beta)


def _from_nearer_end(lower: np.ndarray, alpha: Any, beta: Any) -> tuple[np.ndarray, ...]:
    """Mirror the upper part, so that a small probability is never one less a large one."""
    return np.where(lower, 1, -1), np.where(lower, alpha, beta), np.where(lower, beta, alpha)


def _beta_score(y: np.ndarray, alpha: Any, beta: Any) -> np.ndarray:
    sign, near, other = _from_nearer_end(y < np.log((alpha + 1) / (beta + 1)), alpha, beta)
    y = sign * y
    score = special.ndtri(special.betainc(near, other, special.expit(y)))
    if (far := y < _FAR).any():
        near, other = near[far], other[far]
        score[far] = special.ndtri_exp(near * y[far] - np.log(near) - special.betaln(near, other))
    return sign * score


def _beta_value(score: np.ndarray, alpha: Any, beta: Any) -> np.ndarray:
    pivot = special.ndtri(special.betainc(alpha, beta, (alpha + 1) / (alpha + beta + 2)))
    sign, near, other = _from_nearer_end(score < pivot, alpha, beta)
    score = sign * score
    y = (special.log_ndtr(score) + np.log(near) + special.betaln(near, other)) / near
    inner = y > _FAR
    y[inner] = special.logit(
        special.betaincinv(near[inner], other[inner], special.ndtr(score[inner]))
    )
    return sign * y


def _components(mu: Any, sigma2: Any, weight: Any, separation: Any, ratio: Any) -> list[Any]:
    """The weight, mean and sd of two normals, whose mixture has the mean mu and variance sigma2."""
    gap = np.sqrt(separation * sigma2 / (weight * (1 - weight)))
    sd = np.sqrt((1 - separation) * sigma2 / (1 - weight + weight * ratio**2))
    return [(1 - weight, mu - weight * gap, sd), (weight, mu + (1 - weight) * gap, ratio * sd)]


def _mixture_log_density(x: np.ndarray, *shapes: Any) -> np.ndarray:
    return np.logaddexp(
        *(np.log(w) + _normal_log_density(x, m, sd**2) for w, m, sd in _components(*shapes))
    )


def _mixture_score(x: np.ndarray, *shapes: Any) -> np.ndarray:
    below, above = (
        np.logaddexp(
            *(
                np.log(w) + special.log_ndtr(side * (x - m) / sd)
                for w, m, sd in _components(*shapes)
            )
        )
        for side in (1, -1)
    )
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def _mixture_value(score: np.ndarray, *shapes: Any) -> np.ndarray:
    """By bisection between the components' own quantiles."""
    low, high = np.sort([m + sd * score for _, m, sd in _components(*shapes)], axis=0)
    for _ in range(40):
        middle = (low + high) / 2
        short = _mixture_score(middle, *shapes) < score
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


RATES = {
    "lognormal": Marginal(
        ("mu", "sigma2"),
        _normal_log_density,
        lambda x, mu, sigma2: (x - mu) / np.sqrt(sigma2),
        lambda score, mu, sigma2: mu + np.sqrt(sigma2) * score,
        lambda mu, sigma2: np.exp(mu + sigma2 / 2),
        lambda mu, sigma2: (mu, np.sqrt(sigma2)),
    ),
    "gamma": Marginal(
        ("rate_shape", "rate_scale"),
        _gamma_log_density,
        _gamma_score,
        _gamma_value,
        lambda shape, scale: shape * scale,
        lambda shape, scale: (np.log((shape + 1) * scale), 1 / np.sqrt(shape + 1)),
    ),
    "mixture": Marginal(
        ("mu", "sigma2", "mixture_weight", "mixture_separation", "mixture_ratio"),
        _mixture_log_density,
        _mixture_score,
        _mixture_value,
        lambda *shapes: sum(w * np.exp(m + sd**2 / 2) for w, m, sd in _components(*shapes)),
        lambda mu, sigma2, *_: (mu, np.sqrt(sigma2)),
    ),
}
SHARE = Marginal(
    ("alpha", "beta"),
    _beta_log_density,
    _beta_score,
    _beta_value,
    lambda a, b: a / (a + b),
    lambda a, b: (np.log((a + 1) / (b + 1)), np.sqrt(1 / (a + 1) + 1 / (b + 1))),
)
