"""The paper's sampler as a whole: Geweke's test of the joint distribution, and its runs."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.engines import paper_model
from tests.support import CHALLENGE, challenge_trial, model_of
from vestan.analysis.validation.calibration import Experiment, draw_from
from vestan.engines.paper import chain, counts, engine, extra_moves, parameters
from vestan.engines.paper.chances import Chances, chances
from vestan.machine import one_core

pytestmark = pytest.mark.filterwarnings("ignore::vestan.FitWarning")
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


def geweke_p_value(model, replicates=200, sweeps=24, extra=False):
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
    for _ in range(replicates):
        state = draw_from_joint(study, rng)
        state.extra_moves = extra
        state.step_sizes = dict.fromkeys(chain.walks(state), 0.8)
        starts.append(statistics(state))
        for _ in range(sweeps):
            draw_data(state)
            chain.run(state, 1, 0)
        ends.append(statistics(state))
    scores = stats.norm.ppf(pd.DataFrame(starts + ends).rank() / (2 * replicates + 1))
    start, end = np.split(np.hstack([scores, np.abs(scores)]), 2)
    moved = (start != end).any(axis=0)
    assert extra or moved.all()  # the extra moves alone leave most parameters still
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

    def sweep(state):
        moved = extra_moves.sweep(state)
        return np.resize(moved, len(chain.walks(state)))

    monkeypatch.setattr(chain, "sweep", sweep)


@pytest.mark.parametrize(("preset", "rate"), [("vax004", "lognormal"), ("vax003_subtype", "gamma")])
@pytest.mark.one_in(4)
def test_geweke_of_the_extra_moves(preset, rate, only_extra_moves):
    prevalence = {"E": 0.5, "B": 0.4} if preset == "vax003_subtype" else 0.3
    assert geweke_p_value(model_of(preset, rate=rate, prevalence=prevalence), extra=True) > 0.01


@pytest.mark.ci
def test_geweke_of_all_moves_together():
    assert geweke_p_value(model_of("vax004", prevalence=0.3), extra=True) > 0.01


def test_geweke_fails_if_a_joint_walk_leaves_out_its_jacobian(only_extra_moves, monkeypatch):
    shifted = parameters.shifted
    monkeypatch.setattr(parameters, "shifted", lambda *given: (shifted(*given)[0], 0))
    assert geweke_p_value(model_of("vax004", prevalence=0.3), extra=True) < 1e-4


def test_extra_moves_are_recorded_and_only_for_the_papers_sampler(run, tmp_path):
    vestan.simulate(model_of("vax004"), subjects=30, seed=1).to_csv(tmp_path / "t.csv")
    words = ["fit", tmp_path / "t.csv", "--prevalence", 0.06, "--extra-moves", "--max-draws", 20]
    assert "add --engine paper" in run(*words, "--out", tmp_path / "fit").stderr
    with one_core():
        run(*words, "--engine", "paper", "--out", tmp_path / "fit")
    assert "extra_moves = true" in (tmp_path / "fit" / "config.toml").read_text()
    assert "rho, jointly" in (tmp_path / "fit" / "fit.json").read_text()


def test_geweke_fails_if_q_leaves_out_the_prevalence_as_printed(monkeypatch):
    def as_printed(study, values):
        return Chances(*(chance / 0.3 for chance in chances(study, values)))

    monkeypatch.setattr(counts, "chances", as_printed)
    assert geweke_p_value(model_of("vax004", prevalence=0.3)) < 1e-4


def test_the_papers_rule_is_followed_and_judged_by_todays_diagnostics():
    fit = vestan.fit(CHALLENGE, challenge_trial(), engine="paper", seed=1, progress=False)
    sample = fit._record.sample
    assert sample.draws["p0"].shape == (3, 5000)
    assert sample.settings["stopping_rule_met_at"] == 5000
    assert all(0.3 <= rate <= 0.4 for rate in sample.settings["acceptance"].values())
    assert vestan.crosscheck(
        fit, vestan.fit(CHALLENGE, challenge_trial(), seed=1, progress=False)
    ).agrees


def test_a_rule_that_stops_too_early_is_reported_and_can_be_overridden(monkeypatch, run, tmp_path):
    monkeypatch.setattr(engine, "BLOCK", 300)
    how = {"engine": "paper", "seed": 1, "progress": False}
    early = vestan.fit(CHALLENGE, challenge_trial(), **how)
    assert not early.passed
    assert "too early by today's diagnostics" in " ".join(str(early).split())
    assert vestan.fit(CHALLENGE, challenge_trial(), min_ess=400, **how).passed
    with one_core():
        pd.testing.assert_frame_equal(
            vestan.fit(CHALLENGE, challenge_trial(), **how).draws(), early.draws()
        )
    early.save(tmp_path / "fit")
    assert str(vestan.load_fit(tmp_path / "fit")) == str(early)


@pytest.mark.parametrize(
    ("preset", "options"),
    [("vax003_subtype", {}), ("vax004", {"subset": False}), ("vax004", {"outcome": False})],
    ids=str,
)
def test_it_needs_no_cmdstan(preset, options, monkeypatch):
    monkeypatch.setenv("CMDSTAN", "nowhere")
    model = model_of(preset, **options)
    trial = vestan.simulate(model, subjects=60, seed=1)
    with one_core():
        draws = vestan.fit(
            model, trial, engine="paper", seed=1, max_draws=40, progress=False
        ).draws()
    assert np.isfinite(draws).all(axis=None)
    assert (draws.drop(columns="failed__").nunique() > 2).all()


def test_it_imports_nothing_of_the_stan_engine():
    code = (
        "import sys, vestan.engines.paper.engine; sys.exit('vestan.engines.general' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_option_that_it_cannot_serve_is_refused_by_name():
    with pytest.raises(vestan.InputError, match="cannot serve --program"):
        vestan.fit(CHALLENGE, challenge_trial(), engine="paper", program="mine.stan")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"missing_reports": True}, "--missing-reports"),
        ({"report_factor": 0.8}, "--report-factor"),
        ({"categories": "ranges"}, "--categories ranges"),
        ({"prevalence": "12/200"}, "an uncertain --prevalence"),
        ({"prevalence": {"A": 0.1, "C": 0.1}}, "strains of sexual contacts"),
        ({"priors": {"sigma2": "gamma(2, 1)"}}, "the prior Gamma.* of sigma2"),
        ({"rate": "mixture"}, "--rate mixture"),
        ({"frailty": "gamma"}, "--frailty"),
        ({"recall": 7}, "--recall"),
    ],
)
def test_each_model_that_it_cannot_serve_is_refused_by_name(options, named):
    model = model_of("vax004", **options)
    with pytest.raises(vestan.InputError, match=f"paper engine cannot serve {named}"):
        vestan.fit(model, vestan.simulate(model, subjects=10, seed=1), engine="paper")


def test_scale_reduction_is_the_appendixs():
    draws = np.array([[[1.0], [3]], [[2], [4]], [[6], [8]]])  # B = 14 and W = 2
    assert engine.scale_reduction(draws) == pytest.approx(np.sqrt(1 / 2 + 14 / 2 / 2))
