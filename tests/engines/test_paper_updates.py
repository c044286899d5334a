"""Each update of the paper's sampler against its exact conditional, from the joint density."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

from tests.engines.paper_model import log_joint, state_of, study_of
from tests.support import model_of, papers_log_prior
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.paper import counts, cross_sampling, parameters
from vestan.model.components import marginals
from vestan.model.simulation.cohort import typical
from vestan.model.spec.parameters import parameters_of

LEVEL = 1e-4
MODELS = {
    "vax004": model_of("vax004", prevalence=0.5, p0_range=(0.01, 0.6)),
    "vax004, gamma": model_of("vax004", prevalence=0.5, p0_range=(0.01, 0.6), rate="gamma"),
    "vax003, log-normal": model_of(
        "vax003", prevalence=0.5, p0_range=(0.01, 0.6), rate="lognormal"
    ),
    "subtypes": model_of("vax003_subtype", prevalence={"E": 0.5, "B": 0.4}, p0_range=(0.01, 0.6)),
}
VALUES = {"p0": 0.2, "ve": 0.3, "or_condom": 0.3, "or_incarceration": 0.6, "phi": 3, "mu": -3}
VALUES |= {"sigma2": 0.8, "rate_shape": 1.5, "rate_scale": 0.04, "rho": 0.6, "gamma": 0.5}
VALUES |= {"alpha": 1.2, "beta": 0.9}
LATENT = {"n": [5, 7], "m": [2, 4], "log_delta": np.log([3.0, 9]), "log_rate": [-3.2, -2.7]}
LATENT |= {"logit_share": [-0.4, 0.3]}


def copies(name, subjects, rng, incarcerated=(1, 1), **latent):
    """Identical subjects, who escape in their first interval and are infected in their second."""
    model = MODELS[name].replace(as_published=True)
    values = {p.name: VALUES[p.kind] for p in parameters_of(model, typical(model).regression)}
    columns = {"days": [100, 120], "contacts": [3, 8], "subset": [1, 6], "vaccine": [1, 1]}
    outcome = [0, 2 if name == "subtypes" else 1]
    study = study_of(model, subjects, **columns, incarcerated=incarcerated, outcome=outcome)
    return state_of(study, values, rng, **LATENT | latent)


def conditional(name, variable, grid):
    """The probability of each row of `grid` as the subject's value of `variable`."""
    log_density = log_joint(copies(name, len(grid), None, **{variable: grid.ravel()}))
    return special.softmax(log_density)


def assert_follows(drawn, points, probabilities):
    """A chi-square test, in up to 12 bins of about equal probability."""
    values, position = np.unique(points, return_inverse=True)
    cumulative = np.cumsum(np.bincount(position, probabilities))
    cuts = np.unique(np.searchsorted(cumulative, np.linspace(0, 1, 13)[1:-1]))
    cuts = cuts[cumulative[cuts] < 0.999]
    observed = np.bincount(
        np.searchsorted((values[cuts] + values[cuts + 1]) / 2, drawn), minlength=len(cuts) + 1
    )
    expected = np.diff([0, *cumulative[cuts], 1]) * len(drawn)
    assert stats.chisquare(observed, expected).pvalue > LEVEL


def pairs(first, second):
    return np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("update", "variable", "grid"),
    [
        (counts.update_n, "n", pairs(range(2, 30), range(4, 30))),
        (counts.update_m, "m", pairs(range(6), range(8))),
    ],
    ids=["n", "m"],
)
def test_counts(name, update, variable, grid):
    state = copies(name, 20_000, np.random.default_rng(1))
    update(state)
    for t in range(2):
        assert_follows(
            getattr(state, variable)[t::2], grid[:, t], conditional(name, variable, grid)
        )


def test_an_all_but_impossible_infection_still_has_its_contact():
    state = copies(
        "vax004", 2000, np.random.default_rng(1), n=[0, 1], m=[0, 0], log_rate=[-40.0, -40]
    )
    counts.update_n(state)
    assert set(state.n[1::2]) == {1}
    state = copies("subtypes", 2000, np.random.default_rng(1), logit_share=[-60.0, -60])
    counts.update_m(state)
    assert (set(state.m[::2]), set(state.m[1::2])) == ({0}, {1})


def test_delta():
    state, grid = (
        copies("vax004", 20_000, np.random.default_rng(1)),
        pairs(*[np.linspace(-2, 4, 150)] * 2),
    )
    counts.update_delta(state)
    for t in range(2):
        assert_follows(state.log_delta[t::2], grid[:, t], conditional("vax004", "log_delta", grid))


