"""The bends of the ridge change the sampler's coordinates, and nothing else."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.support import model_of, simulated_study
from vestan.engines.general.sampling import pilot, ridge
from vestan.engines.general.sampling.bends import FREE
from vestan.engines.general.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT


@pytest.mark.parametrize(
    "options", [{}, {"types": ["a", "b"], "behaviour_by": "vaccine", "frailty": "gamma"}], ids=str
)
def test_any_bends_leave_the_posterior_as_it_is(options):
    study, point = simulated_study("vax004", 10, **options)
    rng = np.random.default_rng(0)
    with open_target(study, SILENT) as target:
        layout, grids, none = target.layout, target.grids(point[None], 2), target.layout.bends
        straight, plain = layout.unconstrain(point), target.integrated(grids)
        stretches = rng.uniform([-2, 0.5, 0], [1, 2, 1], none.stretches.shape)
        bends = dataclasses.replace(
            none, stretches=stretches, shears=rng.normal(0, 0.3, none.shears.shape)
        )
        layout.bends = bends
        free, nudges = layout.unconstrain(point), 1e-5 * np.eye(len(point))
        jacobian = (bends.applied(free + nudges) - bends.applied(free - nudges)) / 2e-5
        with plain.evaluator() as before, target.integrated(grids).evaluator() as after:
            change = after.log_density(free) - before.log_density(straight)
            for kind in filter(study.of_kind, FREE):
                np.testing.assert_allclose(after.outputs(free, kind), layout.of_kind(kind, point))
    np.testing.assert_allclose(layout.constrain(free), point, atol=1e-12)
    assert change == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5) and change > 0.1


def test_a_weakly_identified_phi_gets_its_whole_tail():
    """Against a sum over the balance, with importance sampling of the three other coordinates."""
    model = model_of("vax004", outcome=False, subset=False)
    values = {"mu": -4, "sigma2": 2.7, "rho": 0.85, "phi": 1.5}
    trial, rng = (
        vestan.simulate(model, subjects=100, parameters=values, seed=1),
        np.random.default_rng(0),
    )
    with open_target(prepare(model, trial), SILENT) as target:
        laplace = pilot.approximate(target)
        others = stats.multivariate_t(
            laplace.mode[:3], 1.5 * laplace.covariance[:3, :3], 5, seed=rng
        )
        free = np.column_stack([others.rvs(12_000), np.linspace(-13, 11, 12_000)])
        points = target.layout.constrain(free)
        served = np.column_stack([np.tile(laplace.mode[:3], (7, 1)), np.linspace(-9, 9, 7)])
        with target.integrated(target.grids(target.layout.constrain(served), 1)).evaluator() as own:
            weights = special.softmax(own.log_densities(free) - others.logpdf(free[:, :3]))
    fit = vestan.fit(model, trial, seed=1, min_ess=1500, progress=False)
    for limit in (1.5, 5, 100):
        expected = weights @ (points[:, 0] > limit)
        error = np.sqrt(expected * (1 - expected) * (1 / 1500 + weights @ weights))
        assert expected > 0.02
        assert (fit.draws()["phi"] > limit).mean() == pytest.approx(expected, abs=3.5 * error)


def test_a_frailty_that_may_be_zero_gets_its_whole_tail_in_few_draws():
    """Against a grid over p0 and the frailty's standard deviation, in closed form."""
    model = vestan.Model.challenge(frailty="gamma")
    rng = np.random.default_rng(1)
    escape = 0.75 ** rng.gamma(1 / 0.15, 0.15, 150)
    needed = rng.geometric(1 - escape)
    seen, infected = np.minimum(needed, 10), needed <= 10
    table = {"subject": range(150), "vaccine": 0, "challenges": seen, "infected": 1 * infected}
    fit = vestan.fit(model, pd.DataFrame(table), seed=1, min_ess=1000, progress=False)

    p0, sd = np.meshgrid(np.linspace(0.1, 0.6, 200), np.arange(0.0025, 2, 0.005))

    def survival(k):
        return (1 - k * np.log1p(-p0) * sd**2) ** (-1 / sd**2)

    chances = [
        survival(k - 1) - survival(k) if ill else survival(k)
        for k, ill in zip(seen, infected, strict=True)
    ]
    weights, drawn = special.softmax(np.log(chances).sum(axis=0) - sd), fit.draws()["frailty"]
    for limit in (0.03, 0.2, 0.5):
        expected = weights[sd < limit].sum()
        error = np.sqrt(expected * (1 - expected) / 1000)
        assert (drawn < limit**2).mean() == pytest.approx(expected, abs=3.5 * error)
    assert fit.passed and len(drawn) < 4000


def test_a_p0_near_its_bound_gets_its_whole_tail():
    """Three infections in 40 challenges: a beta distribution, cut off at the bound."""
    table = {"subject": range(4), "vaccine": 0, "challenges": 10, "infected": [1, 1, 1, 0]}
    model = vestan.Model.challenge(p0_range=(0, 0.1))
    fit = vestan.fit(model, pd.DataFrame(table), seed=1, min_ess=1000, progress=False)
    exact = stats.beta(1 + 3, 1 + 37)
    for limit in (0.03, 0.07, 0.098):
        expected = exact.cdf(limit) / exact.cdf(0.1)
        error = np.sqrt(expected * (1 - expected) / 1000)
        assert (fit.draws()["p0"] < limit).mean() == pytest.approx(expected, abs=3.5 * error)


@pytest.mark.slow
def test_a_false_mode_of_the_grids_does_not_bend_the_ridge():
    """The first grids put one at a rho[a] of 1 here, where finer ones show a fall of 16."""
    options = {"types": ["a", "b"], "recall": 30, "untested_visits": True, "frailty": "gamma"}
    model = model_of("vax004", **options)
    with open_target(prepare(model, vestan.simulate(model, seed=1)), SILENT) as target:
        laplace = ridge.straightened(target, pilot.approximate(target))
        drawn = laplace.draw(24, np.random.default_rng(1))
        grids = target.grids(target.layout.constrain(drawn), 0)
        with target.integrated(grids).evaluator() as evaluator:
            assert np.std(evaluator.log_densities(drawn) - laplace.log_densities(drawn)) < 2
