"""Reports that are ranges, as short sums of products of a rate's factor and a share's.

The probability of such a report is a sum over the counts n in its range of P(n | rate) times
P(subset in its range | n, share). The second factor holds no parameter. As a matrix of counts by
shares it has a low rank once the copula has smoothed it, so a few singular vectors carry the sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from vestan.engines.general.grids.nodes import Nodes, fine_points
from vestan.engines.general.inputs.cells import Cells
from vestan.engines.general.inputs.reports import Tables, as_rows, binomial
from vestan.model.components import marginals
from vestan.model.regression.predictors import distinct_rows
from vestan.trial import ranges
from vestan.trial.categories import PARTS
from vestan.trial.limits import MAX_COUNT

_SHARPEST = 3000  # a larger count is resolved no better: its binomial is a step either way
_INTERPOLATED = 0.3  # the step between expected counts, in standard deviations


@dataclass(frozen=True, eq=False)
class Served:
    """The grids, and the parameter values that they serve."""

    log_rates: np.ndarray
    most_days: float  # that a report covers, with all that scales it
    share_nodes: Nodes | None
    shapes: np.ndarray  # points by groups by alpha, beta and gamma
    least_phi: float  # infinite with Poisson reports
    most_phi: float
    step: float
    tolerance: float


def with_ranges(exact: Tables, cells: Cells, ranged: np.ndarray, served: Served) -> Tables:
    n, bounds = len(ranged), cells.bounds
    row, rank, table = (
        np.broadcast_to(exact.cell_row, n).copy(),
        np.ones(n, int),
        np.full(n, -1),
    )
    rows, tables = list(exact.rows), list[np.ndarray]()
    counts = _Counts(cells, served)
    shares, (nodes, mixing) = _Shares(cells, served, counts), _mixing(cells, served, counts)

    # Ranges of about the same size share their singular vectors.
    among = np.flatnonzero(ranged)
    known = bounds[:, 0] == bounds[:, 1]
    size = np.where(known[:, None], -1 - bounds[:, :2], np.round(np.log1p(bounds[:, :2])))
    _, kind = distinct_rows(np.column_stack([cells.group, bounds[:, 2:], size])[among])
    for members in (among[kind == k] for k in range(kind.max() + 1)):
        first = members[0]
        if known[first] and ranges.subset_is_missing(bounds[[first]])[0]:
            continue  # the row of a report of none already says nothing of the share
        within = counts.within(bounds[members, 0].min(), bounds[members, 1].max())
        by_count, own_rows = shares.factorise(bounds[first], within, cells.group[first])
        row[members], rank[members] = len(rows), len(own_rows)
        if known[first]:
            own_rows[:, 4:] *= by_count[within].item()
            own_rows[:, 1] = 0.5
        else:
            example, which = distinct_rows(bounds[members, :2])
            for number, k in enumerate(example):
                table[members[which == number]] = len(tables)
                own = counts.within(*bounds[members[k], :2])
                found = mixing[:, own] @ by_count[own]
                found[np.abs(found[:, 0]) < 1e-6 * served.tolerance * np.abs(found[:, 0]).max()] = 0
                tables += list(found.T)
        rows += list(own_rows)
    return Tables(np.array(rows), row, rank, table, np.array(tables), nodes)


class _Counts:
    """Nodes for a sum over counts: the whole numbers, and far beyond any bound a thinning grid.

    The steps grow smoothly to a Poisson standard deviation, so the sum stays a trapezoid rule.
    """

    def __init__(self, cells: Cells, served: Served) -> None:
        largest = cells.largest_count
        self.whole = int(largest + 8 * np.sqrt(largest) + 150 / served.step)
        self.most_mean = max(3e4 / served.step**4, 2 * self.whole)
        is_open = (cells.bounds[:, 1] == MAX_COUNT).any()
        t = np.arange(
            self.whole + 40 + 2 * np.sqrt(self.most_mean) + 12 if is_open else largest + 1
        )
        ramp = 2 * np.logaddexp(0, (t - self.whole - 40) / 2)
        self.value = np.where(t > self.whole, t + ramp**2 / 4, t)
        self.step = 1 + ramp / 2 * special.expit((t - self.whole - 40) / 2)

    def within(self, low: int, high: int) -> np.ndarray:
        return (self.value >= low) & (self.value <= high)


def _mixing(cells: Cells, served: Served, counts: _Counts) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of delta, and each count's weight in each column of a range's table."""
    end = served.log_rates[-1] + np.log(served.most_days * (2 + 25 / served.least_phi))
    if is_poisson := np.isinf(served.least_phi):  # the table is interpolated between its nodes
        means = [0.0]
        while means[-1] < counts.most_mean and (len(means) < 8 or np.log(means[-4]) < end):
            is_sharp = means[-1] < counts.whole
            gap = np.sqrt(means[-1] + 0.1) if is_sharp else means[-1] - counts.whole * 0.8
            means.append(means[-1] + _INTERPOLATED * served.step * gap)
        nodes = np.column_stack([np.log(means[1:]), np.zeros(len(means) - 1)])
    else:
        lowest = cells.bounds[cells.bounds[:, 0] < cells.bounds[:, 1], 0].min(initial=MAX_COUNT)
        start = np.log(max(lowest, 1)) + np.log(1e-2 * served.tolerance) / max(lowest, 1) ** 0.5
        x = np.linspace(start, max(end, start + 1), 400)
        sharpness = np.exp(x) * (np.exp(x) < 2 * cells.largest_count + 20) + served.most_phi + 4
        wanted = 1.1 * served.step / np.sqrt(sharpness)
        nodes = Nodes(x, wanted, 0.2 * served.step, int(1500 / served.step)).table()
    log_mean = np.minimum(nodes[:, 0], np.log(counts.most_mean))[:, None]
    log_mass = counts.value * log_mean - np.exp(log_mean) - special.gammaln(counts.value + 1)
    weights = np.exp(np.maximum(log_mass, -200)) * counts.step
    if not is_poisson:  # a count of zero has the first column to itself
        weights[:, 0] = 0
    return nodes, np.vstack([counts.value == 0, weights])


