"""The markers of a simulated trial: everyone's values, and those that were then measured."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.components import markers
from vestan.model.regression.expressions import evaluate, only_column
from vestan.model.regression.markers import LOW, Marker
from vestan.model.regression.predictors import Predictors
from vestan.model.regression.regression import Regression
from vestan.model.regression.variables import Variable
from vestan.model.spec.published import Cohort
from vestan.trial.columns import side_of

_GRID = np.geomspace(1e-30, 1e30, 60_001)  # on which interpolation is good to six digits


def centred(cohort: Predictors, values: Mapping[str, float]) -> Predictors:
    """With each number's origin at its mean, where a fit would report `ve` and `p0`."""
    for marker in [each for each in cohort.regression.markers if each.is_number]:
        variable = marker.variable
        beyond = cohort.placed(values)[0][variable.text, 0][_has(marker, cohort)].mean()
        moved = dataclasses.replace(variable, origin=[variable.origin[0] + float(beyond)])
        regression = with_variables(cohort.regression, {variable.text: moved})
        cohort = dataclasses.replace(cohort, regression=regression)
    return cohort


def with_variables(regression: Regression, variables: Mapping[str, Variable]) -> Regression:
    """The same terms, with these variables in place of any that have their texts."""
    risk, rate = (
        dataclasses.replace(
            columns, variables={k: variables.get(k, v) for k, v in columns.variables.items()}
        )
        for columns in (regression.risk, regression.rate)
    )
    own = [
        dataclasses.replace(marker, variable=risk.variables[marker.variable.text])
        for marker in regression.markers
    ]
    return dataclasses.replace(regression, risk=risk, rate=rate, markers=own)


def draw(
    predictors: Predictors, values: Mapping[str, float], rng: np.random.Generator
) -> dict[str, pd.Series]:
    """Each marker's column, in its own unit. It is empty for controls if only vaccinees have it."""
    drawn, found = markers.drawn(predictors, values, rng), {}
    slots = drawn.placed(values)[0]
    for k, marker in enumerate(predictors.regression.markers):
        variable = marker.variable
        if marker.is_number:
            cells = _undone(marker, slots[variable.text, 0] + variable.origin[0])
        else:
            cells = _levels(marker)[drawn.markers[:, k, LOW].astype(int)]
        found[marker.column] = pd.Series(cells).where(_has(marker, predictors))
    return found


def examples(marker: Marker, count: int, rng: np.random.Generator) -> np.ndarray:
    """Cells of its column with the usual spread, or with every level."""
    if marker.is_number:
        return _undone(marker, rng.normal(marker.variable.origin[0], marker.scale, count))
    return rng.permutation(np.resize(_levels(marker), count))


def measure(
    table: pd.DataFrame, regression: Regression, cohort: Cohort, rng: np.random.Generator
) -> None:
    """In a case-cohort sample. A value below the limit is written as in a validated trial."""
    infected = table.groupby("subject")["infected"].max() == 1
    sampled = table["subject"].map(infected | (rng.random(len(infected)) < cohort.subcohort))
    for marker in regression.markers:
        table[f"true_{marker.column}"] = table[marker.column]
        table[marker.column] = seen = table[marker.column].where(sampled)
        if marker.is_number:
            low, high = cohort.limits_of(marker.column)
            table[side_of(marker.column)] = (seen > high).astype(int) - (seen < low)
            table[marker.column] = seen.clip(low, high)


def _has(marker: Marker, predictors: Predictors) -> np.ndarray:
    return (predictors.arm > 0) | (not marker.variable.of_vaccinees)


def _levels(marker: Marker) -> np.ndarray:
    if not only_column(marker.variable.text):
        raise InputError(_no_inverse(marker))
    return np.array(marker.variable.levels, dtype=object)


def _undone(marker: Marker, values: np.ndarray) -> np.ndarray:
    """The cells that give these values of an expression such as log10(titre), or the nearest."""
    for grid in (np.r_[-_GRID[::-1], 0, _GRID], _GRID):
        made = evaluate(marker.variable.text, {marker.column: grid}, marker.variable.state).ravel()
        grid, made = grid[np.isfinite(made)], made[np.isfinite(made)]
        if (np.diff(made) >= 0).all() or (np.diff(made) <= 0).all():
            made, first = np.unique(made, return_index=True)
            distinct, which = np.unique(values, return_inverse=True)
            cells = np.interp(distinct, made, grid[first])
            return np.array([float(f"{each:.6g}") for each in cells])[which]
    raise InputError(_no_inverse(marker))


def _no_inverse(marker: Marker) -> str:
    return (
        f"{marker.variable.text} cannot be simulated, as its value does not say what "
        f"{marker.column} was. Write mi({marker.column}) or mi(factor({marker.column}))."
    )
