"""Real fits, against independent answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.support import (
    CHALLENGE,
    POSTERIORS,
    RANGES,
    REFERENCE,
    challenge_trial,
    misses,
    model_of,
)
from vestan.model.simulation.simulation import resolve_values


def assert_matches(summary, expected):
    found = misses(summary, expected)
    assert (found["median"] <= 0.3).all() and (found["width"] <= 0.2).all(), found


def assert_diagnostics_met(fit):
    summary = fit.summary()
    assert fit.passed
    assert summary["r_hat"].max() <= 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


def assert_recovers(fit, parameters):
    """Each true value is inside the range of the draws, about a 99.9% interval."""
    draws = fit.draws()
    for name, value in resolve_values(fit.model, parameters).items():
        assert draws[name].min() < value < draws[name].max(), name


def test_600_subjects_match_the_reference(fit_600):
    assert_diagnostics_met(fit_600)
    assert fit_600.engine == "integrated"
    assert_matches(fit_600.summary(), POSTERIORS["vax004_600.csv"]["posterior"])


def test_200_subjects_with_subtypes(subtype_fit):
    assert_diagnostics_met(subtype_fit)
    assert_recovers(subtype_fit, {})


def test_the_default_engine_takes_chains_and_adapt_delta(challenge_fit):
    fit = vestan.fit(
        CHALLENGE, challenge_trial(), chains=3, adapt_delta=0.99, seed=1, progress=False
    )
    asked, usual = (each.to_arviz()["sample_stats"] for each in (fit, challenge_fit))
    assert (asked.sizes["chain"], usual.sizes["chain"]) == (3, 4)
    assert asked["acceptance_rate"].mean() > 0.97 > usual["acceptance_rate"].mean()


def posterior_by_quadrature(table, prevalence, p0_prior=stats.uniform, sd=2):
    p0, theta = np.meshgrid(np.linspace(5e-4, 1 - 5e-4, 1000), np.linspace(-4, 3, 1000))
    log_density = stats.norm.logpdf(theta, 0, sd) + p0_prior.logpdf(p0)
    for arm, rows in table.groupby("vaccine"):
        chance = prevalence * special.expit(special.logit(p0) + arm * theta)
        log_density += stats.binom.logpmf(rows["infected"].sum(), len(rows), chance)
    weights = np.exp(log_density).ravel()
    risk = 1 - special.expit(special.logit(p0) + theta) / p0
    answers = {}
    for name, values in (("p0", p0), ("ve", -np.expm1(theta)), ("ve_risk", risk)):
        order = np.argsort(values.ravel())
        at = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), [0.5, 0.025, 0.975])
        answers[name] = dict(
            zip(["median", "lower", "upper"], values.ravel()[order][at], strict=True)
        )
    return answers


def test_exact_reports_match_quadrature_and_a_planted_error_does_not():
    table = challenge_trial()
    summary = vestan.fit(CHALLENGE, table, seed=1, progress=False).summary()
    assert_matches(summary, posterior_by_quadrature(table, prevalence=1))
    with pytest.raises(AssertionError):
        assert_matches(summary, posterior_by_quadrature(table, prevalence=0.9))


def test_a_users_priors_match_quadrature():
    model = CHALLENGE.replace(priors={"p0": "beta(mean=0.2, sd=0.04)", "ve": "normal(0, 0.3)"})
    summary = vestan.fit(model, challenge_trial(), seed=1, progress=False).summary()
    assert_matches(
        summary, posterior_by_quadrature(challenge_trial(), 1, stats.beta(19.8, 79.2), 0.3)
    )


def test_the_seed_decides_the_draws():
    chosen = vestan.fit(CHALLENGE, challenge_trial(), progress=False)
    shuffled = challenge_trial().sample(frac=1, random_state=0)
    again, other = (
        vestan.fit(CHALLENGE, shuffled, seed=chosen.seed + k, progress=False) for k in (0, 1)
    )
    pd.testing.assert_frame_equal(chosen.draws(), again.draws(), check_exact=True)
    assert not np.isin(other.draws()["p0"], chosen.draws()["p0"]).any()


def assert_forms_agree(model, trial):
    integrated, latent = (
        vestan.fit(model, trial, engine=engine, seed=1, progress=False)
        for engine in ("integrated", "latent")
    )
    assert (integrated.engine, latent.engine) == ("integrated", "latent")
    assert_diagnostics_met(integrated)
    assert_diagnostics_met(latent)
    found = misses(latent.summary(), integrated.summary().T)
    assert (found["median"] <= 0.3).all(), found


@pytest.mark.ci
def test_the_latent_form_agrees_with_the_integrated():
    model = model_of("vax004")
    assert_forms_agree(model, vestan.simulate(model, subjects=30, parameters={"p0": 0.05}, seed=1))


@pytest.mark.slow
@pytest.mark.ci
def test_the_latent_form_agrees_with_the_integrated_with_subtypes():
    assert_forms_agree(model_of("vax003_subtype"), REFERENCE / "vax003_small.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vax004_trial.csv", "vax003_trial.csv"])
def test_full_size_trials_match_the_reference(name):
    model = model_of(POSTERIORS[name]["model"], as_published=True)
    fit = vestan.fit(model, REFERENCE / name, seed=1)
    assert_diagnostics_met(fit)
    assert_matches(fit.summary(), POSTERIORS[name]["posterior"])


@pytest.mark.slow
def test_ranges_match_the_reference():
    model = model_of(RANGES["model"], categories="ranges", as_published=True)
    fit = vestan.fit(model, REFERENCE / RANGES["data"], seed=1)
    assert_diagnostics_met(fit)
    assert_matches(fit.summary(), RANGES["posterior"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "parameters", "options"),
    [
        ("vax004", {}, {}),
        ("vax004", {"rho": 0.995, "gamma": 0.95}, {}),
        ("vax004", {"rho": 0.05, "gamma": 0.05}, {}),
        ("vax004", {"phi": 50, "rho": 0.6, "alpha": 5, "beta": 2}, {}),
        ("vax004", {"phi": 0.3, "alpha": 0.04, "beta": 0.1}, {}),
        ("vax004", {"p0": 0.08, "ve": 0.6, "or_condom": 0.2}, {"prevalence": 0.3}),
        ("vax004", {}, {"rate": "gamma"}),
        ("vax004", {}, {"reports": "poisson"}),
        ("vax003", {"rho": 0.9, "gamma": 0.85}, {}),
        ("vax003", {}, {"rate": "lognormal"}),
    ],
    ids=str,
)
def test_200_subjects_need_no_tuning(preset, parameters, options):
    model = model_of(preset, **options)
    fit = vestan.fit(
        model, vestan.simulate(model, subjects=200, parameters=parameters, seed=1), seed=1
    )
    assert_diagnostics_met(fit)
    assert_recovers(fit, parameters)