class _Shares:
    def __init__(self, cells: Cells, served: Served, counts: _Counts) -> None:
        self._served, self._counts = served, counts
        self._by_rule: dict[tuple[int, ...], np.ndarray] = {}
        if served.share_nodes is not None:
            self._logit, self._basis = fine_points(
                served.share_nodes, min(20 * cells.largest_count + 20, _SHARPEST)
            )
            nodes = served.share_nodes.table()
            self._share = special.expit(nodes[:, 0])
            points = served.shapes[np.unique(np.linspace(0, len(served.shapes) - 1, 5).astype(int))]
            self._kernels = [_kernel(nodes, points[:, g]) for g in range(cells.n_groups)]

    def factorise(
        self, bounds: np.ndarray, within: np.ndarray, group: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factors by count, a column each, and the rows of weights that go with them."""
        if self._served.share_nodes is None:
            return within[:, None].astype(float), np.array([[0.0, 0, 1, 1, 1]])
        weights, (kernel, prior) = self._weights(bounds, within), self._kernels[group]
        importance = np.minimum(self._counts.whole / np.maximum(self._counts.value[within], 1), 1)
        weighted = importance[:, None] * weights
        smoothed = np.hstack([weighted @ (kernel * self._share[:, None] ** k) for k in range(3)])
        smoothed *= np.tile(prior, 3) / (
            np.abs(smoothed).max(axis=0) + 1e-7 * np.abs(smoothed).max()
        )
        vectors, values, _ = np.linalg.svd(smoothed, full_matrices=False)
        vectors = vectors[:, values > self._served.tolerance * values[0]]
        vectors *= np.sign(vectors[:, 0].sum())
        own = vectors.T @ weighted
        mass = np.abs(own[0] * (kernel @ prior**4))
        centre = mass @ self._share / mass.sum()
        spread = np.sqrt(mass @ (self._share - centre) ** 2 / mass.sum())
        by_count = np.zeros((len(within), len(own)))
        by_count[within] = vectors / importance[:, None]
        constant = np.ones(len(own))
        return by_count, as_rows(
            centre * constant, spread * constant, own, 1e-3 * self._served.tolerance
        )

    def _weights(self, bounds: np.ndarray, within: np.ndarray) -> np.ndarray:
        """P(subset in its range | count, share) as a weight per share node, for those counts."""
        found = self._by_rule.setdefault(
            tuple(bounds[2:]), np.full((len(within), len(self._share)), np.nan)
        )
        new = within & np.isnan(found[:, 0])
        count = self._counts.value[new]
        low, high = (
            each.astype(float) for each in ranges.subset_ends(bounds, count.astype(np.int64))
        )
        # Beyond the whole numbers, a bound that is a share takes its mean over nearby counts.
        far = count > self._counts.whole
        low[far] = _mean_end(bounds[2], bounds[3], np.ceil) + count[far] * bounds[3] / PARTS
        high[far] = _mean_end(bounds[4], bounds[5], np.floor) + count[far] * bounds[5] / PARTS
        mass = np.zeros((len(count), len(self._logit)))
        one, several = np.isclose(low, high, rtol=1e-12), high > low + 1e-6
        mass[one] = binomial(count[one], np.minimum(low, count)[one], self._logit)
        mass[several] = _between(low[several], high[several], count[several], self._logit)
        found[new] = mass @ self._basis
        return found[within]


def _mean_end(constant: int, slope: int, rounded: np.ufunc) -> float:
    n = np.arange(PARTS)
    return float(np.mean(rounded((constant + slope * n) / PARTS) - slope * n / PARTS))


def _between(low: np.ndarray, high: np.ndarray, total: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """P(low <= m <= high), from the side on which it is no difference of two numbers near one."""
    low, high, total = low[:, None], high[:, None], total[:, None]
    upper = special.expit(logit) * total > (low + high) / 2
    share = special.expit(np.where(upper, -logit, logit))

    def at_least(k: np.ndarray) -> np.ndarray:
        n = np.broadcast_to(total, k.shape)
        gap = (n * share - k) / (np.sqrt(n * share * (1 - share)) + 4)
        found = ((gap > 0) | (k <= 0)).astype(float)
        near = (np.abs(gap) < 7.5) & (k > 0) & (k < n + 1 - 1e-6)
        found[near] = special.betainc(k[near], (n - k + 1)[near], share[near])
        return found

    return at_least(np.where(upper, total - high, low)) - at_least(
        np.where(upper, total - low, high) + 1
    )


def _kernel(nodes: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each share node's probability given some values of the effect, and how much each matters."""
    effects, columns = np.linspace(-4.5, 4.5, 13), []
    for alpha, beta, gamma in shapes:
        score, slope = np.nan_to_num(
            marginals.SHARE.score_and_slope(nodes[:, 0], alpha, beta), posinf=40, neginf=-40
        )
        step = (slope * nodes[:, 1])[:, None]
        variance = np.maximum(1 - gamma, step**2)
        gap = score[:, None] - np.sqrt(gamma) * effects
        columns.append(step * np.exp(-(gap**2) / (2 * variance)) / np.sqrt(variance))
    return np.hstack(columns), np.tile(np.exp(-(effects**2) / 8), len(shapes))
