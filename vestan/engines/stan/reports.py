"""The reports as the integrated form takes them: see the end of stan/blocks/data.stan."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from vestan.engines.stan.nodes import Nodes, fine_points
from vestan.model.study import Study


@dataclass(frozen=True, eq=False)
class Reports:
    """Indices start at 0. An interval's entry may be one number that stands for all."""

    rows: np.ndarray
    interval_row: np.ndarray
    interval_rank: np.ndarray = field(default_factory=lambda: np.array(1))
    interval_table: np.ndarray = field(default_factory=lambda: np.array(-1))
    tables: np.ndarray = field(default_factory=lambda: np.empty(0))
    delta_nodes: np.ndarray = field(default_factory=lambda: np.empty(0))


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of an example of each distinct row, and which of those each row is."""
    which = pd.DataFrame(matrix).groupby(list(range(matrix.shape[1]))).ngroup().to_numpy()
    return np.unique(which, return_index=True)[1], which


def as_rows(centre: np.ndarray, spread: np.ndarray, weights: np.ndarray, cut: float) -> np.ndarray:
    kept = np.abs(weights) >= cut * np.abs(weights).max(axis=1, keepdims=True)
    first, last = kept.argmax(axis=1) + 1, kept.shape[1] - kept[:, ::-1].argmax(axis=1)
    return np.column_stack([centre, spread, first, last, np.where(kept, weights, 0)])


def exact_reports(study: Study, nodes: Nodes | None, tolerance: float) -> Reports:
    """A row for each distinct group and pair of counts. An inexact report is 0 of 0."""
    total, part = (np.where(study.inexact, 0, each) for each in (study.contacts, study.subset))
    if nodes is None:
        return Reports(np.tile([0.0, 0, 1, 1, 1], (len(study.groups), 1)), study.group)
    example, interval_row = distinct_rows(np.column_stack([study.group, total, part]))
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
    return Reports(as_rows(centre, spread, weights, 1e-3 * tolerance), interval_row)


def binomial(total: np.ndarray, part: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """Binomial(part | total, share): a row for each pair of counts, and a column per share."""
    rest = total - part
    log_mass = np.column_stack([-special.betaln(part + 1, rest + 1) - np.log1p(total), part, rest])
    log_mass = log_mass @ [np.ones_like(logit), special.log_expit(logit), special.log_expit(-logit)]
    return np.exp(np.maximum(log_mass, -200, out=log_mass), out=log_mass)
