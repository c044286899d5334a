"""The nodes and effects that serve some parameter points: see docs/maintainers/numerics.md.

The constants here only set the cost: accuracy.py measures the error.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from vestan.engines.general.grids.nodes import SMOOTHING, STENCIL, Nodes
from vestan.engines.general.inputs.cells import Cells
from vestan.engines.general.inputs.layout import Layout
from vestan.model.components import marginals
from vestan.model.components.reports import noise_of
from vestan.model.spec.parameters import label
from vestan.model.study import Study

# Steps, in standard deviations of the narrowest factor, at level 0.
_SUMMED = 1.45  # the trapezoid rule
_INTERPOLATED = 0.52  # a factor that is interpolated, or deblurred
_GROWTH = 0.375
_DISCORD = 15  # the log likelihood that a subject's reports lose by sharing one rate
_USUAL_SUBJECTS = 6000
_LANES = 8  # the kernel pays for effects by the vector, so a few that begin one are left out

ONE_EFFECT = np.zeros(1)


@dataclass(frozen=True)
class Level:
    """Each level has finer steps, wider grids and a smaller tolerance than the one before."""

    number: int
    subjects: int = 1

    @property
    def step(self) -> float:
        return 1.25**-self.number

    @property
    def reach(self) -> float:  # in normal scores
        return 5.4 + 0.6 * self.number

    @property
    def tolerance(self) -> float:
        """What it drops has one sign in every subject, so a large trial starts with less."""
        by_size = min(math.log10(self.subjects / _USUAL_SUBJECTS), 1)
        return 1.5e-5 * 10 ** (-0.75 * max(self.number, by_size))

    @property
    def most_nodes(self) -> int:
        return int(300 / self.step)


class Points:
    """The parameter values that the grids must serve."""

    def __init__(self, study: Study, points: np.ndarray) -> None:
        layout = Layout(study)
        self._study, self._size, self._values = study, len(points), layout.reported(points)
        (typical,) = layout.values(np.median(points, axis=0, keepdims=True))
        noises = [noise_of(study, typical, each) for each in study.levels.types]
        scale = study.rate_scale(typical)
        # Per cell: times the rate at the nodes, the expected value of each count.
        self.days = {
            k: np.concatenate([each[k].days * scale for each in noises]) for k in noises[0]
        }
        # Of infection by one contact, roughly.
        p0 = max((typical[each.name] for each in study.of_kind("p0")), default=0)
        self.chance = p0 * min(study.prevalence.sum(axis=1).mean(), 1)

    def column(self, kind: str, absent: float = 0) -> np.ndarray:
        """A row for each point, type and group. A type without a subset borrows, as in data.py."""
        levels, found = self._study.levels, []
        for contact_type, group in itertools.product(levels.types, levels.groups):
            owners = (contact_type, *levels.with_subset[:1], ())
            names = [label(kind, own + part) for own in owners for part in (group, ())]
            found.append(
                next(
                    (self._values[k] for k in names if k in self._values),
                    np.full(self._size, absent),
                )
            )
        return np.transpose(found).reshape(-1, 1)

    def correlation(self, kind: str) -> np.ndarray:
        """An AR(1) score is tied to both its neighbours as an exchangeable one is by this."""
        r = self.column(kind) * self._study.has_effects
        return 2 * r**2 / (1 + r**2) if self._study.model.markov else r

    def share_shapes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.column("alpha"), self.column("beta"), self.correlation("gamma")


def rate_grids(
    study: Study, cells: Cells, served: Points, level: Level
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, the effects, and the types' common factor."""
    family = marginals.RATES[study.model.rate]
    shapes, scores = [served.column(kind) for kind in family.kinds], family.score_and_slope
    phi, rho = served.column("phi", np.inf), served.correlation("rho")
    x = _candidates(*family.bulk(*shapes))
    x = x[x < 300]
    score, slope = scores(x, *shapes)

    # An outlying report can put a rate, and its subject's effect, beyond the usual reach.
    days, largest = served.days["report"], cells.largest_count
    margin = 3 * np.sqrt(cells.contacts + 1)
    highest = np.log(((cells.contacts + margin) / days).max())
    lowest = np.log((np.maximum(cells.contacts - margin, 1) / days).min())
    extremes = np.nan_to_num(scores(np.array([lowest, highest]), *shapes)[0])
    farthest = level.reach + np.where(np.isinf(phi), 24, np.minimum(phi, 24))
    below = np.clip(1 - extremes[:, :1], level.reach, farthest)
    above = np.clip(1 + extremes[:, 1:], level.reach, farthest)
    relevant = (score > -below) & (score < above)
    most = largest + 2 * level.reach * (np.sqrt(largest) + 4)
    unbounded = np.isfinite(phi) | (cells.bounds[:, 1].max() > largest)
    possible = relevant & (unbounded | (x < np.log(most / days.min())))
    relevant = possible if possible.sum() > 50 else relevant

    with np.errstate(all="ignore"):
        expected = np.minimum(np.exp(x) * days.max(), most)
        # Beyond every count that is named, only the outcome and an open range depend on the rate.
        beyond = np.isinf(phi) & (np.exp(x) * days.min() > most) & unbounded
        expected = np.where(beyond, 2.0, expected)
        information = np.minimum(
            1 / (1 / expected + 1 / phi), _sharpest_nearby(x, cells, days, level)
        )
        if study.model.validation:
            information = information + np.minimum(
                np.exp(x) * served.days["true"].max(), 2 * cells.counts[1].max() + 20
            )
        if study.model.second_report:
            second = np.minimum(np.exp(x) * served.days["second"].max(), most)
            information = information + 1 / (1 / second + 1 / served.column("phi_second"))
        # A small count's probability is far from normal, and needs a step below one.
        skew = expected / (expected + 0.3 * np.minimum(phi, 1))
        report = information + 2.5 * skew
        summed = _SUMMED / np.sqrt(slope**2 / (1 - rho) + report)
        deblurred = _INTERPOLATED / np.sqrt(slope**2 + report)
        report_variance = slope**2 / (information + 0.5 * skew)
        # Steps near 2 in the score make a false mode, so leave room for a narrower distribution.
        wanted = np.minimum(np.maximum(summed, deblurred), _INTERPOLATED / slope)
        # Discordant reports lie far in the copula's tails, where deblurring fails.
        resolved = 0.5 * np.sqrt((1 - rho) / slope**2 + 0.025)
        discord = _near_discord(x, study, cells, days, float(np.median(phi)))
        wanted = np.where(discord, np.minimum(wanted, resolved), wanted)
    # Where rho nears 1 the copula is as wide as the step, and any kink in the steps is an error.
    nodes = _nodes(x, 1.1 * wanted, relevant, level, smoothing=2.5)
    reach = (below.max(), above.max())
    precision = _precision(study, rho, report_variance, score)
    if not (study.model.types and precision):
        return nodes.table(), _even(precision, reach, level), ONE_EFFECT
    # The effects are to the common factor as the nodes are to an effect.
    common, n_types = served.column("rho_types").max(), len(study.model.types)
    sharper = min(
        precision + common / (1 - common + 1e-12), precision * (_SUMMED / _INTERPOLATED) ** 2
    )
    of_factor = 1 + n_types * common / (1 - common + 1 / precision)
    return nodes.table(), _even(sharper, reach, level), _even(of_factor, reach, level)


