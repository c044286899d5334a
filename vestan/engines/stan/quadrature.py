"""Choosing the grids of the integrated form. docs/numerics.md explains the rules.

The grids are data, fixed during a run. They are made fine and wide enough for each of a set of
parameter points. The constants here only set the cost: accuracy.py measures the error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from vestan.engines.stan.layout import Layout
from vestan.engines.stan.nodes import Nodes
from vestan.engines.stan.range_reports import Served, with_ranges
from vestan.engines.stan.reports import Reports, exact_reports
from vestan.model import marginals
from vestan.model.study import Study

# Steps, in standard deviations of the narrowest factor, at level 0.
_SUMMED = 1.45  # the trapezoid rule
_INTERPOLATED = 0.52  # a factor that is interpolated, or deblurred
_GROWTH = 0.375

MAX_LEVEL = 5


class NotIntegrable(Exception):
    """No grids are accurate enough. The message completes "... as"."""


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The fields are those of stan/blocks/data.stan."""

    rate_nodes: np.ndarray
    rate_effects: np.ndarray
    share_nodes: np.ndarray
    share_effects: np.ndarray
    reports: Reports
    tolerance: float

    def sizes(self) -> dict[str, int]:
        names = ("rate_nodes", "rate_effects", "share_nodes", "share_effects")
        return {name: len(getattr(self, name)) for name in names}


_ONE_NODE, _ONE_EFFECT = np.array([[0.0, 1.0]]), np.zeros(1)
NO_QUADRATURE = Quadrature(
    _ONE_NODE,
    _ONE_EFFECT,
    _ONE_NODE,
    _ONE_EFFECT,
    Reports(np.array([[0.0, 0, 1, 1, 1]]), np.array(0)),
    1.0,
)


@dataclass(frozen=True)
class _Level:
    """Each level has finer steps, wider grids and a smaller tolerance than the one before."""

    number: int

    @property
    def step(self) -> float:
        return 1.25**-self.number

    @property
    def reach(self) -> float:  # in normal scores
        return 5.4 + 0.6 * self.number

    @property
    def tolerance(self) -> float:
        return 1.5e-5 * 10 ** (-0.75 * self.number)

    @property
    def most_nodes(self) -> int:
        return int(300 / self.step)


def design(study: Study, points: np.ndarray, level: int) -> Quadrature:
    """Grids that serve every row of `points`."""
    if not study.has_rates:
        return NO_QUADRATURE
    layout, fineness = Layout(study), _Level(level)
    n_groups = len(study.groups)

    def column(kind: str, absent: float = 0) -> np.ndarray:
        """One row for each point and group."""
        values = layout.of_kind(kind, points)
        if values.size == 0 or (kind in ("rho", "gamma") and len(study.days) == study.n_subjects):
            values = np.full((len(points), 1), absent)
        return np.broadcast_to(values, (len(points), n_groups)).reshape(-1, 1)

    first, second = map(column, marginals.RATES[study.model.rate].kinds)
    rates = _rate_grids(study, first, second, column("phi", np.inf), column("rho"), fineness)
    nodes, table, effects, shapes = None, _ONE_NODE, _ONE_EFFECT, np.empty((0, n_groups, 3))
    if study.has_shares:
        alpha, beta, gamma = column("alpha"), column("beta"), column("gamma")
        nodes, effects = _share_grids(study, alpha, beta, gamma, fineness)
        table, shapes = nodes.table(), np.hstack([alpha, beta, gamma]).reshape(-1, n_groups, 3)
    reports = exact_reports(study, nodes, fineness.tolerance)
    if study.inexact.any():
        phi = column("phi", np.inf)
        served = Served(
            rates[0][:, 0], nodes, shapes, phi.min(), phi.max(), fineness.step, fineness.tolerance
        )
        reports = with_ranges(reports, study, served)
    return Quadrature(*rates, table, effects, reports, fineness.tolerance)


