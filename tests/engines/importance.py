"""A posterior by importance sampling, with proposals placed by a sampler's draws."""

import contextlib

import numpy as np
from scipy import special, stats

from vestan.engines.general.target import open_target
from vestan.estimands.derived import with_derived
from vestan.progress import SILENT

PROPOSALS = 3000


class Proposals:
    """Equally many from each of some t distributions, on the unconstrained scale."""

    def __init__(self, study, layout, evaluator, own):
        self.study, self.layout, self.evaluator, self.own = study, layout, evaluator, own
        self.rng, self.parts = np.random.default_rng(1), []
        self.free, self.densities = own[:0], np.empty(0)
        self.add(own.mean(axis=0), np.cov(own.T))

    def add(self, centre, covariance):
        self.parts.append(stats.multivariate_t(centre, 1.3 * covariance, 8, seed=self.rng))
        more = self.parts[-1].rvs(PROPOSALS).reshape(PROPOSALS, -1)
        self.free = np.vstack([self.free, more])
        self.densities = np.r_[self.densities, self.evaluator.log_densities(more)]

    def weights(self):
        proposed = special.logsumexp([part.logpdf(self.free) for part in self.parts], axis=0)
        return special.softmax(self.densities - proposed)

    def values(self, name):
        reported = self.layout.reported(self.layout.constrain(self.free))
        return with_derived(self.study, reported)[name]

    def assert_same_moments(self):
        weights = self.weights()
        mean = weights @ self.free
        sd = np.sqrt(weights @ (self.free - mean) ** 2)
        assert 1 / (weights @ weights) > 400
        assert (np.abs(self.own.mean(axis=0) - mean) / sd).max() < 3.5 * np.sqrt(2 / 400)
        np.testing.assert_allclose(self.own.std(axis=0), sd, rtol=0.2)


@contextlib.contextmanager
def around(study, draws):
    drawn = np.column_stack([p.sampled(draws[p.name]) for p in study.parameters])
    served = np.vstack([drawn[::20], drawn[drawn.argmin(axis=0)], drawn[drawn.argmax(axis=0)]])
    with (
        open_target(study, SILENT) as target,
        target.integrated(target.grids(served, 1)).evaluator() as evaluator,
    ):
        yield Proposals(study, target.layout, evaluator, target.layout.unconstrain(drawn))


def mass_beyond(study, draws, name, value):
    """The posterior probability of the tail that starts at `value`, to about a tenth of itself.

    The draws must have the posterior's moments.
    """
    side = np.sign(value - np.median(draws[name]))
    with around(study, draws) as proposals:

        def tail():
            return proposals.weights() * (side * (proposals.values(name) - value) > 0)

        usual = np.cov(proposals.own.T)
        line = np.polynomial.polynomial.polyfit(draws[name], proposals.own, 1)
        proposals.add(line[0] + line[1] * value, usual)
        # A curved ridge leaves that line, so the last proposals go where the tail's weight is.
        found = np.cov(proposals.free.T, aweights=tail())
        proposals.add(np.average(proposals.free, axis=0, weights=tail()), (usual + found) / 2)
        proposals.assert_same_moments()
        weights = tail()
    assert weights.sum() ** 2 / (weights @ weights) > 100
    return weights.sum()
