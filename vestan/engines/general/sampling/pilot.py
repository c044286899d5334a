"""The posterior mode and its curvature, which place the grids and start the chains."""

from dataclasses import dataclass

import numpy as np

from vestan.engines.cmdstan.evaluator import Evaluator
from vestan.engines.general.grids.quadrature import MAX_LEVEL, NotIntegrable
from vestan.engines.general.target import Target
from vestan.model.guess import rough_point

# Distances are on the unconstrained scale.
_SERVED = 0.7  # how far from their centre the grids are trusted
_NUDGE = 0.02  # the step of the finite differences
_LEAST_CURVATURE = 0.25  # so that no direction has a standard deviation above 2


@dataclass(frozen=True, eq=False)
class Laplace:
    """A normal approximation on the unconstrained scale, and the level of grids it needed."""

    mode: np.ndarray
    covariance: np.ndarray
    level: int

    def draw(self, n: int, rng: np.random.Generator, inflate: float = 1) -> np.ndarray:
        noise = rng.standard_normal((n, len(self.mode)))
        return self.mode + inflate * noise @ np.linalg.cholesky(self.covariance).T

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """Less a constant."""
        offsets = points - self.mode
        return -0.5 * np.sum(offsets * np.linalg.solve(self.covariance, offsets.T).T, axis=1)


def approximate(target: Target, level: int = 0, start: np.ndarray | None = None) -> Laplace:
    """Newton's method, with new grids whenever it leaves the region that they serve."""
    point = target.layout.unconstrain(rough_point(target.study) if start is None else start)
    covariance, is_local = np.eye(len(point)), target.layout.is_local
    if start is None:
        point[is_local] = 0  # where their guides put them
    for _ in range(40):
        around = target.layout.constrain(point + np.array([[0], [-0.2], [0.2]]))
        with target.integrated(target.grids(around, level)).evaluator() as evaluator:
            climbed = _climb(evaluator, point, is_local)
        if climbed is None:
            level += 1
            if level > MAX_LEVEL:
                raise NotIntegrable("the likelihood is not finite on any grid")
            continue
        earlier, (point, covariance) = point, climbed
        if np.abs(point - earlier)[~is_local].max() < _SERVED:
            break
    return Laplace(point, covariance, level)


def _climb(
    evaluator: Evaluator, start: np.ndarray, is_local: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The best point near `start`, and the inverse curvature. None if the grids fail there."""
    point, evaluate = start, evaluator.gradient
    density, gradient = evaluate(point)
    for _ in range(20):
        hessian = _hessian(evaluator, point, gradient, is_local)
        if not (np.isfinite(density) and np.isfinite(hessian).all()):
            return None
        curvatures, axes = np.linalg.eigh(-hessian)
        covariance = axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ axes.T
        step = covariance @ gradient
        if step @ gradient < 0.05:
            break
        step /= max(1, np.abs(step).max() / 1.2)
        for _ in range(8):
            new_density, new_gradient = evaluate(point + step)
            if new_density > density:
                break
            step /= 3
        else:
            break
        point, density, gradient = point + step, new_density, new_gradient
        if np.abs(point - start)[~is_local].max() >= _SERVED:
            break
    return point, (covariance + covariance.T) / 2


def _hessian(
    evaluator: Evaluator, point: np.ndarray, gradient: np.ndarray, is_local: np.ndarray
) -> np.ndarray:
    """By finite differences. Sites are nearly independent given the rest, so one nudge of them all
    gives their curvatures, and the cost does not grow with their number."""

    def slope(direction: np.ndarray) -> np.ndarray:
        density, moved = evaluator.gradient(point + _NUDGE * direction)
        return (moved - gradient) / _NUDGE if np.isfinite(density) else np.nan * moved

    shared, local = np.flatnonzero(~is_local), np.flatnonzero(is_local)
    hessian = np.zeros((len(point), len(point)))
    hessian[shared] = [slope(np.arange(len(point)) == k) for k in shared]
    if len(local):
        signs = is_local * np.resize([1, -1], len(point))
        hessian[local] = hessian[:, local].T
        hessian[local, local] = np.clip((signs * slope(signs))[local], -4, -0.5)
    return (hessian + hessian.T) / 2
