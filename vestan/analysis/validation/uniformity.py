"""An exact test that ranks are uniform, with simultaneous bands for their ECDF.

The statistic is the smallest pointwise binomial p-value along the ECDF. Its null distribution
comes from following the ECDF as a Markov chain, one rank at a time.
"""

import numpy as np
from scipy import stats


def counts_below(ranks: np.ndarray, n_ranks: int) -> np.ndarray:
    """How many ranks are at most 0, 1, and so on to n_ranks - 2."""
    return np.cumsum(np.bincount(ranks, minlength=n_ranks))[:-1]


def p_value(ranks: np.ndarray, n_ranks: int) -> float:
    """The chance that uniform ranks from 0 to n_ranks - 1 stray at least as far."""
    pointwise = _pointwise(len(ranks), n_ranks)
    smallest = pointwise[np.arange(n_ranks - 1), counts_below(ranks, n_ranks)].min()
    return _chance_of_leaving(pointwise > smallest * (1 + 1e-9))


def band(n: int, n_ranks: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on counts_below() that uniform ranks leave with a chance of at most `level`."""
    pointwise = _pointwise(n, n_ranks)
    low, high = level / n_ranks, level
    for _ in range(12):
        middle = np.sqrt(low * high)
        low, high = (
            (low, middle) if _chance_of_leaving(pointwise > middle) > level else (middle, high)
        )
    inside = pointwise > low
    return inside.argmax(axis=1), n - inside[:, ::-1].argmax(axis=1)


def _pointwise(n: int, n_ranks: int) -> np.ndarray:
    counts, share = np.arange(n + 1), np.arange(1, n_ranks)[:, None] / n_ranks
    return 2 * np.minimum(stats.binom.cdf(counts, n, share), stats.binom.sf(counts - 1, n, share))


def _chance_of_leaving(inside: np.ndarray) -> float:
    """Multinomial counts are independent Poisson counts, given their total."""
    n_ranks, n = inside.shape[0] + 1, inside.shape[1] - 1
    counts = np.arange(n + 1)
    step, mass, left = stats.poisson.pmf(counts, n / n_ranks), (counts == 0).astype(float), 0.0
    remaining = n * np.arange(n_ranks - 1, 0, -1)[:, None] / n_ranks
    for allowed, completing in zip(inside, stats.poisson.pmf(n - counts, remaining), strict=True):
        mass = np.convolve(mass, step)[: n + 1]
        left += mass[~allowed] @ completing[~allowed]
        mass *= allowed
    return min(float(left / stats.poisson.pmf(n, n)), 1.0)
