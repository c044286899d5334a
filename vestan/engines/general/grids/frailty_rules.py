"""Choosing the rules that integrate each subject's frailty: see stan/lib/people.stan.

Each node is a pass through the kernel. A subject at little risk has a likelihood that is nearly
linear in the frailty and needs two or three, so subjects are binned by their cumulative hazard.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vestan.model.components import people
from vestan.model.guess import rough_hazards
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

_STEP = 0.7  # of the fine grid, in widths of the distribution
_MOST_NODES = 14  # beyond which Lanczos' method loses digits
_BEND = 0.25  # over the hazard: log(1 + bend * frailty) is linear where escape is likely
_SLACK = 5  # on the tolerance, as the likelihoods that test a rule are the worst of its bin
_FEW_SUBJECTS = 2000  # with exact reports, the fine grid is cheap enough for so many


@dataclass(frozen=True, eq=False)
class Rules:
    offsets: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    size: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    stratum: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    bend: np.ndarray = field(default_factory=lambda: np.empty(0))
    of_subject: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))


def rules_for(
    study: Study, served: Sequence[Mapping[str, float]], step: float, tolerance: float
) -> Rules:
    """`served` are parameter values, and `step` scales that of the fine grid."""
    model, first = study.model, study.first_interval[:-1]
    if not model.sums_over_frailty:
        return Rules()
    is_beta = model.frailty == "beta"
    spreads = np.array([people.spread(model, values) for values in served])
    p0 = np.array([people.mean_p0(study, v) if is_beta else np.ones(len(first)) for v in served])
    hazards = np.array([rough_hazards(study, values) for values in served])
    offsets = _offsets(study, spreads, p0, hazards, _STEP * step)

    hazard = np.max(hazards / p0, axis=0)  # per unit of the frailty
    band = np.ceil(np.log2(np.maximum(hazard, 1e-3)))
    band *= study.has_rates or study.n_subjects > _FEW_SUBJECTS
    infected = np.bincount(study.subject, study.infected()) > 0
    stratum = study.stratum[first] * is_beta
    example, rule = distinct_rows(np.column_stack([stratum, band]))
    size = np.full(len(example), len(offsets))
    if study.has_rates or study.n_subjects > _FEW_SUBJECTS:
        example, rule = distinct_rows(np.column_stack([stratum, band, infected]))
        extremes = np.unique([spreads.argmin(), spreads.argmax()])
        size = np.array(
            [
                _least_size(
                    *people.frailty_grid(model, spreads[extremes], p0[extremes, i], offsets),
                    2 ** band[i],
                    bool(infected[i]),
                    tolerance,
                )
                for i in example
            ]
        )
    return Rules(offsets, size, stratum[example], _BEND * 2 ** band[example], rule)


def _offsets(
    study: Study, spreads: np.ndarray, p0: np.ndarray, hazards: np.ndarray, step: float
) -> np.ndarray:
    """The grid is even as far down as escaping infection can push a frailty."""
    variance = spreads * (1 / p0.min(axis=1) if study.model.frailty == "beta" else 1)
    shift = np.log1p(variance * hazards.max(axis=1)) * np.sqrt(1 + 1 / variance)
    depth = float(np.clip(4 + shift.max(), 6, 20))
    offsets = people.frailty_offsets(step, depth)
    wider = 4 * spreads / (1 + 3 * spreads * (study.model.frailty == "beta"))
    means = np.column_stack([p0.min(axis=1), p0.max(axis=1)])
    weights = people.frailty_grid(study.model, np.c_[wider, wider], means, offsets)[1]
    bulk = (offsets[:, 0] > -depth - 3) & (offsets[:, 0] < 8)
    return offsets[bulk | (weights.max(axis=(0, 1)) > 1e-14)]


def _least_size(
    values: np.ndarray, weights: np.ndarray, hazard: float, infected: bool, tolerance: float
) -> int:
    """Of a Gauss rule that integrates likelihoods like these subjects', or else of the grid."""

    def likelihoods(z: np.ndarray) -> np.ndarray:
        x = hazard * z
        escapes = np.array([np.exp(-x), (1 + x / 4) ** -4.0])  # with a known and an uncertain rate
        return np.vstack([1 - escapes, escapes * (1 - escapes**0.2)]) if infected else escapes

    bend, most = _BEND * hazard, 1
    for value, weight in zip(values, weights, strict=True):
        jacobi, exact = _jacobi(np.log1p(bend * value), weight), likelihoods(value) @ weight
        for n in range(2, _MOST_NODES + 1):
            nodes, vectors = np.linalg.eigh(jacobi[:n, :n])
            found = likelihoods(np.expm1(np.maximum(nodes, 0)) / bend) @ vectors[0] ** 2
            if np.all(np.abs(found - exact) <= _SLACK * tolerance * exact):
                break
        else:
            return values.shape[1]
        most = max(most, n)
    return most


def _jacobi(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix whose eigenvalues are the Gauss nodes, by Lanczos' method."""
    matrix, centre = np.zeros((_MOST_NODES + 1, _MOST_NODES + 1)), weight @ x
    earlier, current, length = np.zeros(len(x)), np.sqrt(weight), 0.0
    for k in range(_MOST_NODES):
        following = (x - centre) * current - length * earlier
        diagonal = following @ current
        following -= diagonal * current
        length = max(float(np.linalg.norm(following)), 1e-300)
        matrix[k, k], matrix[k + 1, k] = centre + diagonal, length
        earlier, current = current, following / length
    return matrix
