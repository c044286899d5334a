"""The component of markers: the values that a subject may have, where one was not measured."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from vestan.model.regression.markers import HIGH, LOW, SCORE, UNKNOWN
from vestan.model.regression.predictors import Predictors, Values

Rule = tuple[np.ndarray, np.ndarray]  # normal scores, and their probabilities


class Imputations(NamedTuple):
    """Each gives every marker of one row a value. They are in the order of the rows."""

    row: np.ndarray
    states: np.ndarray
    log_weight: (
        np.ndarray
    )  # of its numbers' nodes. `Predictors.placed` gives the rest of its chance.


def gauss_hermite(size: int, shift: float = 0) -> Rule:
    """A shift moves its accuracy towards functions that grow like exp(shift * score)."""
    nodes, weights = special.roots_hermitenorm(size)
    return nodes + shift, special.softmax(np.log(weights) - shift * nodes)


def unknown(rows: Predictors) -> np.ndarray:
    """Rows by markers: whether the row's arm has that marker, and its value is not known."""
    applies = [(rows.arm > 0) | (not m.variable.of_vaccinees) for m in rows.regression.markers]
    return (rows.markers[..., LOW] < rows.markers[..., HIGH]) & np.transpose(applies)


def imputations(
    rows: Predictors, rules: Callable[[int], tuple[Sequence[Rule], np.ndarray]]
) -> Imputations:
    """For the k-th marker, if it is a number, `rules(k)` gives rules and which each row takes."""
    found = Imputations(np.arange(len(rows.row)), rows.markers, np.zeros(len(rows.row)))
    for k, marker in enumerate(rows.regression.markers):
        options: Sequence[Rule]
        if marker.is_number:
            options, chosen = rules(k)
        else:
            count = len(marker.variable.levels)
            options, chosen = [(np.arange(count), np.ones(count))], np.zeros(len(rows.row), int)
        options = [*options, (np.zeros(1), np.ones(1))]
        is_open, sizes = unknown(rows)[found.row, k], np.array([len(x) for x, _ in options])
        rule = np.where(is_open, chosen[found.row], len(options) - 1)
        source = np.repeat(np.arange(len(rule)), sizes[rule])
        node = np.arange(len(source)) + (np.cumsum(sizes)[rule] - np.cumsum(sizes[rule]))[source]
        value, weight = np.hstack(options)[:, node]
        states, changed = found.states[source], is_open[source]
        for part in (SCORE,) if marker.is_number else (LOW, HIGH):
            states[changed, k, part] = value[changed]
        found = Imputations(found.row[source], states, found.log_weight[source] + np.log(weight))
    return found


def imputed(rows: Predictors, found: Imputations) -> Predictors:
    return dataclasses.replace(rows.taken(found.row), markers=found.states)


def drawn(predictors: Predictors, values: Values, rng: np.random.Generator) -> Predictors:
    """The same subjects with new markers, from their distribution given the other columns.

    What was measured is not kept, as who was measured may depend on the outcome.
    """
    if not predictors.regression.markers:
        return predictors
    first = predictors.taken(predictors.first_interval[:-1])
    states = np.tile(UNKNOWN, (*first.markers.shape[:2], 1))
    for k, marker in enumerate(predictors.regression.markers):
        chance = rng.random(len(states))
        if marker.is_number:
            states[:, k, SCORE] = special.ndtri(chance.clip(1e-300))
        else:
            slots = dataclasses.replace(first, markers=states).placed(values)[0]
            levels = [
                slots[marker.variable.text, j] for j in range(len(marker.variable.levels) - 1)
            ]
            states[:, k, LOW] = states[:, k, HIGH] = (np.cumsum(levels, axis=0) < chance).sum(
                axis=0
            )
    return dataclasses.replace(predictors, markers=states[predictors.subject])