def _sharpest_nearby(x: np.ndarray, cells: Cells, days: np.ndarray, level: Level) -> np.ndarray:
    """The most information that matters at each log rate, as a sharp report has no mass far from
    its own rate. So one extreme count refines only the nodes around it. A range has many counts."""
    if cells.ranged.any():
        return np.full(len(x), np.inf)
    own = np.unique(np.round(np.log(np.maximum(cells.contacts, 1) / days), 2))
    distance = np.abs(x[:, None] - own).min(axis=1)
    return np.maximum((level.reach / np.maximum(distance - 0.1, 1e-9)) ** 2, 10)


def _near_discord(
    x: np.ndarray, study: Study, cells: Cells, days: np.ndarray, phi: float
) -> np.ndarray:
    """Whether each log rate is near the top of a subject's reports that no one rate explains."""
    if np.isinf(phi):  # Poisson reports are resolved, not deblurred
        return np.zeros(len(x), dtype=bool)
    series = cells.type * study.n_subjects + study.subject[cells.interval]
    counts, covered = cells.contacts * ~cells.inexact, days * ~cells.inexact
    rate = np.bincount(series, counts) / np.bincount(series, covered)
    mean = rate[series] * covered
    loss = special.rel_entr(counts, mean) - special.rel_entr(counts + phi, mean + phi)
    lowest = np.log(rate[np.bincount(series, loss) > _DISCORD])[:, None] - 1
    return np.any((x > lowest) & (x < lowest + 3), axis=0)


