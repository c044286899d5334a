"""Measuring the error of the integrated form, by evaluating it again on finer, wider grids."""

import numpy as np

from vestan.engines.stan.quadrature import MAX_LEVEL, NotIntegrable, Quadrature, design
from vestan.engines.stan.target import Target

CHECKED_DRAWS = 24
_LEVELS_FINER = 2
# Grids are chosen well inside the limit, so that the check after sampling seldom forces a refit.
_AIM = 0.007


def spread_of(differences: np.ndarray) -> float:
    """A constant error in the log posterior does not matter, so only its spread counts."""
    return float(np.std(differences, ddof=1)) if np.isfinite(differences).all() else np.inf


def integration_error(
    target: Target, quadrature: Quadrature, level: int, points: np.ndarray
) -> float:
    """The standard deviation, over `points`, of the error in the log posterior."""
    free = target.layout.unconstrain(points)
    finer = design(target.study, points, level + _LEVELS_FINER)
    with (
        target.integrated(quadrature).evaluator() as used,
        target.integrated(finer).evaluator() as reference,
        np.errstate(invalid="ignore"),
    ):
        return spread_of(used.log_densities(free) - reference.log_densities(free))


def adequate_grids(
    target: Target, served: np.ndarray, checked: np.ndarray, lowest: int
) -> tuple[Quadrature, int]:
    """The coarsest grids for the points `served` that are accurate at the points `checked`."""
    for level in range(lowest, MAX_LEVEL + 1):
        quadrature = design(target.study, served, level)
        if (
            not target.study.has_rates
            or integration_error(target, quadrature, level, checked) <= _AIM
        ):
            return quadrature, level
    raise NotIntegrable("the finest grids are not accurate enough")
