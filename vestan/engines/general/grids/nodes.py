"""Unevenly spaced nodes on which the trapezoid rule still converges exponentially.

The nodes are the images of the whole numbers under a smooth map x(t), so a sum over them is
the trapezoid rule in t, with the weight dx/dt.
"""

import numpy as np
from scipy import integrate, special

SMOOTHING = 1.5
_SUPPORT = 8  # standard deviations beyond which a Gaussian is below rounding
_ORDER = 12  # nodes in each piece of the interpolation that fine_points() relies on
STENCIL = _ORDER / 2 + 2 * SMOOTHING  # the steps on each side that an interpolated value depends on


class Nodes:
    def __init__(
        self,
        x: np.ndarray,
        wanted: np.ndarray,
        growth: float,
        most: int,
        smoothing: float = SMOOTHING,
    ) -> None:
        """Cover `x` with steps of at most `wanted`, which change by `growth` per node at most.
        The map is smoothed by a Gaussian whose sd is `smoothing` nodes."""
        self._smoothing, self._support = smoothing, round(_SUPPORT * smoothing)
        step = np.minimum(
            np.minimum.accumulate(wanted - growth * x) + growth * x,
            np.minimum.accumulate((wanted + growth * x)[::-1])[::-1] - growth * x,
        )
        t = integrate.cumulative_trapezoid(1 / step, x, initial=0)
        self.size = int(np.clip(np.ceil(t[-1]) + 1, 8, most))
        inside = np.interp(np.linspace(0, t[-1], self.size), t, x)
        beyond = np.arange(1, self._support + _ORDER + 1)
        below = inside[0] - (inside[1] - inside[0]) * beyond[::-1]
        above = inside[-1] + (inside[-1] - inside[-2]) * beyond
        self._knots = np.concatenate([below, inside, above])

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x(t) and dx/dt."""
        near = np.rint(t).astype(int)[:, None] + np.arange(-self._support, self._support + 1)
        distance = (near - t[:, None]) / self._smoothing
        weight = np.exp(-0.5 * distance**2) / (self._smoothing * np.sqrt(2 * np.pi))
        knots = self._knots[near + self._support + _ORDER]
        return (weight * knots).sum(axis=1), (weight * distance * knots).sum(
            axis=1
        ) / self._smoothing

    def table(self) -> np.ndarray:
        """One row per node: its value and its step."""
        return np.column_stack(self.at(np.arange(self.size, dtype=float)))


def fine_points(nodes: Nodes, largest_total: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points between the nodes, and each one's weight towards each node.

    A binomial can be far sharper than the step, but it holds no parameter. So it is integrated
    once, on these points, against the Lagrange basis of the nodes. For any smooth f, the weights
    that this gives, times f at the nodes, sum to the integral over t of the binomial times f.
    """
    offsets = np.arange(1 - _ORDER // 2, _ORDER // 2 + 1)
    cells = np.arange(-offsets[-1], nodes.size - offsets[0])
    edges, _ = nodes.at(np.append(cells, cells[-1] + 1).astype(float))
    nearest_half = np.clip(0, edges[:-1], edges[1:])
    precision = largest_total * special.expit(nearest_half) * special.expit(-nearest_half)
    counts = 4 * np.ceil(2 + 0.6 * np.diff(edges) * np.sqrt(precision)).clip(max=250).astype(int)

    rules = {}
    for count in np.unique(counts):
        point, weight = special.roots_sh_legendre(count)
        lagrange = np.ones((count, _ORDER))
        for j, own in enumerate(offsets):
            others = offsets[offsets != own]
            lagrange[:, j] = np.prod((point[:, None] - others) / (own - others), axis=1)
        rules[count] = point, weight[:, None] * lagrange

    t, basis, row = np.empty(counts.sum()), np.zeros((counts.sum(), nodes.size)), 0
    for cell, count in zip(cells, counts, strict=True):
        point, weights = rules[count]
        exists = (cell + offsets >= 0) & (cell + offsets < nodes.size)
        t[row : row + count] = cell + point
        basis[row : row + count, (cell + offsets)[exists]] = weights[:, exists]
        row += count
    return nodes.at(t)[0], basis
