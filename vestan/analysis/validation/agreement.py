"""Testing whether two autocorrelated samples come from one distribution.

Both are replaced by the normal scores of their pooled ranks. Then each comparison is of two
means of a light-tailed quantity, whose Monte Carlo error is trustworthy even for an odds ratio
or a phi with a long tail, and a shift is in posterior standard deviations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from vestan.results.arviz_support import ess_of_mean

FALSE_ALARMS = 0.01  # over all parameters and comparisons together
LEAST_ESS = 100
COMPARISONS = ("mean", "spread", "lower_tail", "upper_tail")
AGREE, DISAGREE, TOO_FEW = "agree", "disagree", "too few effective draws to tell"

_TAIL = 0.05
_POWER = 0.9
_ESS_PER_DEGREE_OF_FREEDOM = 5  # a Monte Carlo error is itself estimated from few draws


@dataclass(frozen=True)
class Agreement:
    verdict: str
    ess: tuple[float, float]
    shift: float  # B less A, in standard deviations
    detectable: float  # the shift that would be found 9 times in 10
    # Each comparison's difference as a share of its limit: beyond 1 or -1 is a disagreement.
    relative: dict[str, float]


def assess(a: np.ndarray, b: np.ndarray, n_parameters: int) -> Agreement:
    """`a` and `b` are chains by iterations."""
    ranks = stats.rankdata(np.concatenate([a.ravel(), b.ravel()]))
    pooled = special.ndtri((ranks - 0.375) / (len(ranks) + 0.25))
    sides = [
        _moments(z.reshape(x.shape))
        for z, x in zip(np.split(pooled, [a.size]), (a, b), strict=True)
    ]
    (means_a, variances_a, ess_a), (means_b, variances_b, ess_b) = sides

    errors_a, errors_b = variances_a / ess_a, variances_b / ess_b
    error = np.sqrt(errors_a + errors_b) + 1e-12
    # Welch's degrees of freedom, and Bonferroni's share of the false alarms.
    freedom = (
        error**4 / (errors_a**2 / ess_a + errors_b**2 / ess_b + 1e-48) / _ESS_PER_DEGREE_OF_FREEDOM
    )
    limit = stats.t.isf(
        FALSE_ALARMS / (2 * len(COMPARISONS) * n_parameters), np.maximum(freedom, 1)
    )
    relative = (means_b - means_a) / (limit * error)

    ess = (float(ess_a[0]), float(ess_b[0]))
    verdict = (
        DISAGREE if np.abs(relative).max() > 1 else AGREE if min(ess) >= LEAST_ESS else TOO_FEW
    )
    sd = np.sqrt((variances_a[0] + variances_b[0]) / 2) + 1e-12
    return Agreement(
        verdict=verdict,
        ess=ess,
        shift=float((means_b[0] - means_a[0]) / sd),
        detectable=float((limit[0] + special.ndtri(_POWER)) * error[0] / sd),
        relative=dict(zip(COMPARISONS, relative.tolist(), strict=True)),
    )


def _moments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each comparison's estimate, its variance per effective draw, and its effective draws."""
    cut = special.ndtri(_TAIL)
    deviation = np.abs(z - np.median(z))
    series = [z, deviation, (z < cut).astype(float), (z > -cut).astype(float)]
    ess = np.array([ess_of_mean(each) if np.ptp(each) else np.inf for each in series])
    ess[0] = ess[0] if np.isfinite(ess[0]) else 1  # a chain that never moved
    # A chain that has yet to visit a tail looks well mixed there, so the mean's ESS is a cap.
    ess = np.minimum(ess, min(ess[0], z.size))
    # These scales keep the variance the same whatever the spread or the tail's share.
    spread = deviation.mean() + 1e-9
    tails = [
        np.arcsin(np.sqrt((each.mean() * n + 0.375) / (n + 0.75)))
        for each, n in zip(series[2:], ess[2:], strict=True)
    ]
    estimates = np.array([z.mean(), np.log(spread), -tails[0], tails[1]])
    variances = np.array([z.var(), max(deviation.var() / spread**2, np.pi / 2 - 1), 0.25, 0.25])
    return estimates, variances, ess
