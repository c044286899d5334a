"""The latent pass's update of the markers that were not measured, or lie beyond a limit."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from vestan.model.imputing import random_states
from vestan.model.regression.levels import Index
from vestan.model.regression.markers import SCORE, Marker
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.parameters import label
from vestan.model.study import Study

_PERSISTENCE = (0.0, 0.85)  # of a number's score in its proposals: from the prior, and nearby


def names_of(marker: Marker) -> list[str]:
    """A number's, or those of a factor's levels."""
    levels: list[Index] = [(level,) for level in marker.variable.levels]
    return [label(f"mi_{marker.name}", index) for index in levels or [()]]


class Markers:
    """`now` is the study with the values where the sampler stands.

    A number is held as its normal score, which stays plausible when the parameters jump.
    """

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self._study, self._rng, self._subjects = study, rng, study.taken(study.first_interval[:-1])
        self._states = random_states(self._subjects, rng)
        self.now = self._with(self._states)

    def sweep(
        self, values: Mapping[str, float], log_likelihood: Callable[[Predictors], np.ndarray]
    ) -> None:
        """`log_likelihood` is of each subject's tests."""

        def log_weight(states: np.ndarray) -> np.ndarray:
            placed = dataclasses.replace(self._subjects, markers=states).placed(values)
            # With --link log, a value far out gives a chance above one.
            return np.nan_to_num(placed[1] + log_likelihood(self._with(states)), nan=-1e300)

        current = log_weight(self._states)
        for persistence in _PERSISTENCE:
            states = random_states(self._subjects, self._rng)
            states[..., SCORE] *= np.sqrt(1 - persistence**2)
            states[..., SCORE] += persistence * self._states[..., SCORE]
            proposed = log_weight(states)
            accepted = current - self._rng.standard_exponential(len(current)) < proposed
            self._states = np.where(accepted[:, None, None], states, self._states)
            current = np.where(accepted, proposed, current)
        self.now = self._with(self._states)

    def quantities(self, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        """A control has no number, and no level, of a marker that only vaccinees have."""
        slots = dataclasses.replace(self._subjects, markers=self._states).placed(values)[0]
        found = {}
        for marker in self._study.regression.markers:
            variable = marker.variable
            applies = (self._subjects.arm > 0) | (not variable.of_vaccinees)
            for k, name in enumerate(names_of(marker)):
                value = slots[variable.text, k]
                if marker.is_number:
                    found[name] = np.where(applies, value + variable.origin[0], np.nan)
                else:
                    found[name] = applies & (value == 1)
        return found

    def _with(self, states: np.ndarray) -> Predictors:
        return dataclasses.replace(self._study, markers=states[self._study.subject])
