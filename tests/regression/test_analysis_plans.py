"""Small simulated trials with covariates in natural units, fitted under the defaults.

The expected values are the truth, or an independent fit by maximum likelihood or on a grid. Each
tolerance allows for the prior and for Monte Carlo error.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import both_ways

INPUTS = Path(__file__).parents[1] / "inputs"
NOISY = vestan.Model.vax004(prevalence=0.06, subset=False)
EXACT = NOISY.replace(reports="exact")
CHALLENGE = vestan.Model.challenge()
approx = pytest.approx


def fitted(model, data, **options):
    source = INPUTS / f"{data}.csv" if isinstance(data, str) else data
    ess = 2000 if model.reports == "exact" else None
    fit = vestan.fit(model.replace(**options), source, seed=1, min_ess=ess, progress=False)
    assert fit.passed
    return fit


def interval(fit, name):
    return list(fit.summary().loc[name, ["median", "lower", "upper"]])


def median(fit, name):
    return fit.summary().loc[name, "median"]


def test_a_titre_belongs_to_vaccinees():
    fit = fitted(CHALLENGE, "titre_and_dose", link="cloglog", covariates=["ld", "titre0"])
    assert median(fit, "ve_risk") == approx(0.5, abs=0.04)
    assert median(fit, "ve") == approx(0.63, abs=0.04)
    assert median(fit, "or_ld") == approx(2.8, rel=0.1)
    assert np.log(median(fit, "or_titre0")) == approx(np.log(0.20), rel=0.15)


@pytest.mark.parametrize("column", ["kg", "kg_c"])
def test_weight_in_kilograms(column):
    fit = fitted(CHALLENGE, "weight", covariates=[column])
    assert median(fit, "ve_risk") == approx(0.74, abs=0.04)
    assert median(fit, f"or_{column}") == approx(0.59, abs=0.04)


def test_the_comparators_do_not_depend_on_the_origin():
    raw, centred = (
        vestan.comparators(CHALLENGE.replace(covariates=[column]), INPUTS / "weight.csv")
        for column in ("kg", "kg_c")
    )
    numbers = functools.partial(pd.DataFrame.select_dtypes, include="number")
    assert numbers(raw).size
    np.testing.assert_allclose(numbers(raw), numbers(centred), rtol=1e-3)


def test_a_calendar_year():
    fit = fitted(EXACT, "year", covariates=["year"])
    assert interval(fit, "or_year") == approx([0.94, 0.81, 1.09], abs=0.02)


def test_a_viral_load():
    fit = fitted(EXACT, "viral_load", prevalence=1, covariates=["vl"])
    assert median(fit, "or_vl") == approx(3.2, rel=0.05)


@pytest.mark.parametrize(("column", "per_fraction"), [("frac", 1), ("pct", 100)])
def test_a_fraction_and_its_percentage(column, per_fraction):
    fit = fitted(EXACT, "fraction", covariates=[column])
    found = np.log(interval(fit, f"or_{column}")) * per_fraction
    assert found == approx([19.5, 12.6, 26.5], abs=1)


@both_ways
def test_the_mean_rate_is_the_subjects(by):
    model = NOISY.replace(rate_covariates=["age"])
    draws = by(model, vestan.check(model, INPUTS / "rate_age.csv"))
    assert np.median(draws["mean_rate"]) == approx(0.21, abs=0.015)


@pytest.mark.ci
def test_a_contrast_of_sites_does_not_depend_on_the_reference():
    table, contrasts = pd.read_csv(INPUTS / "sites.csv"), []
    for order in (sorted(set(table["site"])), sorted(set(table["site"]), reverse=True)):
        relevelled = table.assign(site=pd.Categorical(table["site"], order))
        draws = fitted(EXACT, relevelled, covariates=["site"]).draws()
        first, last = (draws.get(f"or_site[{site}]", 1) for site in ("s00", "s19"))
        contrasts.append(np.log(last / first))
    assert np.median(contrasts[0]) == approx(np.median(contrasts[1]), abs=0.15 * contrasts[0].std())


@pytest.mark.ci
def test_sites_do_not_lean_towards_a_null_vaccine():
    efficacies = fitted(EXACT, "sites", by="site").summary().filter(regex=r"^ve\[", axis=0)
    assert len(efficacies) == 20
    assert 6 <= (efficacies["median"] > 0).sum() <= 14


def test_identical_arms():
    assert (fitted(CHALLENGE, "identical_arms").draws()["ve"] > 0).mean() == approx(0.5, abs=0.04)


def test_swapped_arms_are_mirror_images():
    one, other = (fitted(CHALLENGE, name) for name in ("three_to_none", "none_to_three"))
    log_ratio, mirrored = (np.log1p(-np.array(interval(fit, "ve"))) for fit in (one, other))
    assert log_ratio == approx(-mirrored[[0, 2, 1]], abs=0.4)
    benefit, harm = (one.draws()["ve"] > 0).mean(), (other.draws()["ve"] < 0).mean()
    assert benefit == approx(harm, abs=0.02)


def test_the_baseline_has_no_bound():
    assert interval(fitted(EXACT, "bound"), "ve") == approx([0.54, 0.02, 0.80], abs=0.06)


@both_ways
def test_rates_follow_the_strata(by):
    model = NOISY.replace(by="risk")
    draws = by(model, vestan.check(model, INPUTS / "strata.csv"))
    risks = [np.median(draws[f"p0[{level}]"]) for level in ("low", "high")]
    assert risks == approx([0.027, 0.029], abs=0.003)


@pytest.mark.parametrize(
    ("model", "data", "column", "message"),
    [
        (CHALLENGE, "covariate_equals_arm", "dosed", "dosed.*collinear"),
        (EXACT, "age_codes", "age", "(?s)age.*999"),
    ],
)
def test_what_would_spoil_an_effect_is_refused(model, data, column, message):
    with pytest.raises(vestan.InputError, match=message):
        fitted(model, data, covariates=[column])


def test_the_outcomes_of_strains_sum_to_one():
    fit = fitted(EXACT, "strains", prevalence={"E": 0.15, "B": 0.05})
    assert median(fit, "ve[B]") == approx(0.12, abs=0.05)
    assert median(fit, "p0_ratio") == approx(0.95, abs=0.05)


@pytest.mark.ci
def test_categories_are_ranges():
    fit = fitted(vestan.Model.vax003(prevalence=0.3), "categories")
    assert median(fit, "p0") == approx(0.031, abs=0.003)
    assert median(fit, "mean_rate[0]") == approx(0.56, abs=0.03)


def test_the_baseline_does_not_run_up_a_frailtys_ridge():
    """Half of the animals are infected at once and the rest never, which any large p0 explains."""
    table = pd.DataFrame({"subject": range(20), "vaccine": [0, 0, 1, 1] * 5})
    table = table.assign(infected=[1, 0] * 10, challenges=[1, 10] * 8 + [2, 10] * 2)
    default, peaked = (
        (fitted(CHALLENGE, table, frailty="gamma", priors=priors).draws()["p0"] > 0.99).mean()
        for priors in ({}, {"p0": "beta(0.5, 0.5)"})
    )
    assert default < 0.025 < 0.1 < peaked
