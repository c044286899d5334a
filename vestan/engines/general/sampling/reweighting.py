"""Correcting the normal approximation by importance sampling, where a density costs little."""

import numpy as np
from scipy import special, stats

from vestan.engines.general.sampling.pilot import Laplace
from vestan.engines.general.target import Target
from vestan.errors import EngineError

_PROPOSALS, _LEAST_EFFECTIVE = 2000, 100


def reweighted(target: Target, laplace: Laplace, rng: np.random.Generator) -> np.ndarray:
    """Unconstrained draws. Proposals have heavy tails, as an arm may have had no infection."""
    proposal = stats.multivariate_t(laplace.mode, 1.3 * laplace.covariance, df=4, seed=rng)
    points = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
    grids = target.grids(target.layout.constrain(laplace.draw(40, rng)), laplace.level)
    with target.integrated(grids).evaluator() as evaluator:
        densities = np.nan_to_num(evaluator.log_densities(points), nan=-np.inf)
    weights = special.softmax(densities - proposal.logpdf(points))
    if not weights @ weights < 1 / _LEAST_EFFECTIVE:
        raise EngineError("The posterior is too far from normal. Use --method nuts.")
    return rng.choice(points, 10 * _PROPOSALS, p=weights)
