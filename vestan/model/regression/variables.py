"""What a trial's data make of one variable: its levels, or its origin and its scale."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.expressions import (
    TIME,
    State,
    columns_of,
    evaluate,
    is_factor,
    is_marked,
    only_column,
)
from vestan.model.regression.formula import VACCINE, name_of
from vestan.model.regression.levels import Stated, as_labels, in_order, labels
from vestan.trial.limits import MAX_LEVELS
from vestan.trial.reading.codes import listing


@dataclass(frozen=True)
class Variable:
    """A factor has `levels`, with the reference first. Anything else is one or more numbers."""

    text: str
    levels: list[str] = field(default_factory=list)
    origin: list[float] = field(default_factory=list)  # where p0 and ve are reported
    at: str = ""  # that in words
    unit: list[list[float]] = field(default_factory=list)  # see `_unit`
    state: State = field(default_factory=dict)
    of_vaccinees: bool = False  # the controls have no value, and its columns are 0 for them

    def values(self, table: pd.DataFrame) -> np.ndarray:
        """A column for each level, or for each number less its origin.

        Those of a variable in mi() are ones, which its value multiplies later: see markers.py.
        """
        found = np.zeros((len(table), len(self.levels or self.origin)))
        rows = (table[VACCINE] > 0).to_numpy() if self.of_vaccinees else slice(None)
        if is_marked(self.text):
            found[rows] = 1
        elif len(table := table.loc[rows]):
            own = self.read(table)
            found[rows] = np.eye(len(self.levels))[own] if self.levels else own - self.origin
        return found

    def read(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's place among the levels, or its numbers."""
        if not self.levels:
            return _numbers(self.text, table, self.state)
        own = _labels(self.text, table)
        position = pd.Index(self.levels).get_indexer(own)
        if (position < 0).any():
            raise InputError(
                f"{name_of(self.text)} is {own[position < 0].iloc[0]!r} in some rows, a level "
                f"that the fit never saw. It has: {listing(self.levels, MAX_LEVELS)}."
            )
        return position


def variables_of(
    texts: Sequence[str],
    table: pd.DataFrame,
    stated: Stated,
    of_vaccinees: set[str],
) -> dict[str, Variable]:
    """`of_vaccinees` are the columns that only they have."""
    uses = Counter(column for text in texts for column in columns_of(text))
    found: dict[str, Variable] = {}
    for text in texts:
        own = bool(of_vaccinees.intersection(columns_of(text)))
        rows = table[table[VACCINE] > 0] if own else table
        if has_levels(text, rows):
            variable = factor(text, rows, stated)
            if (count := len(variable.levels)) > MAX_LEVELS:
                raise InputError(f"{text} has {count:,} levels, and the limit is {MAX_LEVELS}.")
        else:
            alike = [
                v for v in found.values() if v.origin and columns_of(v.text) == columns_of(text)
            ]
            shared = any(uses[column] > 1 for column in columns_of(text))
            variable = _number(text, rows, alike, is_curve=shared, centred=own)
        found[text] = dataclasses.replace(variable, of_vaccinees=own)
    return found


def has_levels(text: str, table: pd.DataFrame) -> bool:
    column = only_column(text)
    if is_factor(text) or column is None:
        return is_factor(text)
    return column == VACCINE or not pd.api.types.is_numeric_dtype(table[column])


def factor(text: str, table: pd.DataFrame, stated: Stated) -> Variable:
    levels = in_order(_labels(text, table), stated.get(only_column(text) or "", ()))
    return Variable(text, levels, at=f"{name_of(text)} {levels[0]}")


def weights(table: pd.DataFrame) -> np.ndarray:
    """Of the rows, so that each subject counts once. They sum to one."""
    subject = pd.factorize(table["subject"])[0]
    return 1 / np.bincount(subject)[subject] / (subject.max() + 1)


