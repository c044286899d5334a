"""Random values for the markers that were not measured, to weigh or to propose."""

import numpy as np

from vestan.model.components.markers import unknown
from vestan.model.regression.markers import HIGH, LOW, SCORE
from vestan.model.regression.predictors import Predictors


def random_states(subjects: Predictors, rng: np.random.Generator) -> np.ndarray:
    """For a row of each subject. A number's score is normal, and a factor's level is uniform.

    So the weight of a state is the chance that `Predictors.placed` gives it.
    """
    states = subjects.markers.copy()
    for k, marker in enumerate(subjects.regression.markers):
        own = np.flatnonzero(unknown(subjects)[:, k])
        if marker.is_number:
            states[own, k, SCORE] = rng.standard_normal(len(own))
        else:
            level = rng.integers(len(marker.variable.levels), size=len(own))
            states[own, k, LOW] = states[own, k, HIGH] = level
    return states
