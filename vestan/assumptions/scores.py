"""A score's tail probability, by the saddlepoint approximation.

Infections are few and some subjects weigh far more than others, so normal tails would be too thin.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from vestan.assumptions.catalogue import Change, Check

# A direction that keeps less of its variance than this is one that the parameters already follow.
_ABSORBED = 0.02
_MOST_TILT = 200.0  # in units of the largest term


class Score(NamedTuple):
    """Of one direction of departure, scaled so that the check's own `departure` is 1."""

    check: Check
    z: float  # the normal deviate with the same tail probability
    reach: float  # what that departure would add to z
    main: bool = True  # whether the check's power is judged by it
    arm: str = ""  # these two complete the check's findings
    measure: str = ""
    changes: tuple[Change, ...] = ()  # to advise besides the check's own


def beyond(basis: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
    """The coefficients of its regression on the columns, or None if they explain it."""
    gram = basis.T @ basis
    size = np.sqrt(np.diag(gram)).clip(min=1e-150)
    inverse = np.linalg.pinv(gram / size / size[:, None], 1e-8, hermitian=True)
    found = inverse @ (basis.T @ direction / size) / size
    left = np.sum((direction - basis @ found) ** 2)
    return found if left > _ABSORBED * np.sum(direction**2) + 1e-12 else None


def deviate(
    total: float,
    values: np.ndarray,
    chances: np.ndarray,
    times: float = 1,
    trials: np.ndarray | float = 1,
) -> float:
    """Barndorff-Nielsen's r* for a sum of independent terms with mean zero.

    Each column of `values` and `chances` is the distribution of a term, which occurs `times` in
    each of its `trials`.
    """
    unit = np.abs(values).max()
    total, values = total / unit / times, values / unit

    def tilted(t: float) -> tuple[float, float, float]:
        weights = chances * np.exp(t * values)
        mass = weights.sum(axis=0)
        weights /= mass
        mean = (weights * values).sum(axis=0)
        variance = (weights * (values - mean) ** 2).sum(axis=0)
        return np.sum(trials * np.log(mass)), np.sum(trials * mean), np.sum(trials * variance)

    variance = tilted(0)[2]
    normal = total * np.sqrt(times / variance)
    if abs(normal) < 0.05:
        return float(normal)
    t = np.clip(total / variance, -_MOST_TILT, _MOST_TILT)
    while (short := (total - tilted(t)[1]) * total > 0) and abs(t) < _MOST_TILT:
        t = np.clip(2 * t, -_MOST_TILT, _MOST_TILT)
    if not short:
        t = optimize.brentq(lambda t: tilted(t)[1] - total, 0, t, rtol=1e-5)
    log_mass, _, variance = tilted(t)
    root = np.sign(t) * np.sqrt(2 * times * max(t * total - log_mass, 1e-12))
    # Near the end of the sum's range the correction diverges, and Chernoff's bound is the limit.
    bound = abs(special.ndtri_exp(-(root**2) / 2)) if root**2 > 2 * np.log(2) else 0
    ratio = abs(t) * np.sqrt(times * variance) / abs(root)
    corrected = abs(root) + np.log(max(ratio, 1e-300)) / abs(root)
    return float(np.sign(t) * max(corrected, bound)) if abs(root) > 1 else float(root)