def _rate_grids(
    study: Study,
    first: np.ndarray,
    second: np.ndarray,
    phi: np.ndarray,
    rho: np.ndarray,
    level: _Level,
) -> tuple[np.ndarray, np.ndarray]:
    scores = marginals.RATES[study.model.rate].score_and_slope
    if study.model.rate == "lognormal":
        centre, width = first, np.sqrt(second)
    else:
        centre, width = np.log((first + 1) * second), 1 / np.sqrt(first + 1)
    x = _candidates(centre, width)
    x = x[x < 300]
    score, slope = scores(x, first, second)

    # An outlying report can put a rate, and its subject's effect, beyond the usual reach.
    days, largest = study.report_days, study.largest_count
    margin = 3 * np.sqrt(study.contacts + 1)
    highest = np.log(((study.contacts + margin) / days).max())
    lowest = np.log((np.maximum(study.contacts - margin, 1) / days).min())
    extremes = np.nan_to_num(scores(np.array([lowest, highest]), first, second)[0])
    farthest = level.reach + np.where(np.isinf(phi), 24, np.minimum(phi, 24))
    below = np.clip(1 - extremes[:, :1], level.reach, farthest)
    above = np.clip(1 + extremes[:, 1:], level.reach, farthest)
    relevant = (score > -below) & (score < above)
    most = largest + 2 * level.reach * (np.sqrt(largest) + 4)
    unbounded = np.isfinite(phi) | (study.bounds[:, 1].max() > largest)
    possible = relevant & (unbounded | (x < np.log(most / days.min())))
    relevant = possible if possible.sum() > 50 else relevant

    with np.errstate(all="ignore"):
        expected = np.minimum(np.exp(x) * days.max(), most)
        # Beyond every count that is named, only the outcome and an open range depend on the rate.
        beyond = np.isinf(phi) & (np.exp(x) * days.min() > most) & unbounded
        expected = np.where(beyond, 2.0, expected)
        information = 1 / (1 / expected + 1 / phi)
        # A small count's probability is far from normal, and needs a step below one.
        skew = expected / (expected + 0.3 * np.minimum(phi, 1))
        report = information + 2.5 * skew
        summed = _SUMMED / np.sqrt(slope**2 / (1 - rho) + report)
        deblurred = _INTERPOLATED / np.sqrt(slope**2 + report)
        report_variance = slope**2 / (information + 0.5 * skew)
        # Steps near 2 in the score make a false mode, so leave room for a narrower distribution.
        wanted = np.minimum(np.maximum(summed, deblurred), _INTERPOLATED / slope)
    nodes = _nodes(x, 1.1 * wanted, relevant, level)
    reach = (below.max(), above.max())
    return nodes.table(), _effects(study, rho, report_variance, score, reach, level)


def _share_grids(
    study: Study, alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray, level: _Level
) -> tuple[Nodes, np.ndarray]:
    x = _candidates(np.log((alpha + 1) / (beta + 1)), np.sqrt(1 / (alpha + 1) + 1 / (beta + 1)))
    score, slope = marginals.SHARE.score_and_slope(x, alpha, beta)
    largest = study.largest_count + 2
    with np.errstate(all="ignore"):
        information = largest * special.expit(x) * special.expit(-x)
        kernel_sd = np.sqrt(1 - gamma) / slope
        wanted = np.minimum(
            _INTERPOLATED * np.sqrt(kernel_sd**2 + 1 / (information + slope**2)),
            np.maximum(_SUMMED * kernel_sd, _INTERPOLATED / slope),
        )
        report_variance = slope**2 / information
    # The share itself is interpolated too, wherever a report can tell it from 0 or 1.
    wanted = np.where(np.abs(x) < np.log(largest) + 1, np.minimum(wanted, 1.0), wanted)
    # Reports of none or all are far out if the distribution is narrow.
    log_odds = np.log((study.subset + 1) / (study.contacts - study.subset + 1))
    ends = np.array([log_odds.min(), log_odds.max()])
    extremes = np.nan_to_num(marginals.SHARE.score_and_slope(ends, alpha, beta)[0])
    below = np.clip(1 - extremes[:, :1], level.reach, level.reach + 3)
    above = np.clip(1 + extremes[:, 1:], level.reach, level.reach + 3)
    nodes = _nodes(x, wanted, (score > -below) & (score < above), level)
    reach = (below.max(), above.max())
    return nodes, _effects(study, gamma, report_variance, score, reach, level)


def _candidates(centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A fine grid that reaches the far tails of the smallest shape parameters."""
    scale = float(np.hypot(width.min(), centre.std()))
    reach = np.arcsinh(1e5 / scale)
    return float(np.median(centre)) + scale * np.sinh(np.linspace(-reach, reach, 900))


def _nodes(x: np.ndarray, wanted: np.ndarray, relevant: np.ndarray, level: _Level) -> Nodes:
    used = np.flatnonzero(relevant.any(axis=0))
    span = slice(max(used[0] - 1, 0), used[-1] + 2)
    finest = np.where(relevant, wanted, np.inf).min(axis=0)
    return Nodes(x[span], finest[span] * level.step, _GROWTH * level.step, level.most_nodes)


def _effects(
    study: Study,
    correlation: np.ndarray,
    report_variance: np.ndarray,
    score: np.ndarray,
    reach: tuple[float, float],
    level: _Level,
) -> np.ndarray:
    """An even grid that resolves the effect of the subject with the most and sharpest reports."""
    if not correlation.any():
        return _ONE_EFFECT
    sharpest = np.where(np.abs(score) < 4, report_variance, np.inf).min(axis=1, keepdims=True)
    intervals = np.diff(study.first_interval).max()
    precision = 1 + intervals * correlation / (1 - correlation + sharpest + 1e-12)
    step = min(_SUMMED / np.sqrt(precision.max()), 1.05) * level.step
    return np.linspace(-reach[0], reach[1], min(int(sum(reach) / step) + 2, level.most_nodes))
