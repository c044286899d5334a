"""A normal approximation to each subject's log rates or logit shares, given the parameters.

It only shapes proposals. Each is judged by the exact density, so a poor one costs time alone.
"""

from typing import Any

import numpy as np

from vestan.engines.paper.state import State


class Normal:
    """An exchangeable normal prior, times exp(pull x - weight x^2 / 2) for each interval.

    A subject's precision is then D - common 11', with D diagonal, whose root has a closed form.
    """

    def __init__(
        self, state: State, mean: Any, variance: Any, r: float, weight: np.ndarray, pull: np.ndarray
    ) -> None:
        self._state, sd, subject = state, np.sqrt(variance), state.study.subject
        inverse = 1 / (1 / (1 - r) + weight * variance)  # of D, for standardised values
        common = r / (1 - r) / (1 + (state.lengths - 1) * r)
        total = state.per_subject(inverse)
        self._eigenvalue = 1 - common * total  # of D^-1/2 (D - common 11') D^-1/2. The rest are 1.
        self._direction = np.sqrt(inverse / total[subject])
        alone = inverse * sd * (pull - weight * mean)
        shared = common * state.per_subject(alone) / self._eigenvalue
        self.mean = mean + sd * (alone + inverse * shared[subject])
        self.sd_given_others = sd * np.sqrt(inverse)

    def whitened(self, x: np.ndarray) -> np.ndarray:
        """The independent standard normals that give x."""
        return self._stretched((x - self.mean) / self.sd_given_others, self._eigenvalue**0.5)

    def coloured(self, white: np.ndarray) -> np.ndarray:
        return self.mean + self.sd_given_others * self._stretched(white, self._eigenvalue**-0.5)

    def log_volume(self) -> float:
        """The log Jacobian of `coloured`."""
        return np.log(self.sd_given_others).sum() - np.log(self._eigenvalue).sum() / 2

    def _stretched(self, y: np.ndarray, factor: np.ndarray) -> np.ndarray:
        along = (factor - 1) * self._state.per_subject(self._direction * y)
        return y + self._direction * along[self._state.study.subject]
