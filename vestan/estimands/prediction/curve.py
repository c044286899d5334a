"""Efficacy by the value of a number: where to draw it, and where it reaches a target."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vestan.errors import InputError
from vestan.estimands.copies import Smooth
from vestan.estimands.prediction import columns
from vestan.estimands.standardising import at_entry
from vestan.model.components import markers
from vestan.model.regression.expressions import TIME, columns_of
from vestan.model.regression.predictors import Values
from vestan.model.regression.variables import weights
from vestan.model.study import Study

TARGETS = (0.5, 0.7, 0.9)
_COPIES = 100_000  # of vaccinees, from which a marker's distribution is drawn


class Reached(NamedTuple):
    """An end is infinite if the band still holds the target where the data stop."""

    median: float
    lower: float
    upper: float
    reading: str


def is_logarithmic(study: Study, column: str) -> bool:
    """Whether the model takes the column by its ratios."""
    texts = [text for text in study.regression.risk.variables if column in columns_of(text)]
    is_logged = any(re.search(r"\blog(2|10)?\(", text) for text in texts)
    return column == study.model.dose or (is_logged and columns.seen(study, column).min() > 0)


def varies_efficacy(study: Study) -> list[str]:
    """The numbers in the vaccine's terms that have more than two values."""
    risk = study.regression.risk
    texts = [text for term in risk.terms if term.of_vaccine for text in term.variables]
    found = dict.fromkeys(column for text in texts for column in columns_of(text))
    return [
        column
        for column in columns.of_risk(study)
        if column in found
        and _is_continuous(study, column)
        and columns.seen(study, column).nunique() > 2
    ]


def grid(study: Study, column: str, size: int) -> np.ndarray:
    """From the least value in the trial to the greatest. Rounding hides whose those are."""
    if not _is_continuous(study, column):
        raise InputError(f"{column} has levels, so it has no curve. Use --by {column} or --at.")
    values, logged = columns.seen(study, column), is_logarithmic(study, column)
    values = values[values > 0] if logged else values
    low, high = values.min(), values.max()
    if low == high:
        raise InputError(f"{column} has one value in this trial, so it has no curve. Use --at.")
    exact = np.geomspace(low, high, size) if logged else np.linspace(low, high, size)
    places = 1 - np.floor(np.log10(np.gradient(exact))).astype(int)
    return np.array([round(float(x), int(n)) for x, n in zip(exact, places, strict=True)])


def distribution(study: Study, column: str, edges: np.ndarray, medians: Values) -> np.ndarray:
    """The proportion of vaccinees between each two edges.

    A marker has its fitted distribution, since the infected are the likeliest to be measured.
    """
    for marker in study.regression.markers:
        if marker.column == column:
            entry = at_entry(study)
            rows = study.taken(np.sort(np.resize(entry[study.arm[entry] > 0], _COPIES)))
            drawn = markers.drawn(rows, medians, Smooth([0]))
            values = drawn.placed(medians)[0][marker.variable.text, 0] + marker.variable.origin[0]
            ends = marker.variable.read(
                study.table.iloc[[0] * len(edges)].assign(**{column: edges})
            )
            return np.abs(np.diff(np.searchsorted(np.sort(values), ends.ravel()))) / _COPIES
    own = study.table[(study.arm > 0) & (study.counted > 0)]
    return np.histogram(own[column].clip(*edges[[0, -1]]), edges, weights=weights(own))[0]


def reached(values: np.ndarray, band: np.ndarray, target: float, *, logged: bool) -> list[Reached]:
    """Each value at which the median efficacy crosses the target, or else why there is none.

    `band` has rows for the median and the two ends. The interval is the stretch around the value
    in which the band holds the target. For a curve that is sure to rise, or to fall, that is the
    credible interval of the value.
    """
    x = np.log(values) if logged else values
    # Interpolation is in the log risk ratio, in which the model is about linear.
    median, lower, upper = np.log(1 - target) - np.log(np.maximum(1 - band, 1e-300))
    ends = np.sort([-np.inf, *(at for y in (lower, upper) for at, _ in _crossings(x, y)), np.inf])
    found = []
    for at, rises in _crossings(x, median):
        three = np.array([at, ends[ends < at][-1], ends[ends > at][0]])
        if np.isclose(np.interp(at, x, upper - lower), 0):  # as when all draws are the same
            three[1:] = at
        reading = f"{'rises above' if rises else 'falls below'} it here"
        if np.isinf(three).any():
            reading += "; the interval runs outside the data"
        if logged:
            three = np.where(np.isinf(three), three, np.exp(three))
        found.append(Reached(three[0], three[1], three[2], reading))
    if found:
        return found
    side, other = ("above", "below") if median[0] >= 0 else ("below", "above")
    reading = f"outside the data: {side} it at every value"
    if ((lower < 0) & (upper > 0)).any():
        reading += f", but may be {other} it at some"
    return [Reached(np.nan, np.nan, np.nan, reading)]


def _crossings(x: np.ndarray, y: np.ndarray) -> Iterator[tuple[float, bool]]:
    """Where y crosses zero, and whether upwards."""
    for (left, before), (right, after) in itertools.pairwise(zip(x, y, strict=True)):
        if (before >= 0) != (after >= 0):
            yield left + (right - left) * before / (before - after), after >= 0


def _is_continuous(study: Study, column: str) -> bool:
    own = [v for text, v in study.regression.risk.variables.items() if column in columns_of(text)]
    is_factor = bool(own) and all(each.levels for each in own)
    return column == TIME or not (is_factor or columns.levels(study, column))
