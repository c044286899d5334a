"""Markers: the variables in mi(), which are constant within a subject and were measured in some.

A number is normal, and a factor is a multinomial logit, given the risk's other columns that are
constant within a subject, and the markers before it. See stan/lib/markers.stan.

What a row knows of a marker is a *state* of three numbers: the bounds LOW and HIGH, which are equal
if it was measured, and the normal SCORE at which it stands between them if it was not. A factor's
bounds are places among its levels.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from vestan.errors import InputError
from vestan.model.regression.expressions import columns_of, unmarked
from vestan.model.regression.formula import VACCINE, name_of
from vestan.model.regression.levels import Index
from vestan.model.regression.variables import Variable, residuals
from vestan.trial.columns import side_of

LOW, HIGH, SCORE = range(3)
UNKNOWN = (-np.inf, np.inf, 0.0)
Slots = dict[tuple[str, int], Any]  # by a marker's text and level: its value, as in Columns.slots


@dataclass(frozen=True)
class Marker:
    variable: Variable
    given: list[int]  # among the strata's indicators but the first, and then the risk's columns
    earlier: list[tuple[str, int]]  # slots
    labels: list[str]  # of both
    basis: list[list[float]]  # to its intercept and slopes, from those of orthonormal columns
    scale: float  # a number's rough standard deviation

    @property
    def column(self) -> str:
        return columns_of(self.variable.text)[0]

    @property
    def name(self) -> str:
        return name_of(unmarked(self.variable.text))

    @property
    def is_number(self) -> bool:
        return not self.variable.levels

    def coefficients(self) -> list[list[tuple[str, Index]]]:
        """The kinds and indices of the mean's, or of the log odds of each level but the first."""
        first = f"mi_{'mean' if self.is_number else 'log_odds'}_{self.name}"
        outputs: list[Index] = [(level,) for level in self.variable.levels[1:]] or [()]
        return [
            [(first, own), *((f"mi_slope_{self.name}", (*own, each)) for each in self.labels)]
            for own in outputs
        ]

    def states(self, table: pd.DataFrame) -> np.ndarray:
        """A row for each of the table's. Without the column, nothing is known."""
        found, variable = np.tile(UNKNOWN, (len(table), 1)), self.variable
        if self.column not in table:
            return found
        known = table[self.column].notna().to_numpy() & _applies(variable, table)
        if not len(rows := table[known]):
            return found
        value = variable.read(rows).ravel()
        found[known, LOW] = found[known, HIGH] = value
        if self.is_number and (side := rows.get(side_of(self.column))) is not None:
            moved = rows[self.column] + 1e-6 * side * (rows[self.column].abs() + 1e-9)
            beyond = variable.read(rows.assign(**{self.column: moved})).ravel()
            found[known, LOW] = np.where(beyond < value, -np.inf, value)
            found[known, HIGH] = np.where(beyond > value, np.inf, value)
        return found

    def outputs(self, values: Mapping[str, Any], columns: np.ndarray, slots: Slots) -> list[Any]:
        """The mean of a number, or each log odds of a factor, for each row of `columns`."""
        design, found = np.column_stack([np.ones(len(columns)), columns[:, self.given]]), []
        for own in self.coefficients():
            theta = [values[f"{kind}[{','.join(i)}]" if i else kind] for kind, i in own]
            slopes = zip(theta[design.shape[1] :], self.earlier, strict=True)
            found.append(
                np.hstack(theta[: design.shape[1]]) @ design.T
                + sum(slope * slots[slot] for slope, slot in slopes)
            )
        return found

    def placed(
        self, values: Mapping[str, Any], outputs: list[Any], state: np.ndarray
    ) -> tuple[Slots, Any]:
        """Its slots, and the log chance or density of the state. A factor that is not known has
        each level's chance in its slot."""
        low, high, score = state.T
        text, known = self.variable.text, low == high
        if not self.is_number:
            log_chances = special.log_softmax(np.array([0 * outputs[0], *outputs]), axis=0)
            slots = {
                (text, k): np.where(known, low == k, np.exp(each))
                for k, each in enumerate(log_chances)
            }
            return slots, sum(np.where(low == k, each, 0) for k, each in enumerate(log_chances))
        (mean,), sd = outputs, values[f"mi_sd_{self.name}"]
        value, log_chance = mean + sd * score, np.zeros(mean.shape)
        for sign, limit, rows in ((1, high, np.isinf(low)), (-1, low, np.isinf(high))):
            if (rows := rows & np.isfinite(limit)).any():
                within = special.log_ndtr(sign * (limit[rows] - mean[..., rows]) / sd)
                beyond = special.ndtri_exp(within + special.log_ndtr(sign * score[rows]))
                value[..., rows], log_chance[..., rows] = (
                    mean[..., rows] + sign * sd * beyond,
                    within,
                )
        value[..., known] = low[known]
        log_chance[..., known] = -(((low[known] - mean[..., known]) / sd) ** 2) / 2 - np.log(sd)
        return {(text, 0): value - self.variable.origin[0]}, log_chance


def completed(table: pd.DataFrame, column: str, of_vaccinees: bool) -> pd.Series:
    """The column with the measured values of subjects of the same outcome lent to the others.

    It sets only the origin and the scale of the marker's effect, and of its prior.
    """
    rows = table[table[VACCINE] > 0] if of_vaccinees else table
    own, who = rows.groupby("subject", sort=False), "vaccinee" if of_vaccinees else "subject"
    value = own[column].first()
    infected = own["infected"].max() == 1 if "infected" in rows else value.notna() & False
    measured = value.notna()
    if not measured.any():
        raise InputError(f"{column} was measured in no {who}, so mi() has nothing to go on.")
    for status, word in ((True, "infected"), (False, "uninfected")):
        alike = infected == status
        if alike.any() and not (measured & alike).any():
            raise InputError(
                f"{column} was measured in none of the {alike.sum():,} {word} {who}s, so its "
                "effect cannot be told from its distribution. mi() needs values of both outcomes, "
                "as in a case-cohort sample."
            )
        value[alike & ~measured] = np.resize(value[alike & measured], (alike & ~measured).sum())
    return table["subject"].map(value)


def marker_of(
    variable: Variable,
    table: pd.DataFrame,
    candidates: Mapping[int | tuple[str, int], tuple[str, np.ndarray]],
) -> Marker:
    """`table` is completed. `candidates` are the columns and slots that it may depend on, each with
    its label. It takes those that are constant within a subject and add something."""
    rows = np.flatnonzero(_applies(variable, table))
    _, first, subject = np.unique(
        table["subject"].iloc[rows], return_index=True, return_inverse=True
    )
    design, kept = np.ones((len(first), 1)), list[int | tuple[str, int]]()
    for key, (_, column) in candidates.items():
        own = column[rows[first], None]
        rest = residuals(own, design, np.ones(len(own)))[0]
        if (own[subject, 0] == column[rows]).all() and np.abs(rest).max() > 1e-8 * np.abs(
            own
        ).max():
            design, kept = np.hstack([design, own]), [*kept, key]
    triangle = np.asarray(np.linalg.qr(design / np.sqrt(len(design)), "r"))
    scale = 1.0 if variable.levels else float(variable.read(table.iloc[rows[first]]).std())
    return Marker(
        variable,
        [key for key in kept if isinstance(key, int)],
        [key for key in kept if isinstance(key, tuple)],
        [candidates[key][0] for key in kept],
        np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]).tolist(),
        scale,
    )


def _applies(variable: Variable, table: pd.DataFrame) -> np.ndarray:
    return (table[VACCINE] > 0).to_numpy() | (not variable.of_vaccinees)
