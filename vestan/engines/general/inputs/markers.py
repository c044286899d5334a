"""Markers and their imputations as the program takes them: see stan/lib/markers.stan."""

from typing import Any

import numpy as np

from vestan.model.components.markers import Imputations, imputed
from vestan.model.regression.markers import LOW, Marker
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

_ABSENT, _MEASURED, _UNKNOWN, _BELOW, _ABOVE = range(5)


def markers_data(study: Study, found: Imputations) -> tuple[np.ndarray, dict[str, Any]]:
    """Which of the distinct imputations each is, from 1, or 0 without markers; and their data."""
    markers = study.regression.markers
    rows = imputed(study.taken(study.first_interval[:-1]), found)
    texts = [marker.variable.text for marker in markers]
    # The columns that any marker depends on, and then the indicators of earlier factors' levels.
    used = sorted({k for marker in markers for k in marker.given})
    levels = sorted(
        {s for m in markers for s in m.earlier if not markers[texts.index(s[0])].is_number}
    )
    indicators = [found.states[:, texts.index(text), LOW] == level for text, level in levels]
    given = np.column_stack([np.ones(len(found.row)), rows.given[:, used], *indicators])
    places: list[Any] = [None, *used, *levels, *((text, 0) for text in texts)]

    outputs, start = [], 1
    for marker in markers:
        for _ in marker.coefficients():
            own = [None, *marker.given, *marker.earlier]
            outputs.append([start + own.index(each) if each in own else 0 for each in places])
            start += len(own)

    kinds, limits, scores = np.zeros((3, len(found.row), len(markers)))
    for k, marker in enumerate(markers):
        kinds[:, k], limits[:, k], scores[:, k] = _described(marker, found.states[:, k], rows.arm)
    example, number = distinct_rows(
        np.column_stack([given, kinds, limits, scores, found.log_weight])
    )
    example = example if markers else example[:0]
    is_number = np.array([marker.is_number for marker in markers], dtype=int)
    return (1 + number) * bool(markers), {
        "n_markers": len(markers),
        "n_imputations": len(example),
        "n_given": given.shape[1],
        "n_marker_outputs": len(outputs),
        "marker_offset": study.basis.marker_offset,
        "marker_basis": study.basis.marker_matrix,
        "marker_origin": [sum(marker.variable.origin) for marker in markers],
        "marker_sd_index": np.cumsum(is_number) * is_number,
        "first_output": 1 + np.cumsum([0, *(len(m.coefficients()) for m in markers)]),
        "output_coefficient": outputs,
        "imputation_given": given[example],
        "imputation_kind": kinds[example].T.astype(int),
        "imputation_limit": limits[example],
        "imputation_score": scores[example],
        "imputation_log_weight": found.log_weight[example],
    }


def _described(marker: Marker, states: np.ndarray, arm: np.ndarray) -> tuple[np.ndarray, ...]:
    low, high, score = states.T
    kind = np.select(
        [low == high, np.isfinite(high), np.isfinite(low)], [_MEASURED, _BELOW, _ABOVE], _UNKNOWN
    )
    limit = np.where(np.isfinite(high), high, np.where(np.isfinite(low), low, 0))
    applies = (arm > 0) | (not marker.variable.of_vaccinees)
    return np.where(applies, kind if marker.is_number else 1 + limit, _ABSENT), limit, score


def with_levels(study: Study, interval: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, ...]:
    """The risk's columns at these intervals and states, with each factor's level filled in. And for
    each column, the number that is still to multiply it, from 1, or else 0."""
    columns, markers = (
        np.hstack([study.vaccine, study.covariates])[interval],
        study.regression.markers,
    )
    number, texts = np.zeros(columns.shape[1], dtype=int), [m.variable.text for m in markers]
    for (text, level), used in study.regression.risk.slots.items():
        if markers[k := texts.index(text)].is_number:
            number[used] = 1 + k
        else:
            columns[:, used] *= states[:, [k], LOW] == level
    return columns, number
