"""Following the ridge to both its ends, and fitting the bends that make it nearly normal.

Where the data say little about phi, the ridge curves, and ends in a long, low shoulder. NUTS then
either mixes slowly, or never finds the shoulder and meets its diagnostics all the same. The
logarithm of a frailty's variance has a long tail too, as has the logit of a p0 that few infections
leave near a bound. They are stretched in the same way.
"""

import dataclasses

import numpy as np
from scipy import integrate, interpolate, optimize, special

from vestan.engines.cmdstan.evaluator import Evaluator
from vestan.engines.general.sampling import pilot
from vestan.engines.general.sampling.bends import N_STEPS, powers, stretched
from vestan.engines.general.target import Target

_SHORT = 0.2  # a balance with a smaller standard deviation has no room to curve
_DEEP = 9  # the fall in log density at which the ridge has ended
_REACH = np.linspace(-8, 8, 9)  # of the balance
_SHARPEST = 5  # of a step of the stretch, per standard deviation


def straightened(target: Target, laplace: pilot.Laplace) -> pilot.Laplace:
    """Sets the target's bends, and returns the approximation on their scale."""
    layout, bends = target.layout, target.layout.bends
    long = {k: at for k, at in enumerate(bends.stretched) if laplace.covariance[at, at] > _SHORT**2}
    if not long:
        return laplace
    along = np.tile(laplace.mode, (len(_REACH), 1))
    along[:, list(long.values())] = _REACH[:, None]
    highest = laplace.mode + 3 * np.sqrt(np.diag(laplace.covariance))
    along[:, bends.tailed] = np.minimum(along, highest)[:, bends.tailed]
    stretches, shears = bends.stretches.copy(), bends.shears.copy()
    grids = target.grids(layout.constrain(along), laplace.level)
    with target.integrated(grids).evaluator() as evaluator:
        for k, at in long.items():
            points, densities = _profile(evaluator, laplace, at)
            if _valley(densities) > 1:  # grids for all the ridges can make a false mode on one
                own = target.grids(layout.constrain(points), laplace.level)
                with target.integrated(own).evaluator() as better:
                    points, densities = _profile(better, laplace, at)
            if len(points) < 5:  # the grids fail nearby
                return laplace
            balance, weight = points[:, at], np.exp((densities - densities.max()) / 8)
            basis = weight[:, None] * np.column_stack([np.ones(len(points)), powers(balance)])
            moved = weight[:, None] * points[:, bends.sheared_by(k)]
            shears[bends.sheared_by(k)] = np.linalg.lstsq(basis, moved, rcond=1e-3)[0][1:].T
            stretches[k] = _stretch(balance, densities)
    mode = layout.constrain(laplace.mode)
    layout.bends = dataclasses.replace(bends, stretches=stretches, shears=shears)
    return pilot.approximate(target, laplace.level, mode)


def ends(target: Target, laplace: pilot.Laplace) -> np.ndarray:
    """Points far along each ridge, which few draws reach and the grids must serve."""
    along = [
        laplace.covariance[k] / laplace.covariance[k, k] ** 0.5
        for k in target.layout.bends.stretched
    ]
    return laplace.mode + np.reshape(
        [z * each for each in along for z in (-3, 3)], (-1, len(laplace.mode))
    )


def _profile(
    evaluator: Evaluator, laplace: pilot.Laplace, at: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best point at each of a rising series of balances, and its log density."""
    slope = laplace.covariance[at] / laplace.covariance[at, at]
    given = laplace.covariance - np.outer(slope, laplace.covariance[at])
    centre, top = _best(evaluator, laplace.mode, given)  # the mode was found on other grids
    found = [(centre, top)]
    for side in (-1, 1):
        point, density, heading = centre, top, slope
        step = side * min(np.sqrt(laplace.covariance[at, at]), 1) * 0.7
        while density > top - _DEEP and abs(point[at]) < 2 * _REACH[-1]:
            earlier = point
            point, density = _best(evaluator, point + step * heading, given)
            if not np.isfinite(density):
                break
            found.append((point, density))
            heading, step = (point - earlier) / step, np.clip(1.2 * step, -1.2, 1.2)
    points, densities = zip(*sorted(found, key=lambda each: each[0][at]), strict=True)
    return np.array(points), np.array(densities)


def _valley(densities: np.ndarray) -> float:
    """The deepest fall between two peaks."""
    left, right = np.maximum.accumulate(densities), np.maximum.accumulate(densities[::-1])[::-1]
    return float(np.max(np.minimum(left, right) - densities))


def _best(evaluator: Evaluator, point: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, float]:
    """Newton's method with the curvature of the mode, which leaves the balance as it is."""
    density, gradient = evaluator.gradient(point)
    damping = 1.0
    for _ in range(8):
        if not np.isfinite(density) or not gradient @ given @ gradient > 0.1:
            break
        moved = point + damping * given @ gradient
        if (new := evaluator.gradient(moved))[0] > density:
            point, (density, gradient) = moved, new
        else:
            damping /= 2
    return point, density


def _stretch(balance: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """The steps that take a normal to the distribution with this log density."""
    fine, z = np.linspace(balance[0], balance[-1], 500), np.linspace(-3.5, 3.5, 71)
    log_density = interpolate.PchipInterpolator(balance, densities)(fine)
    below = integrate.cumulative_trapezoid(special.softmax(log_density), initial=0)
    score = special.ndtri(np.clip(below / below[-1], 1e-5, 1 - 1e-5))

    def unpacked(x: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The centre and sd of the normal, and the steps."""
        sd, (place, sharpness, height) = np.exp(x[1]), x[2:].reshape(3, -1)
        return x[0], sd, np.column_stack([x[0] + sd * place, sharpness / sd, height])

    def misses(x: np.ndarray) -> np.ndarray:
        centre, sd, steps = unpacked(x)
        moved = stretched(centre + sd * z, steps)
        density = np.interp(moved, fine, log_density) + np.log(np.gradient(moved)) + z**2 / 2
        both = [density - density[np.abs(z) < 1].mean(), 2 * (np.interp(moved, fine, score) - z)]
        return (np.array(both) * np.exp(-(z**2) / 6)).ravel()

    low, middle, high = np.interp([-0.5, 0, 0.5], score, fine)
    places, ones = np.linspace(-2.4, 2.4, N_STEPS), np.ones(N_STEPS)
    fitted = optimize.least_squares(
        misses,
        np.r_[middle - 0.25 * N_STEPS, np.log(0.8 * (high - low)), places, 2 * ones, 0.5 * ones],
        bounds=(
            np.r_[-np.inf, -4, -4 * ones, 0.5 * ones, 0 * ones],
            np.r_[np.inf, 3, 4 * ones, _SHARPEST * ones, 20 * ones],
        ),
        ftol=1e-3,
        max_nfev=60,
    )
    return unpacked(fitted.x)[2]
