"""Measuring numerical error, by evaluating the log density again with better numerics."""

import numpy as np

from vestan.engines.cmdstan.nuts import spaced
from vestan.engines.cmdstan.program import Program
from vestan.engines.general.grids.quadrature import (
    MAX_LEVEL,
    NotIntegrable,
    Quadrature,
    is_approximate,
)
from vestan.engines.general.target import Target

CHECKED_DRAWS = 24
LEVELS_FINER = 2
# Grids are chosen well inside the limit, so that the check after sampling seldom forces a refit.
_AIM = 0.007


def error_between(used: Program, better: Program, free: np.ndarray) -> float:
    """The spread of the difference in log density: a constant error does not matter."""
    with used.evaluator() as first, better.evaluator() as second, np.errstate(invalid="ignore"):
        differences = first.log_densities(free) - second.log_densities(free)
    return float(np.std(differences, ddof=1)) if np.isfinite(differences).all() else np.inf


def integration_error(target: Target, used: Program, level: int, points: np.ndarray) -> float:
    finer = target.integrated(target.grids(points, level + LEVELS_FINER))
    return error_between(used, finer, target.layout.unconstrain(points))


def envelope(target: Target, points: np.ndarray) -> np.ndarray:
    """The most extreme draws and some typical ones, pushed out to allow for unseen tails."""
    free = target.layout.unconstrain(points)
    shared = free[:, ~target.layout.is_local]
    extremes = free[np.unique([shared.argmin(axis=0), shared.argmax(axis=0)])]
    middle = np.median(free, axis=0)
    chosen = np.vstack([extremes, spaced(free, 8)])
    return target.layout.constrain(middle + 1.1 * (chosen - middle))


def adequate_grids(
    target: Target, served: np.ndarray, checked: np.ndarray, lowest: int
) -> tuple[Quadrature, int]:
    """The coarsest grids for the points `served` that are accurate at the points `checked`."""
    for level in range(lowest, MAX_LEVEL + 1):
        quadrature = target.grids(served, level)
        if (
            not is_approximate(target.study)
            or integration_error(target, target.integrated(quadrature), level, checked) <= _AIM
        ):
            return quadrature, level
    raise NotIntegrable("the finest grids are not accurate enough")