def changes_within_subjects(table: pd.DataFrame, columns: Sequence[str]) -> bool:
    return len(table.drop_duplicates(["subject", *columns])) > table["subject"].nunique()


def residuals(values: np.ndarray, given: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Of least squares, and its coefficients."""
    root = np.sqrt(weight)[:, None]
    size = np.linalg.norm(root * given, axis=0).clip(min=1e-300)
    slopes = np.linalg.lstsq(root * given / size, root * values, rcond=1e-10)[0] / size[:, None]
    return [values - given @ slopes, slopes]


def _number(
    text: str, table: pd.DataFrame, alike: list[Variable], *, is_curve: bool, centred: bool
) -> Variable:
    columns, first, state = columns_of(text), table.drop_duplicates("subject"), State()
    _numbers(text, table if changes_within_subjects(table, columns) else first, state)
    values, name = _numbers(text, table, state), name_of(text)
    origin = _numbers(text, first, state).mean(axis=0)
    at = f"{name} {origin[0]:.4g}"
    if np.isin(values, (0, 1)).all() and not (centred or is_curve):
        origin, at = 0 * origin, f"{name} 0"
    elif columns == (TIME,) or is_curve or len(origin) > 1:
        # The parts of a curve must be taken at one point, and follow-up at its start.
        means = first[list(columns)].mean(numeric_only=True)
        points = [{TIME: 0.0}] if columns == (TIME,) else []
        for point in [*points, means.to_dict()] if len(means) == len(columns) else []:
            there = evaluate(text, {k: [v] for k, v in point.items()}, state).ravel()
            if np.isfinite(there).all():
                origin = there.astype(float)
                at = ", ".join(f"{name_of(f'`{k}`')} {v:.4g}" for k, v in point.items())
                break
    given = [np.ones((len(table), 1)), *(each.values(table) for each in alike)]
    unit = _unit(values - origin, np.hstack(given), weights(table))
    return Variable(text, [], origin.tolist(), at, unit.tolist(), state)


def _unit(values: np.ndarray, given: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix that takes its columns to ones on which a coefficient of 1 is an ordinary size.

    That is a change of two standard deviations, or from one value to the other if there are only
    two. A curve's columns are first made orthogonal to each other, and to its `given` ones.
    """
    if values.shape[1] == 1 and len(np.unique(values)) <= 2:
        return np.array([[1 / (np.ptp(values) or 1)]])
    rest = np.sqrt(weight)[:, None] * residuals(values, given, weight)[0]
    return np.linalg.pinv(np.linalg.qr(rest, "r"), 1e-15) / 2


def _labels(text: str, table: pd.DataFrame) -> pd.Series:
    refuse_empty(text, table)
    if column := only_column(text):
        return labels(table, column)
    return as_labels(pd.Series(evaluate(text, table, {})))


def _numbers(text: str, table: pd.DataFrame, state: State) -> np.ndarray:
    refuse_empty(text, table)
    values = evaluate(text, table, state)
    if values.dtype.kind in "OU" or len(values) != len(table):
        raise InputError(f"{text} must give a number for each row. For labels, use factor().")
    values = values.astype(float).reshape(len(table), -1)
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        row = table[bad].iloc[0]
        cells = ", ".join(f"{column} is {row[column]}" for column in columns_of(text))
        raise InputError(f"{text} is not a finite number {_where(table, bad)}, where {cells}.")
    return values


def refuse_empty(text: str, table: pd.DataFrame) -> None:
    for column in columns_of(text):
        if (empty := table[column].isna().to_numpy()).any():
            raise InputError(
                f"Column {column} is empty {_where(table, empty)}. Only a covariate that all the "
                "controls lack, such as a titre, may be empty, and only for them."
            )


def _where(table: pd.DataFrame, rows: np.ndarray) -> str:
    first = table[rows].iloc[0]
    return f"in {rows.sum():,} of the rows, such as one of subject {first['subject']}"