def share_grids(
    study: Study, cells: Cells, served: Points, level: Level
) -> tuple[Nodes, np.ndarray]:
    alpha, beta, gamma = served.share_shapes()
    x = _candidates(*marginals.SHARE.bulk(alpha, beta))
    score, slope = marginals.SHARE.score_and_slope(x, alpha, beta)
    largest = cells.largest_count + 2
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
    log_odds = np.log((cells.subset + 1) / (cells.contacts - cells.subset + 1))
    # So is the chance of escape, which is steep in the share after thousands of contacts.
    steepness = served.chance * cells.subset * special.expit(-log_odds)
    for cell in np.flatnonzero((steepness > 1) & (study.outcome[cells.interval] == 0)):
        distance, step = np.abs(x - log_odds[cell]), 1 / steepness[cell]
        near = distance <= distance.min() + STENCIL * step
        wanted[:, near] = np.minimum(wanted[:, near], step)
    # Reports of none or all are far out if the distribution is narrow.
    ends = np.array([log_odds.min(), log_odds.max()])
    extremes = np.nan_to_num(marginals.SHARE.score_and_slope(ends, alpha, beta)[0])
    below = np.clip(1 - extremes[:, :1], level.reach, level.reach + 3)
    above = np.clip(1 + extremes[:, 1:], level.reach, level.reach + 3)
    nodes = _nodes(x, wanted, (score > -below) & (score < above), level)
    reach = (below.max(), above.max())
    return nodes, _even(_precision(study, gamma, report_variance, score), reach, level)


def _candidates(centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A fine grid that reaches the far tails of the smallest shape parameters."""
    scale = float(np.hypot(width.min(), centre.std()))
    reach = np.arcsinh(1e5 / scale)
    return float(np.median(centre)) + scale * np.sinh(np.linspace(-reach, reach, 900))


def _nodes(
    x: np.ndarray,
    wanted: np.ndarray,
    relevant: np.ndarray,
    level: Level,
    smoothing: float = SMOOTHING,
) -> Nodes:
    used = np.flatnonzero(relevant.any(axis=0))
    span = slice(max(used[0] - 1, 0), used[-1] + 2)
    finest = np.where(relevant, wanted, np.inf).min(axis=0)
    return Nodes(
        x[span], finest[span] * level.step, _GROWTH * level.step, level.most_nodes, smoothing
    )


def _precision(
    study: Study, correlation: np.ndarray, report_variance: np.ndarray, score: np.ndarray
) -> float:
    """Of the effect of the subject with the most and sharpest reports, or 0 if there is none."""
    if not correlation.any() or study.model.markov:
        return 0
    sharpest = np.where(np.abs(score) < 4, report_variance, np.inf).min(axis=1, keepdims=True)
    intervals = np.diff(study.first_interval).max()
    return float(np.max(1 + intervals * correlation / (1 - correlation + sharpest + 1e-12)))


def _even(precision: float, reach: tuple[float, float], level: Level) -> np.ndarray:
    if not precision:
        return ONE_EFFECT
    step = min(_SUMMED / np.sqrt(precision), 1.05) * level.step
    size = min(int(sum(reach) / step) + 2, level.most_nodes)
    spare = size % _LANES
    return np.linspace(-reach[0], reach[1], size - spare * (spare < 0.07 * size))
