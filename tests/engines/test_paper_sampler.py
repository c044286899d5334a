"""The paper's sampler as a whole: Geweke's test of the joint distribution."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from tests.engines import paper_model
from tests.support import model_of
from vestan.analysis.validation.calibration import Experiment, draw_from
from vestan.engines.paper import chain, counts, joint_walks, parameters
from vestan.engines.paper.chances import Chances, chances
from vestan.engines.paper.normal import Normal

UNTYPED = 0.3


def outcome_weights(study, values, n, m):
    weights = paper_model.outcome_probabilities(study, values, n, m)
    return (
        weights * np.array([[1], [UNTYPED], [1 - UNTYPED], [1 - UNTYPED]])
        if len(weights) == 4
        else weights
    )


def draw_data(state):
    """New reports and outcomes, given everything else."""
    study, rng = state.study, state.rng
    mean = np.exp(state.log_delta) if "phi" in state.values else np.exp(state.log_rate) * study.days
    contacts = rng.poisson(mean)
    weights = outcome_weights(study, state.values, state.n, state.m).cumsum(axis=0)
    outcome = (weights < rng.random(len(mean)) * weights[-1]).sum(axis=0)
    subset = rng.binomial(contacts, special.expit(state.logit_share))
    state.study = dataclasses.replace(study, contacts=contacts, subset=subset, outcome=outcome)


def draw_from_joint(study, rng):
    """Equation 6 leaves out typed double infections, so a draw with one is discarded whole."""
    while True:
        values = {p.name: p.reported(draw_from(p.prior, rng)) for p in study.parameters}

        def quantiles(correlation):
            covariance = correlation + (1 - correlation) * np.eye(2)
            return special.ndtr(
                rng.multivariate_normal([0, 0], covariance, study.n_subjects).ravel()
            )

        rate = paper_model.rate_distribution(study, values).ppf(quantiles(values["rho"]))
        share = paper_model.share_distribution(study, values).ppf(quantiles(values["gamma"]))
        share, phi = share.clip(1e-300, 1 - 1e-16), values.get("phi", 1)
        n = rng.poisson(rate * study.days)
        m = rng.binomial(n, share)
        if rng.random() < outcome_weights(study, values, n, m).sum(axis=0).prod():
            log_delta = np.log(rng.gamma(phi, rate * study.days / phi))
            latent = {
                "log_delta": log_delta,
                "log_rate": np.log(rate),
                "logit_share": special.logit(share),
            }
            return paper_model.state_of(study, values, rng, n=n, m=m, **latent)


def statistics(state):
    found = {p.name: p.sampled(state.values[p.name]) for p in state.study.parameters}
    found |= {"n": np.log1p(state.n).mean(), "m": np.log1p(state.m).mean()}
    expected = np.exp(state.log_rate) * state.study.days
    found["n given the rate"] = np.mean((state.n - expected) / np.sqrt(expected + 1))
    found |= {"rate": state.rate_score.mean(), "share": state.share_score.mean()}
    return found | {
        "rate^2": np.mean(state.rate_score**2),
        "share^2": np.mean(state.share_score**2),
    }


def shapes_of_prior(study):
    """The joint walks' shapes, from draws that are made to correlate, so that no slope is 0."""
    rng, draws = np.random.default_rng(2), {}
    for p in study.parameters:
        values = p.reported(np.array([draw_from(p.prior, rng) for _ in range(40)]))
        draws[p.name] = np.r_[np.sort(values[:20]), values[20:]]
    return {walk.name: walk.learnt(draws) for walk in joint_walks.walks_of(study)}


def geweke_p_value(model, replicates=200, extra=False):
    """Alternate new data and a sweep, from many exact draws of the joint distribution.

    A correct sampler leaves that distribution unchanged, so each statistic's start and end have
    the same mean and spread. The chains are independent, so paired t-tests need no ESS.
    """
    model = model.replace(as_published=True)
    columns = {"days": [60, 90], "contacts": 1, "subset": 0, "outcome": 0}
    study = paper_model.study_of(
        model, 4, **columns, vaccine=[0, 0, 1, 1], incarcerated=[0] * 4 + [1] * 4
    )
    study = dataclasses.replace(study, parameters=Experiment(model, "paper", 4, 0, None).parameters)
    rng, starts, ends = np.random.default_rng(1), [], []
    sweeps, shapes = (8, shapes_of_prior(study)) if extra else (24, {})  # extra moves come in 3s
    for _ in range(replicates):
        state = draw_from_joint(study, rng)
        state.extra_moves, state.shapes = extra, shapes
        state.step_sizes = dict.fromkeys(chain.walks(state), 0.8)
        starts.append(statistics(state))
        for _ in range(sweeps):
            draw_data(state)
            chain.run(state, 1, 0)
        ends.append(statistics(state))
    scores = stats.norm.ppf(pd.DataFrame(starts + ends).rank() / (2 * replicates + 1))
    start, end = np.split(np.hstack([scores, np.abs(scores)]), 2)
    moved = (start != end).any(axis=0)
    assert moved.all()
    return stats.ttest_rel(start[:, moved], end[:, moved]).pvalue.min() * moved.sum()


@pytest.mark.parametrize(
    ("preset", "rate"),
    [
        ("vax004", "lognormal"),
        ("vax004", "gamma"),
        ("vax003", "lognormal"),
        ("vax003_subtype", "gamma"),
    ],
)
@pytest.mark.one_in(4)
def test_geweke(preset, rate):
    prevalence = {"E": 0.5, "B": 0.4} if preset == "vax003_subtype" else 0.3
    assert geweke_p_value(model_of(preset, rate=rate, prevalence=prevalence)) > 0.01


@pytest.fixture
def only_extra_moves(monkeypatch):
    """The paper's own moves would soon mend a fault of these."""
    monkeypatch.setattr(chain, "sweep", lambda state: dict.fromkeys(chain.walks(state), 0))


@pytest.mark.parametrize(("preset", "rate"), [("vax004", "lognormal"), ("vax003_subtype", "gamma")])
@pytest.mark.ci
def test_geweke_of_the_extra_moves(preset, rate, only_extra_moves):
    prevalence = {"E": 0.5, "B": 0.4} if preset == "vax003_subtype" else 0.3
    model = model_of(preset, rate=rate, prevalence=prevalence)
    assert geweke_p_value(model, 1000, extra=True) > 0.01


@pytest.mark.ci
def test_geweke_of_all_moves_together():
    assert geweke_p_value(model_of("vax004", prevalence=0.3), extra=True) > 0.01


@pytest.mark.ci
def test_geweke_fails_if_a_joint_walk_leaves_out_its_jacobian(only_extra_moves, monkeypatch):
    shifted = parameters.shifted
    monkeypatch.setattr(parameters, "shifted", lambda *given: (shifted(*given)[0], 0))
    assert geweke_p_value(model_of("vax004", prevalence=0.3), extra=True) < 1e-4


@pytest.mark.ci
def test_geweke_fails_if_carrying_a_layer_leaves_out_its_volume(only_extra_moves, monkeypatch):
    monkeypatch.setattr(Normal, "log_volume", lambda _: 0)
    assert geweke_p_value(model_of("vax004", prevalence=0.3), extra=True) < 1e-4


def test_geweke_fails_if_q_leaves_out_the_prevalence_as_printed(monkeypatch):
    def as_printed(study, values):
        return Chances(*(chance / 0.3 for chance in chances(study, values)))

    monkeypatch.setattr(counts, "chances", as_printed)
    assert geweke_p_value(model_of("vax004", prevalence=0.3)) < 1e-4
