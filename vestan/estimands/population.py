"""The subjects over whom a mean is taken, each with every value that their markers may have.

A marker that was not measured has its distribution given the subject's other columns and their own
outcome. That matters: in a case-cohort sample, those who were not measured all escaped infection.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vestan.model.components import markers, people
from vestan.model.guess import rough_hazards
from vestan.model.regression.levels import all_strains
from vestan.model.regression.predictors import Predictors, Values, distinct_rows
from vestan.model.study import Study

_NODES = markers.gauss_hermite(7)
_STEPS = 10  # per unit of the log hazard, within which subjects count as alike


class History(NamedTuple):
    """What subjects' own follow-up says of their markers, at the typical `values`."""

    rows: Predictors  # one for each subject, in their own arm
    hazard: np.ndarray
    infected: np.ndarray
    values: Values

    @classmethod
    def of(cls, study: Predictors, rows: np.ndarray, draws: Mapping[str, Any]) -> "History | None":
        """For the subjects of these rows, if there is any such thing to say."""
        if not (isinstance(study, Study) and study.regression.markers):
            return None
        values, subject = {k: float(np.median(v)) for k, v in draws.items()}, study.subject[rows]
        log_hazard = np.log(rough_hazards(study, values)[subject] + 1e-9)
        infected = np.bincount(study.subject, study.infected())[subject] > 0
        return cls(
            study.taken(rows), np.exp(np.round(_STEPS * log_hazard) / _STEPS), infected, values
        )

    def log_likelihood(self, subject: np.ndarray, imputed: Predictors) -> np.ndarray:
        """Of the outcome of each `subject`, had they those markers. It need only be rough."""
        own, model = self.rows.taken(subject), self.rows.model
        is_theirs = [
            (own.arm == imputed.arm) | (not m.variable.of_vaccinees) for m in own.regression.markers
        ]
        states = np.where(np.transpose(is_theirs)[..., None], imputed.markers, own.markers)
        usual, changed = (
            np.add(*each.effects(self.values, all_strains(model)[0], own.levels.types[0]))
            for each in (own, dataclasses.replace(own, markers=states))
        )
        hazard, infected = self.hazard[subject] * np.exp(changed - usual), self.infected[subject]
        variance = people.LEAST_SPREAD
        if model.frailty and model.frailty != "beta":
            variance = people.spread(model, self.values)
        return infected * np.log(hazard) - (infected + 1 / variance) * np.log1p(variance * hazard)


class Population:
    """`rows` are the distinct ones, with their markers imputed, and `example` the subjects that
    they came from. Subjects are merged if they have the same risk and any same `kinds`. They count
    equally, unless each has a `weight`."""

    def __init__(
        self,
        subjects: Predictors,
        history: History | None = None,
        kinds: np.ndarray | None = None,
        weight: np.ndarray | None = None,
    ) -> None:
        keys = [subjects.risk_inputs, *([] if kinds is None else [kinds])]
        if history:
            own = np.column_stack([history.hazard, history.infected, history.rows.arm])
            keys.append(own * markers.unknown(subjects).any(axis=1, keepdims=True))
        example, which = distinct_rows(np.column_stack(keys))
        distinct = subjects.taken(example)
        found = markers.imputations(distinct, lambda _: ([_NODES], np.zeros(len(example), int)))
        self.rows, self.example = markers.imputed(distinct, found), example[found.row]
        totals = np.bincount(which, weight)
        self._share, self._log_weight = (totals / totals.sum())[found.row], found.log_weight
        self._owner, self._first = found.row, np.searchsorted(found.row, np.arange(len(example)))
        if history:
            self._log_weight = self._log_weight + history.log_likelihood(self.example, self.rows)

    def __len__(self) -> int:
        return len(self.example)

    def weights(self, draws: Values) -> np.ndarray:
        """Of the rows, for each draw if they depend on it. They sum to one."""
        log_weight, own = self._log_weight, self.rows.regression.markers
        if len(self._first) == len(self):  # no marker is unknown
            return self._share
        if len(own) > 1 or not own[0].is_number:  # else each node of a subject has the same
            log_weight = log_weight + self.rows.placed(draws)[1]
        top = np.maximum.reduceat(log_weight, self._first, axis=-1)
        weight = np.exp(log_weight - top[..., self._owner])
        return (
            self._share * weight / np.add.reduceat(weight, self._first, axis=-1)[..., self._owner]
        )

    def mean(self, by_row: np.ndarray, draws: Values) -> np.ndarray:
        weights = self.weights(draws)
        return by_row @ weights if weights.ndim == 1 else (by_row * weights).sum(axis=-1)
