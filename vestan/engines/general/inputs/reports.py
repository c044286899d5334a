"""The reports as the integrated form takes them: see `reports` in stan/general.stan."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from vestan.engines.general.grids.nodes import Nodes, fine_points
from vestan.engines.general.inputs.cells import Cells, log_choose
from vestan.model.regression.predictors import distinct_rows


@dataclass(frozen=True, eq=False)
class Tables:
    """Indices start at 0. A cell's entry may be one number that stands for all."""

    rows: np.ndarray
    cell_row: np.ndarray
    cell_rank: np.ndarray = field(default_factory=lambda: np.array(1))
    cell_table: np.ndarray = field(default_factory=lambda: np.array(-1))
    tables: np.ndarray = field(default_factory=lambda: np.empty(0))
    delta_nodes: np.ndarray = field(default_factory=lambda: np.empty(0))


def as_rows(centre: np.ndarray, spread: np.ndarray, weights: np.ndarray, cut: float) -> np.ndarray:
    kept = np.abs(weights) >= cut * np.abs(weights).max(axis=1, keepdims=True)
    first, last = kept.argmax(axis=1) + 1, kept.shape[1] - kept[:, ::-1].argmax(axis=1)
    return np.column_stack([centre, spread, first, last, np.where(kept, weights, 0)])


def exact_reports(cells: Cells, nodes: Nodes | None, tolerance: float) -> Tables:
    """A row for each distinct group and pair of counts. An inexact report is 0 of 0."""
    total, part = cells.total, cells.part
    if nodes is None:
        return Tables(np.tile([0.0, 0, 1, 1, 1], (cells.n_groups, 1)), cells.group)
    example, cell_row = distinct_rows(np.column_stack([cells.group, total, part]))
    total, part = total[example], part[example]
    centre = (part + 0.5) / (total + 1)
    spread = np.sqrt(centre * (1 - centre) / (total + 1))
    logit, basis = fine_points(nodes, int(total.max()))
    weights = np.vstack(
        [
            binomial(total[k : k + 256], part[k : k + 256], logit) @ basis
            for k in range(0, len(total), 256)
        ]
    )
    return Tables(as_rows(centre, spread, weights, 1e-3 * tolerance), cell_row)


def binomial(total: np.ndarray, part: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """Binomial(part | total, share): a row for each pair of counts, and a column per share."""
    log_mass = np.column_stack([log_choose(total, part), part, total - part])
    log_mass = log_mass @ [np.ones_like(logit), special.log_expit(logit), special.log_expit(-logit)]
    return np.exp(np.maximum(log_mass, -200, out=log_mass), out=log_mass)
