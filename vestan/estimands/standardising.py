"""Means over a trial's own subjects, had they all been in one arm."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.model.regression.formula import VACCINE
from vestan.model.regression.levels import at_days, position
from vestan.model.regression.markers import UNKNOWN
from vestan.model.regression.predictors import Predictors, Values
from vestan.trial.columns import ARM

_MOST_CELLS = 250_000  # draws by rows, at a time
_MOST_ROWS = 10_000  # of subjects, crossed with the vaccinees whose titres they take


def in_arm(
    predictors: Predictors, arm: int, day: Any = None, lenders: np.ndarray | None = None
) -> Predictors:
    """The same rows in the arm with this number, behaving as they did, and on any given `day`.

    Every column of the risk is made again, so interactions follow the arm. A subject of another arm
    takes the columns that only vaccinees have, such as a titre, from each of that arm's in turn.
    If such a column is in mi(), they have its distribution instead.
    """
    regression, rows = predictors.regression, table_in_arm(predictors, arm, day, lenders)
    risk, of_vaccine = regression.risk.matrix(rows), regression.risk.of_vaccine
    states = predictors.markers.copy()
    for k, marker in enumerate(regression.markers):
        states[marker.variable.of_vaccinees & (predictors.arm != arm), k] = UNKNOWN
    return dataclasses.replace(
        predictors,
        markers=states,
        arm=np.full(len(rows), arm),
        vaccine=risk[:, of_vaccine],
        covariates=risk[:, ~of_vaccine],
    )


def table_in_arm(
    predictors: Predictors, arm: int, day: Any = None, lenders: np.ndarray | None = None
) -> pd.DataFrame:
    """The cells behind `in_arm`. `lenders` are rows of the table, whose subjects are preferred."""
    table, regression = predictors.table, predictors.regression
    rows = table.iloc[predictors.row].reset_index(drop=True)
    if arm and regression.vaccinee_columns:
        lent = table[regression.vaccinee_columns].iloc[_lent_rows(predictors, arm, lenders)]
        rows = rows.assign(**{name: lent[name].to_numpy() for name in lent})
    (name,) = regression.levels.all_arms[arm]
    rows = rows.assign(vaccine=int(arm > 0), **({ARM: name} if ARM in rows else {}))
    return rows if day is None else at_days(predictors.model, rows, day)


def crossed(predictors: Predictors, rows: np.ndarray, arm: int) -> np.ndarray:
    """Each row as many times as it is to take a different vaccinee's columns."""
    if not (arm and predictors.regression.vaccinee_columns):
        return rows
    vaccinees = np.sum(predictors.arm[rows] == arm) or _MOST_ROWS
    return np.repeat(rows, max(min(vaccinees, _MOST_ROWS // len(rows)), 1))


def _lent_rows(predictors: Predictors, arm: int, lenders: np.ndarray | None) -> np.ndarray:
    """For each row, the row of the table that has its vaccinee's columns.

    A subject borrows from one of the same stratum, if the arm has any, interval by interval.
    """
    table, levels, by = predictors.table, predictors.levels, predictors.model.by
    subject, first = pd.factorize(table["subject"])[0], predictors.first_interval[:-1]
    starts, own = np.searchsorted(subject, np.arange(subject[-1] + 2)), subject[predictors.row]
    entry = table.iloc[starts[:-1]]
    lender, of_arm = own[first], position(entry, [VACCINE], levels.all_arms) == arm
    if lenders is not None:
        of_arm = _if_any(of_arm, np.bincount(subject[lenders], minlength=len(entry)) > 0)
    strata = position(entry, [by] if by else [], levels.strata)
    for stratum in np.unique(predictors.stratum[first]) if of_arm.any() else ():
        borrows = (predictors.stratum[first] == stratum) & (predictors.arm[first] != arm)
        alike = np.flatnonzero(_if_any(of_arm, strata == stratum))
        lender[borrows] = np.resize(alike, borrows.sum())
    lender = lender[predictors.subject]
    return np.minimum(starts[lender] + predictors.row - starts[own], starts[lender + 1] - 1)


def _if_any(among: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    return among & preferred if (among & preferred).any() else among


def unmeasured(predictors: Predictors) -> Predictors:
    """The same rows, with nothing known of their markers."""
    return dataclasses.replace(
        predictors, markers=np.tile(UNKNOWN, (*predictors.markers.shape[:2], 1))
    )


def at_entry(predictors: Predictors) -> np.ndarray:
    """Each subject's first row in which an infection counts, in each stratum that they are in."""
    rows = pd.DataFrame({"subject": predictors.subject, "stratum": predictors.stratum})
    return rows[predictors.counted > 0].drop_duplicates().index.to_numpy()


def over_draws(
    function: Callable[[Values], np.ndarray], values: Mapping[str, Any], width: int
) -> np.ndarray:
    """Apply a function of columns of draws to numbers or arrays of them, in batches.

    It needs `width` numbers for each draw, and returns the draws on its last axis.
    """
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    draws = {name: np.broadcast_to(each, shape).reshape(-1, 1) for name, each in values.items()}
    step = max(_MOST_CELLS // max(width, 1), 1)
    batches = [
        function({name: each[k : k + step] for name, each in draws.items()})
        for k in range(0, int(np.prod(shape)), step)
    ]
    found = np.concatenate(batches, axis=-1)
    return found.reshape((*found.shape[:-1], *shape))[()]
