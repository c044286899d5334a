"""A posterior by importance sampling, with proposals placed by a sampler's draws."""

import numpy as np
from scipy import special, stats

from vestan.engines.stan.target import open_target
from vestan.model.derived import with_derived
from vestan.progress import SILENT

PROPOSALS = 3000


def assert_same_moments(study, draws, towards=None):
    """Hold `draws` to the weighted proposals, and return those with their weights.

    `towards` is a name and a value, around which as many proposals again are made.
    """
    drawn = np.column_stack([p.sampled(draws[p.name]) for p in study.parameters])
    rng = np.random.default_rng(1)
    with open_target(study, SILENT) as target:
        layout = target.layout
        own = layout.unconstrain(drawn)
        centres = [own.mean(axis=0)]
        if towards:
            name, value = towards
            line = np.polynomial.polynomial.polyfit(draws[name], own, 1)
            centres.append(line[0] + line[1] * value)
        parts = [stats.multivariate_t(c, 1.3 * np.cov(own.T), 8, seed=rng) for c in centres]
        free = np.vstack([part.rvs(PROPOSALS).reshape(PROPOSALS, -1) for part in parts])
        served = np.vstack([drawn[::20], layout.constrain(np.array(centres))])
        with target.integrated(target.grids(served, 1)).evaluator() as evaluator:
            densities = evaluator.log_densities(free)
    proposed = special.logsumexp([part.logpdf(free) for part in parts], axis=0)
    weights = special.softmax(densities - proposed)
    mean = weights @ free
    sd = np.sqrt(weights @ (free - mean) ** 2)
    assert 1 / (weights @ weights) > 400
    assert (np.abs(own.mean(axis=0) - mean) / sd).max() < 3.5 * np.sqrt(2 / 400)
    np.testing.assert_allclose(own.std(axis=0), sd, rtol=0.2)
    return with_derived(study, layout.reported(layout.constrain(free))), weights


def mass_beyond(study, draws, name, value):
    """The posterior probability of the tail that starts at `value`, to about a tenth of itself."""
    values, weights = assert_same_moments(study, draws, (name, value))
    tail = weights[values[name] > value if value > np.median(draws[name]) else values[name] < value]
    assert tail.sum() ** 2 / (tail @ tail) > 100
    return tail.sum()
