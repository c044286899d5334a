"""Direct draws of the true counts n and m, and of delta."""

from collections.abc import Callable

import numpy as np
from scipy import special

from vestan.engines.paper.chances import chances
from vestan.engines.paper.state import State

# Below this, the difference of two distribution functions has lost too many digits to invert.
_RARE = 1e-9


def update_n(state: State) -> None:
    """n given m. The appendix's q leave out the prevalence, which chances() includes."""
    chance = chances(state.study, state.values)
    mean = np.exp(state.log_rate + special.log_expit(-state.logit_share)) * state.study.days
    rest = state.rng.poisson(mean * (1 - chance.outside))
    rows = np.flatnonzero((state.study.outcome > 0) & (chance.outside > 0))
    if len(rows):
        mean, outside = mean[rows], chance.outside[rows]
        log_escape = special.xlog1py(state.m[rows], -chance.inside[rows]) - mean * outside
        uniform = state.rng.random(len(rows))
        found = _smallest(
            lambda k: outside_cdf(k, mean, outside, log_escape) >= uniform,
            np.ceil(mean + 9 * np.sqrt(mean) + 20),
        )
        # If infection was all but impossible, one contact caused it and the others are as usual.
        alone = (-log_escape < _RARE) & (state.m[rows] == 0)
        rest[rows] = np.where(alone, 1 + rest[rows], found)
    state.n = state.m + rest


def outside_cdf(
    k: np.ndarray, mean: np.ndarray, chance: np.ndarray, log_escape: np.ndarray
) -> np.ndarray:
    """Equation 11, for k = n - m. The paper misprints n for k in both Poisson terms."""
    escaping = np.exp(log_escape) * special.pdtr(k, mean * (1 - chance))
    return (special.pdtr(k, mean) - escaping) / -np.expm1(log_escape)


def update_m(state: State) -> None:
    """m given n: equation 12, with the first term also thinned when typing spares a subtype."""
    chance = chances(state.study, state.values)
    inside, outside = special.expit(state.logit_share), special.expit(-state.logit_share)
    escaping = inside * (1 - chance.inside)
    state.m = state.rng.binomial(state.n, escaping / (escaping + outside * (1 - chance.outside)))
    rows = np.flatnonzero(state.study.outcome)
    if len(rows) == 0:
        return
    n, inside, outside = state.n[rows], inside[rows], outside[rows]
    spared = 1 - inside * chance.spared[rows]
    hit = inside * (chance.inside - chance.spared)[rows] + outside * chance.outside[rows]
    log_escape = special.xlog1py(n, -hit / spared)
    first = np.minimum(inside * (1 - chance.spared[rows]) / spared, 1)
    second = np.minimum(escaping[rows] / (spared - hit), 1)
    uniform = state.rng.random(len(rows))

    def reached(k: np.ndarray) -> np.ndarray:
        cdf = special.bdtr(k, n, first) - np.exp(log_escape) * special.bdtr(k, n, second)
        return cdf >= uniform * -np.expm1(log_escape)

    state.m[rows] = _smallest(reached, n)
    if (rare := -log_escape < _RARE).any():  # one contact infected, and the others are as usual
        was_inside = uniform * hit >= outside * chance.outside[rows]
        state.m[rows[rare]] = (was_inside + state.rng.binomial(n - 1, second))[rare]


def update_delta(state: State) -> None:
    phi, expected = state.values["phi"], state.log_rate + np.log(state.study.days)
    log_scale = -np.logaddexp(0, np.log(phi) - expected)
    state.log_delta = state.log_gamma_draw(state.study.contacts + phi) + log_scale


def _smallest(reached: Callable[[np.ndarray], np.ndarray], most: np.ndarray) -> np.ndarray:
    """Binary search for the smallest count at which a distribution function reaches its target."""
    low, high = np.zeros(len(most), dtype=np.int64), most.astype(np.int64)
    while (searching := low < high).any():
        middle = (low + high) // 2
        enough = reached(middle)
        high = np.where(enough, middle, high)
        low = np.where(searching & ~enough, middle + 1, low)
    return low
