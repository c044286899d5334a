"""Each option recovers a planted effect from a simulated trial.

The default tier uses the normal approximation at the mode, and the slow tier NUTS.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vestan
from tests.engines import importance
from tests.support import approximation, both_ways, model_of, nuts
from vestan.model.simulation.simulation import resolve_values
from vestan.model.spec.published import COHORTS
from vestan.model.study import prepare

SEX = {"p0": 0.06, "rho": 0.6, "phi": 3}
STRAINS = {"A": 0.1, "C": 0.15, "D": 0.05}
NEEDLES = {"p0": 0.06}
# The preset and options, the planted values, and what each would be without its effect.
CASES = {
    "strata": ("vax004", {"by": "risk"}, {"p0[low]": (0.01, 0.06), "ve[medium]": (0.7, 0)}),
    "strata by subtype": (
        "vax003_subtype",
        {"by": "risk", "double_infections": True},
        {"p0[E,low]": (0.02, 0.06), "ve[E,high]": (0.75, 0)},
    ),
    "covariates": (
        "vax004",
        {"covariates": ["monogamous", "factor(site)"]},
        {"or_monogamous": (0.4, 1), "or_site[c]": (0.3, 1)},
    ),
    "cloglog": ("vax004", {"link": "cloglog"}, {"ve": (0.6, 0)}),
    "log": ("vax004", {"link": "log"}, {"ve": (0.6, 0)}),
    "independent": ("vax004", {"independent": True}, {"ve": (0.6, 0)}),
    "ranges": ("vax003", {"categories": "ranges"}, {"or_incarceration": (0.3, 1)}),
    "top-coded": ("vax004", {"categories": "ranges"}, {"ve": (0.6, 0)}),
    "missing": ("vax004", {"missing_reports": True}, {"ve": (0.6, 0)}),
    "uncertain prevalence": ("vax004", {"prevalence": "30/500"}, {"p0": (0.03, 0.09)}),
    "prevalence column": ("vax004", {"prevalence": "local"}, {"p0": (0.03, 0.09)}),
    "report factor": ("vax004", {"report_factor": {"vaccine": 0.4}}, {"ve": (0.6, 0)}),
    "arms": ("vax004", {}, {"ve[A]": (0.7, 0), "ve[B]": (-0.3, 0.7)}),
    "behaviour": ("vax004", {"behaviour_by": "vaccine"}, {"mu[vaccine]": (-1.8, -2.54)}),
    "trend": ("vax004", {"waning": "trend"}, {"ve": (0.85, 0), "or_waning": (2.2, 1)}),
    "steps": ("vax004", {"waning": [365]}, {"ve[0-365]": (0.7, 0), "ve[365+]": (-0.3, 0.7)}),
    "double infections": ("vax003_subtype", {"double_infections": True}, {"untyped": (0.3, 0.05)}),
    "strains": ("vax004", {"prevalence": STRAINS, "double_infections": True}, {"ve[C]": (0.7, 0)}),
    "mixture": ("vax004", {"rate": "mixture"}, {"mixture_separation": (0.8, 0.3)}),
    "frailty": ("vax004", {"frailty": "gamma", "prevalence": 0.3}, {"frailty": (3, 0.5)}),
    "beta frailty": ("vax004", {"frailty": "beta", "prevalence": 0.3}, {"p0_icc": (0.1, 0.01)}),
    "immune": ("vax004", {"immune": True, "prevalence": 0.3}, {"immune": (0.4, 0.05)}),
    "all-or-none": ("vax004", {"protection": "all-or-none"}, {"protected": (0.6, 0.1)}),
    "steady": ("vax004", {"partner": "steady", "prevalence": 0.3}, {"p0": (0.03, 0.01)}),
    "background": ("vax004", {"background": True}, {"background": (0.1, 0.01)}),
    "recall": ("vax004", {"recall": 7}, {"mu": (-2.5, -5.8)}),
    "untested": ("vax004", {"untested_visits": True}, {"ve": (0.6, 0)}),
    "types": (
        "vax004",
        {"types": ["a", "b"], "ve_by_type": True},
        {"ve[a]": (0.8, 0), "rho_types": (0.6, 0.2)},
    ),
    "second report": ("vax004", {"second_report": True}, {"second_factor": (1.3, 1)}),
    "rate covariate": ("vax004", {"rate_covariates": ["young"]}, {"rate_ratio_young": (1.8, 1)}),
}
HOW = {"arms": {"arms": ["A", "B"]}, "top-coded": {"top_code": 50}}
TAIL = 0.0001  # the least posterior probability on either side of a true value


def assert_covered(study, draws, truths):
    """Fewer than 1 / TAIL draws cannot show so small a tail, so there it is computed."""
    for name, truth in truths.items():
        low, high = np.quantile(draws[name], [TAIL, 1 - TAIL])
        if not low < truth < high:
            assert len(draws[name]) < 1 / TAIL, name
            assert importance.mass_beyond(study, draws, name, truth) > TAIL, name


def test_a_tail_beyond_the_draws_is_computed_and_can_fail():
    """Thirty infections in 300 challenges give a beta distribution. `ve` keeps its prior."""
    model, exact = vestan.Model.challenge(p0_range=(0, 1)), stats.beta(1 + 30, 1 + 270)
    table = pd.DataFrame({"subject": range(30), "vaccine": 0, "challenges": 10, "infected": 1})
    study = prepare(model, vestan.check(model, table))
    even = (np.arange(800) + 0.5) / 800
    prior = 1 - np.exp(2 * stats.norm.ppf(np.random.default_rng(0).permutation(even)))
    draws = {"p0": exact.ppf(even), "ve": prior}
    for value in (exact.ppf(2 * TAIL), exact.isf(2 * TAIL)):
        assert importance.mass_beyond(study, draws, "p0", value) == pytest.approx(2 * TAIL, 0.15)
        assert_covered(study, draws, {"p0": value})
    for shift, truth in (
        (0, exact.ppf(TAIL / 2)),
        (0, exact.isf(TAIL / 2)),
        (-exact.std() / 2, exact.isf(2 * TAIL)),  # a biased sampler
    ):
        with pytest.raises(AssertionError):
            assert_covered(study, draws | {"p0": draws["p0"] + shift}, {"p0": truth})


@both_ways
@pytest.mark.parametrize("name", CASES)
@pytest.mark.one_in(5)
def test_a_planted_effect_is_recovered(name, by):
    preset, options, planted = CASES[name]
    model, how = model_of(preset, **options), HOW.get(name, {})
    values = {**(SEX if preset == "vax004" else NEEDLES), **{k: v[0] for k, v in planted.items()}}
    if model.independent:
        del values["rho"]
    subjects = 1200 if preset == "vax004" else 2000
    trial = vestan.simulate(model, subjects=subjects, parameters=values, seed=1, **how)
    draws = by(model, trial)
    cohort = dataclasses.replace(COHORTS[preset], arms=tuple(how.get("arms", ())))
    truths = resolve_values(model, values, cohort)
    assert_covered(prepare(model, trial), draws, truths)
    for parameter, (_, without) in planted.items():
        low, high = np.quantile(draws[parameter], [0.025, 0.975])
        assert not low < without < high, parameter


DECAYING = model_of("vax004", correlation="ar1", subset=False)
ON_THE_SHOULDER = pytest.mark.xfail(
    reason="Only 8e-5 is below the true sigma2: see docs/reference/validation.md.",
    raises=AssertionError,
)


@pytest.mark.parametrize(
    ("by", "subjects"),
    [
        pytest.param(approximation, 1200, marks=pytest.mark.ci),
        pytest.param(nuts, 150, marks=[pytest.mark.slow, ON_THE_SHOULDER]),
    ],
)
def test_a_correlation_that_decays_is_recovered(by, subjects):
    trial = vestan.simulate(DECAYING, subjects=subjects, parameters=SEX, seed=1)
    draws = by(DECAYING, trial)
    assert_covered(prepare(DECAYING, trial), draws, resolve_values(DECAYING, SEX))
    assert draws["rho"].std() < 0.1


@pytest.mark.slow
def test_the_latent_fit_of_a_decaying_correlation_has_the_integrated_posterior():
    """Against importance sampling of the chain's likelihood on grids, which NUTS does not use."""
    trial = vestan.simulate(DECAYING, subjects=150, parameters=SEX, seed=1)
    fit = vestan.fit(DECAYING, trial, seed=1)
    assert fit.passed
    with importance.around(prepare(DECAYING, trial), fit.draws()) as proposals:
        proposals.assert_same_moments()


@both_ways
@pytest.mark.ci
def test_diaries_recover_the_p0_that_biased_reports_miss(by):
    """Over four trials, as the diaries of the first are by chance 3.9 sd from their means."""
    model, values = model_of("vax004", validation=True), SEX | {"report_factor": 0.7}
    plain = model_of("vax004", p0_range=(0, 1))
    truth, errors, missed = resolve_values(model, values), [], []
    for seed in range(1, 5):
        trial = vestan.simulate(model, subjects=1200, parameters=values, seed=seed)
        right, usual = by(model, trial), approximation(plain, vestan.check(plain, trial.table))
        errors.append([(right[k].mean() - truth[k]) / right[k].std() for k in truth])
        missed.append((usual["p0"].mean() - truth["p0"]) / usual["p0"].std())
    assert np.abs(np.sum(errors, axis=0) / 2).max() < 3.7 < np.sum(missed) / 2
