"""The marginal log likelihood at given parameter values, in total and by subject."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from vestan.engines.cmdstan.nuts import spaced
from vestan.engines.general.grids import accuracy
from vestan.engines.general.grids.quadrature import (
    MAX_LEVEL,
    NotIntegrable,
    Quadrature,
    is_approximate,
)
from vestan.engines.general.target import Target, open_target
from vestan.errors import EngineError
from vestan.model.components import people
from vestan.model.study import Study
from vestan.progress import Progress

_TOLERANCE = 0.001


def log_likelihood(study: Study, values: Mapping[str, float], progress: Progress) -> float:
    """Refines the grids until two levels in a row change the answer by less than 0.001."""
    found: list[float] = []
    spreads = {k: people.spread(study.model, values) for k in ("frailty", "p0_icc") if k in values}
    spreads |= {
        p.name: max(values[p.name], 1e-12) for p in study.parameters if p.variable == "site_sd"
    }
    with open_target(without_priors(study), progress) as target:
        point = target.layout.point({**values, **spreads})[None]
        for level in range(2, MAX_LEVEL + 6):
            found.append(float(by_subject_on(target, target.grids(point, level), point).sum()))
            last = found[-3:]
            settled = len(last) == 3 and math.isfinite(sum(last)) and np.ptp(last) < _TOLERANCE
            if settled or not is_approximate(study):
                return last[-1]
    raise EngineError(
        "The log likelihood did not settle on the finest grids, which gave "
        f"{', '.join(f'{value:.3f}' for value in found[-3:])}. The parameter values may be far "
        "from any that the data allow."
    )


def log_likelihoods_by_subject(
    study: Study, draws: Mapping[str, np.ndarray], progress: Progress
) -> np.ndarray:
    """Chains by draws by subjects, on grids that are checked to be accurate at these draws."""
    with open_target(study, progress) as target:
        points = study.basis.point(draws)
        pooled = np.concatenate(points)
        try:
            served = accuracy.envelope(target, pooled)
            quadrature, _ = accuracy.adequate_grids(target, served, spaced(pooled, 12), 0)
        except NotIntegrable as reason:
            raise EngineError(f"The subjects' likelihoods cannot be found, as {reason}.") from None
        return by_subject_on(target, quadrature, pooled).reshape(*points.shape[:2], -1)


def by_subject_on(target: Target, quadrature: Quadrature, points: np.ndarray) -> np.ndarray:
    found = np.empty((len(points), target.study.n_subjects))
    with target.program(target.data(quadrature) | {"print_log_lik": 1}).evaluator() as evaluator:
        for row, free in zip(found, target.layout.unconstrain(points), strict=True):
            row[:] = evaluator.log_likelihoods(free)
    return found


def without_priors(study: Study) -> Study:
    """The same study with bounds that admit every valid value, for evaluating a likelihood."""
    parameters = [
        p
        if p.kind == "dose_hazard"
        else dataclasses.replace(p, prior=p.row.support.widest, centred=False)
        for p in study.parameters
    ]
    return dataclasses.replace(study, parameters=parameters)
