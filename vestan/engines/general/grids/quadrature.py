"""All that the integrated form sums over: grids, the reports on them, and rules for classes.

They are data, fixed during a run, and are made to serve each of a set of parameter points.
"""

from dataclasses import dataclass, field

import numpy as np

from vestan.engines.general.grids.frailty_rules import Rules, rules_for
from vestan.engines.general.grids.grids import ONE_EFFECT, Level, Points, rate_grids, share_grids
from vestan.engines.general.grids.marker_rules import imputations_for
from vestan.engines.general.inputs.cells import cells_of
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.inputs.range_reports import Served, with_ranges
from vestan.engines.general.inputs.reports import Tables, exact_reports
from vestan.model.components.markers import Imputations
from vestan.model.study import Study

MAX_LEVEL = 5


class NotIntegrable(Exception):
    """No grids are accurate enough. The message completes "... as"."""


_ONE_NODE = np.array([[0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The fields are those of stan/general.stan. The defaults are for a form without grids."""

    rules: Rules
    imputations: Imputations
    rate_nodes: np.ndarray = field(default_factory=_ONE_NODE.copy)
    rate_effects: np.ndarray = field(default_factory=ONE_EFFECT.copy)
    type_factors: np.ndarray = field(default_factory=ONE_EFFECT.copy)
    share_nodes: np.ndarray = field(default_factory=_ONE_NODE.copy)
    share_effects: np.ndarray = field(default_factory=ONE_EFFECT.copy)
    reports: Tables = field(
        default_factory=lambda: Tables(np.array([[0.0, 0, 1, 1, 1]]), np.array(0))
    )
    tolerance: float = 1.0

    def sizes(self) -> dict[str, int]:
        names = ("rate_nodes", "rate_effects", "share_nodes", "share_effects")
        found = {name: len(getattr(self, name)) for name in names}
        if len(self.rules.size):
            found["frailty_nodes"] = int(self.rules.size.max())
        if self.imputations.states.size:
            found["marker_nodes"] = int(np.bincount(self.imputations.row).max())
        return found


def is_approximate(study: Study) -> bool:
    """Whether anything is integrated numerically."""
    has_numbers = any(marker.is_number for marker in study.regression.markers)
    return study.has_rates or study.model.sums_over_frailty or has_numbers


def without_grids(study: Study, points: np.ndarray, level: int) -> Quadrature:
    """For the latent form and for exact reports, which integrate at most a frailty and markers."""
    fineness, served = Level(level, study.n_subjects), Layout(study).values(points)
    return Quadrature(
        rules_for(study, served, fineness.step, fineness.tolerance),
        imputations_for(study, served, fineness.tolerance),
    )


def quadrature_for(study: Study, points: np.ndarray, level: int) -> Quadrature:
    """Grids that serve every row of `points`."""
    bare = without_grids(study, points, level)
    if not study.has_rates:
        return bare
    cells, served = cells_of(study), Points(study, points)
    fineness = Level(level, study.n_subjects)
    rate_nodes, rate_effects, factors = rate_grids(study, cells, served, fineness)
    nodes, table, effects, shapes = None, _ONE_NODE, ONE_EFFECT, np.empty((0, cells.n_groups, 3))
    if study.has_shares:
        nodes, effects = share_grids(study, cells, served, fineness)
        table = nodes.table()
        shapes = np.hstack(served.share_shapes()).reshape(-1, cells.n_groups, 3)
    reports = exact_reports(cells, nodes, fineness.tolerance)
    if cells.ranged.any():
        phi = served.column("phi", np.inf)
        limits = (phi.min(), phi.max(), fineness.step, fineness.tolerance)
        reports = with_ranges(
            reports,
            cells,
            cells.ranged,
            Served(rate_nodes[:, 0], served.days["report"].max(), nodes, shapes, *limits),
        )
    return Quadrature(
        bare.rules,
        bare.imputations,
        rate_nodes,
        rate_effects,
        factors,
        table,
        effects,
        reports,
        fineness.tolerance,
    )
