"""Finding, at the posterior mode, that the data conflict with the default bounds of p0."""

import dataclasses

import numpy as np
from scipy import special

from vestan.engines.general.sampling import pilot
from vestan.engines.general.target import Target
from vestan.model.spec import default_bounds
from vestan.model.spec.kinds import CHANCE


def checked_mode(target: Target) -> pilot.Laplace:
    """The pilot's approximation. Raises InputError if a bound that nobody chose holds it back."""
    laplace, study = pilot.approximate(target), target.study
    mode = target.layout.constrain(laplace.mode)
    bounded = [k for k, p in enumerate(study.parameters) if default_bounds.applies(study, p)]
    if any(not 3 * target.layout.low[k] < mode[k] < target.layout.high[k] / 2 for k in bounded):
        parameters = [
            dataclasses.replace(p, prior=CHANCE.widest) if k in bounded else p
            for k, p in enumerate(study.parameters)
        ]
        free = pilot.approximate(
            dataclasses.replace(target, study=dataclasses.replace(study, parameters=parameters))
        )
        for k in bounded:  # take out the uniform prior, which is no evidence against a bound
            p0 = special.expit(free.mode[k])
            precision = max(1 / free.covariance[k, k] - 2 * p0 * (1 - p0), 1e-3)
            logit = free.mode[k] - (1 - 2 * p0) / max(precision, 1)
            default_bounds.refuse_conflict(study.parameters[k], logit, 1 / np.sqrt(precision))
    return laplace