@pytest.mark.parametrize(
    ("name", "update"),
    [
        *[(name, cross_sampling.rates_from_prior) for name in MODELS],
        *[(name, cross_sampling.rates_from_counts) for name in MODELS],
        *[(name, cross_sampling.rates_from_delta) for name in ("vax004", "vax004, gamma")],
        *[(name, cross_sampling.shares_from_prior) for name in ("vax004", "subtypes")],
        *[(name, cross_sampling.shares_from_counts) for name in ("vax004", "subtypes")],
    ],
    ids=lambda each: getattr(each, "__name__", each),
)
@pytest.mark.one_in(3)
def test_each_proposal_alone_reaches_the_conditional(name, update):
    rates = update.__name__.startswith("rates")
    variable, axis = (
        ("log_rate", np.linspace(-6, -1, 150))
        if rates
        else ("logit_share", np.linspace(-5, 5, 150))
    )
    state, grid = copies(name, 3000, np.random.default_rng(1)), pairs(axis, axis)
    for _ in range(80):
        update(state)
    for t in range(2):
        assert_follows(
            getattr(state, variable)[t::2], grid[:, t], conditional(name, variable, grid)
        )
    np.testing.assert_allclose(state.rate_score, state.score_of_rate(state.log_rate), atol=1e-8)
    np.testing.assert_allclose(
        state.share_score, state.score_of_share(state.logit_share), atol=1e-8
    )


def grid_for(parameter):
    """Values on the sampled scale, and the width that each stands for."""
    prior = parameter.prior
    if parameter.is_effect or parameter.kind == "mu":
        points = np.linspace(-9, 7, 321)
    elif prior.high <= 1:
        points = prior.low + (prior.high - prior.low) * special.expit(np.linspace(-9, 9, 241))
    else:
        points = np.geomspace(max(prior.low, 0.003), min(prior.high, 30), 301)
    return points, np.gradient(points)


@pytest.mark.parametrize(
    ("name", "which"),
    [
        *[("vax004", each) for each in ("p0", "ve", "or_condom", "phi", "mu", "sigma2")],
        *[("vax004", each) for each in ("rho", "alpha", "beta", "gamma")],
        *[("vax003, log-normal", each) for each in ("p0", "mu[1]", "sigma2[0]")],
        *[("subtypes", each) for each in ("p0[E]", "p0[B]", "ve[B]", "or_incarceration", "rho")],
        *[("subtypes", each) for each in ("rate_shape[0]", "rate_scale[1]", "alpha[1]")],
    ],
)
@pytest.mark.one_in(3)
def test_parameters(name, which):
    rng = np.random.default_rng(1)
    spread = {"log_rate": rng.normal(-3, 0.7, 16), "logit_share": rng.normal(0, 1.5, 16)}
    state = copies(name, 8, rng, (0, 0, 1, 1), **spread, log_delta=rng.normal(1.5, 0.8, 16))
    study = state.study
    parameter = next(p for p in study.parameters if p.name == which)
    points, widths = grid_for(parameter)
    log_density = []
    for point in points:
        values = {**state.values, which: parameter.reported(point)}
        log_density.append(
            log_joint(state, values).sum() + papers_log_prior(study, Layout(study).point(values))
        )
    probabilities = special.softmax(log_density + np.log(widths))

    update = {"mu": parameters.update_mu, "sigma2": parameters.update_sigma2}.get(parameter.kind)
    state.step_sizes[which] = 2 if parameter.is_effect or parameter.prior.high <= 1 else 0.8
    drawn = []
    for _ in range(600):
        for _ in range(1 if update else 15):
            (update or parameters.random_walk)(state, parameter)
        drawn.append(parameter.sampled(state.values[which]))
    assert_follows(np.array(drawn), points, probabilities)


def test_sigma2_respects_bounds_far_in_its_tail():
    state = copies("vax004", 300, np.random.default_rng(1))
    sigma2 = state.study.of_kind("sigma2")[0]
    for low, high, near in ((0.001, 0.01, 0.01), (50, 100, 50)):
        bounded = dataclasses.replace(
            sigma2, prior=dataclasses.replace(sigma2.prior, low=low, high=high)
        )
        parameters.update_sigma2(state, bounded)
        assert state.values["sigma2"] == pytest.approx(near, rel=0.05)


@pytest.mark.parametrize(
    ("family", "first", "second"),
    [(marginals.SHARE, 0.005, 0.1), (marginals.SHARE, 900, 3), (marginals.RATES["gamma"], 0.01, 2)],
)
def test_scores_survive_underflow(family, first, second):
    scores = np.linspace(-7, 7, 57)
    values = family.value(scores, first, second)
    np.testing.assert_allclose(family.score(values, first, second), scores, atol=1e-7)
