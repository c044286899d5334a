"""The extra moves of the rates and shares, against densities that are computed by brute force."""

import numpy as np
import pytest
from scipy import special, stats

from tests.engines import paper_model
from tests.engines.test_paper_updates import assert_follows, copies, pairs
from vestan.engines.paper import extra_moves, layers
from vestan.engines.paper.chances import chances
from vestan.engines.paper.normal import Normal


def test_the_normal_is_the_one_that_dense_algebra_gives():
    rng = np.random.default_rng(1)
    weight, pull, x = rng.exponential(size=6), rng.normal(size=6), rng.normal(size=6)
    mean, variance, r = np.repeat([-1.0, 0, 2], 2), np.repeat([0.5, 3, 40], 2), 0.9
    normal = Normal(copies("vax004", 3, rng), mean, variance, r, weight, pull)
    prior = np.linalg.inv(np.kron(np.diag(variance[::2]), r + (1 - r) * np.eye(2)))
    covariance = np.linalg.inv(prior + np.diag(weight))
    exact = stats.multivariate_normal(covariance @ (prior @ mean + pull), covariance)
    white = normal.whitened(x)
    assert stats.norm.logpdf(white).sum() - normal.log_volume() == pytest.approx(exact.logpdf(x))
    np.testing.assert_allclose(normal.coloured(white), x)


def conditional(name, of_rates, axis):
    """Of one subject's pair of log rates or logit shares, with every true count summed over."""
    state = copies(name, 1, None)
    study, values = state.study, state.values
    rate = np.exp(axis[:, None] if of_rates else state.log_rate)
    share = special.expit(state.logit_share if of_rates else axis[:, None])
    mean, counts = rate * study.days, np.arange(130)[:, None, None]
    inside, outside = (stats.poisson.pmf(counts, mean * each) for each in (share, 1 - share))
    m, others = counts, counts.reshape(1, -1, 1)
    outcomes = paper_model.outcome_probabilities(study, values, m + others, m + 0 * others)
    likelihood = np.einsum("mxt,kxt,mkt->xt", inside, outside, np.choose(study.outcome, outcomes))
    phi = values.get("phi")
    reports = stats.nbinom(phi, phi / (phi + mean)) if phi else stats.poisson(mean)
    likelihood *= reports.pmf(study.contacts) * stats.binom.pmf(study.subset, study.contacts, share)

    if of_rates:
        prior, x, slope, r = paper_model.rate_distribution, rate, rate, values["rho"]
    else:
        prior, x, slope, r = (
            paper_model.share_distribution,
            share,
            share * (1 - share),
            values["gamma"],
        )
    score = stats.norm.ppf(prior(study, values).cdf(x)) + np.zeros(2)
    alone = likelihood * prior(study, values).pdf(x) * slope / stats.norm.pdf(score)
    copula = stats.multivariate_normal(cov=[[1, r], [r, 1]]).pdf(pairs(*score.T))
    density = copula * pairs(*alone.T).prod(axis=1)
    return density / density.sum()


@pytest.mark.parametrize("move", [extra_moves._move_intervals, extra_moves._move_subjects])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *[(name, layers.Rates) for name in ("vax004", "vax004, gamma", "subtypes")],
        *[(name, layers.Shares) for name in ("vax004", "subtypes")],
    ],
)
@pytest.mark.one_in(3)
def test_each_move_alone_reaches_the_conditional(name, kind, move):
    of_rates = kind is layers.Rates
    axis = np.linspace(-6.5, -0.7, 150) if of_rates else np.linspace(-5, 5, 150)
    state = copies(name, 3000, np.random.default_rng(1))
    layer = kind(state, chances(state.study, state.values))
    point, normal = layer.current(), layer.normal(state.values)
    for _ in range(60):
        point = move(layer, point, normal)
    probabilities = conditional(name, of_rates, axis)
    for t in range(2):
        assert_follows(point.x[t::2], pairs(axis, axis)[:, t], probabilities)
