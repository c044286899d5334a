"""Each option's likelihood against brute force, in both forms, and at its neutral setting."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

import vestan
from tests import brute_force
from tests.support import (
    RANGES,
    REFERENCE,
    TINY,
    TINY_RANGES,
    model_of,
    scattered_values,
    values_of,
)
from vestan.engines.stan.data import latent_data
from vestan.engines.stan.layout import Layout
from vestan.engines.stan.likelihood import without_priors
from vestan.engines.stan.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT

WIDER = TINY.assign(
    risk=["low", "low", "low", "high", "high", "low", "high"],
    monogamous=[1, 0, 0, 1, 1, 0, 1],
    age=[2.5, 2.5, 2.5, -1, -1, 0.3, 4],
    site=["a", "b", "b", "c", "c", "b", "a"],
    local=[0.1, 0.2, 0.3, 0.05, 0.05, 0.1, 0.4],
)
ARMS = WIDER.assign(vaccine=["ALVAC"] * 3 + ["control"] * 2 + ["NYVAC", "ALVAC"])
CATEGORIES, TOP_CODED, MISSING = (TINY_RANGES[k] for k in ("categories", "top-coded", "missing"))
OWN_CUTS = {"frequency": (0.1, 0.5), "sharing": (0.25, 0.75)}
CASES = {
    "strata": ("vax004", {"by": "risk"}, WIDER),
    "strata by subtype": ("vax003_subtype", {"by": "risk"}, WIDER),
    "covariates": ("vax004", {"covariates": ["monogamous", "age", "site"]}, WIDER),
    "covariates, needles": ("vax003_subtype", {"covariates": ["age", "site"]}, WIDER),
    "cloglog": ("vax004", {"link": "cloglog"}, TINY),
    "log": ("vax004", {"link": "log"}, TINY),
    "cloglog, needles": ("vax003", {"link": "cloglog"}, TINY),
    "independent": ("vax004", {"independent": True}, TINY),
    "prevalence column": ("vax004", {"prevalence": "local"}, WIDER),
    "one subtype's column": ("vax003_subtype", {"prevalence": {"E": "local", "B": 0.1}}, WIDER),
    "uncertain prevalence": ("vax004", {"prevalence": "12/200"}, TINY),
    "uncertain subtypes": ("vax003_subtype", {"prevalence": {"E": "9/40", "B": "3/40"}}, TINY),
    "report factor": ("vax004", {"report_factor": 0.6}, TINY),
    "report factor by arm": ("vax003_subtype", {"report_factor": {"vaccine": 0.5}}, TINY),
    "arms": ("vax004", {}, ARMS),
    "arms, exact": ("vax004", {"reports": "exact", "by": "risk"}, ARMS),
    "behaviour by arm": ("vax004", {"behaviour_by": "vaccine"}, TINY),
    "behaviour by group": ("vax003", {"behaviour_by": "risk"}, WIDER),
    "trend": ("vax003_subtype", {"waning": "trend"}, ARMS),
    "steps": ("vax004", {"waning": [200], "by": "risk"}, WIDER),
    "double infections": ("vax003_subtype", {"double_infections": True}, TINY),
    "double, exact": ("vax003_subtype", {"double_infections": True, "reports": "exact"}, TINY),
    "ranges": ("vax003_subtype", {"categories": "ranges"}, CATEGORIES),
    "own cuts": ("vax003", {"categories": "ranges", "category_cuts": OWN_CUTS}, CATEGORIES),
    "ranges, overdispersed": ("vax004", {"categories": "ranges"}, CATEGORIES),
    "ranges, no subset": ("vax004", {"categories": "ranges", "subset": False}, CATEGORIES),
    "top-coded": ("vax004", {"categories": "ranges"}, TOP_CODED),
    "top-coded, Poisson": ("vax003", {"categories": "ranges", "report_factor": 0.7}, TOP_CODED),
    "missing": ("vax004", {"missing_reports": True}, MISSING),
    "missing, Poisson": ("vax003_subtype", {"missing_reports": True}, MISSING),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    preset, options, table = CASES[request.param]
    model = model_of(preset, **options)
    study = prepare(model, vestan.check(model, table))
    return study, table, scattered_values(study)


def test_the_integrated_form_matches_brute_force(case):
    study, table, values = case
    expected = brute_force.log_likelihood(study.model, table, values)
    assert vestan.loglik(study.model, table, values) == pytest.approx(expected, abs=1e-3)


def test_the_latent_form_matches_brute_force(case):
    """Its scores are integrated out by importance sampling, good to about 0.05."""
    study, table, values = case
    study = without_priors(study)
    layout, rng = Layout(study), np.random.default_rng(0)
    free = layout.unconstrain(layout.point(values))
    data = {**latent_data(study), "output_log_lik": 1}
    with open_target(study, SILENT) as target, target.program(data).evaluator() as evaluator:
        found = without_scores(evaluator, free, study, rng)
    assert found == pytest.approx(brute_force.log_likelihood(study.model, table, values), abs=0.15)


def without_scores(evaluator, free, study, rng):
    def joint(scores):
        return evaluator.outputs(np.concatenate([free, scores]), "log_lik").item()

    def descent(scores):
        density, gradient = evaluator.gradient(np.concatenate([free, scores]))
        return -density, -gradient[len(free) :]

    def gain(block, scores):
        moved = mode.copy()
        moved[block] = scores
        return joint(moved) - peak

    if not (size := evaluator.size - len(free)):
        return joint(np.empty(0))
    mode = optimize.minimize(descent, np.zeros(size), jac=True).x
    peak, hessian = joint(mode), optimize.approx_fprime(mode, lambda x: descent(x)[1], 1e-5)
    covariance = np.linalg.inv(hessian + hessian.T) * 2
    # Ranges give skewed posteriors, which need heavy tails, and so one subject at a time.
    skewed = study.inexact.any()
    owner = np.resize([*study.subject, *range(study.n_subjects)], size) * skewed
    return peak + sum(
        log_integral(partial(gain, b), mode[b], covariance[np.ix_(b, b)], 4 if skewed else 15, rng)
        for b in (np.flatnonzero(owner == each) for each in np.unique(owner))
    )


def log_integral(log_function, centre, covariance, freedom, rng):
    """By importance sampling, with a t proposal that adapts until a third of its draws count."""
    for _ in range(8):
        proposal = stats.multivariate_t(centre, covariance, df=freedom, seed=rng)
        draws = proposal.rvs(1500)
        log_weights = [log_function(x) for x in draws] - proposal.logpdf(draws)
        if (special.softmax(log_weights) ** 2).sum() < 1 / 500:
            return special.logsumexp(log_weights) - np.log(len(draws))
        weights = special.softmax(np.minimum(log_weights, np.sort(log_weights)[-20]))
        centre, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    raise AssertionError("Importance sampling did not reach 500 effective draws.")


@pytest.mark.parametrize(
    ("options", "neutral"),
    [
        ({"by": "site"}, {}),
        ({"covariates": ["age", "site"]}, {}),
        ({"report_factor": {"control": 1, "vaccine": 1}}, {}),
        ({"behaviour_by": "vaccine"}, {}),
        ({"waning": "trend"}, {}),
        ({"waning": [200, 300]}, {}),
        ({"prevalence": "12/200"}, {"prevalence": 0.06}),
        ({"categories": "ranges", "missing_reports": True}, {}),
    ],
    ids=str,
)
def test_an_option_at_its_neutral_setting_is_the_papers_model(options, neutral):
    plain, model = model_of("vax004"), model_of("vax004", **options)
    values = values_of(prepare(model, vestan.check(model, WIDER))) | neutral
    expected = vestan.loglik(plain, WIDER, values_of(prepare(plain, vestan.check(plain, WIDER))))
    assert vestan.loglik(model, WIDER, values) == pytest.approx(expected, abs=1e-4)


def test_arms_of_equal_efficacy_are_one_arm():
    model, two = model_of("vax004"), WIDER.assign(vaccine=[1, 1, 1, 0, 0, 1, 1])
    found = [
        vestan.loglik(model, t, values_of(prepare(model, vestan.check(model, t))))
        for t in (ARMS, two)
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_with_double_infections_the_outcomes_sum_to_one():
    model = model_of("vax003_subtype", double_infections=True, prevalence={"E": 0.5, "B": 0.5})
    row = TINY[TINY["subject"] == 3]
    values = values_of(prepare(model, vestan.check(model, row)))
    outcomes = [row.assign(infected=int(s != ""), subtype=s) for s in ("", "E", "B", "U")]
    total = special.logsumexp([vestan.loglik(model, each, values) for each in outcomes])
    of_reports = {k: v for k, v in values.items() if k[:2] not in ("p0", "ve", "or", "un")}
    alone = model.replace(outcome=False, double_infections=False)
    assert total == pytest.approx(vestan.loglik(alone, row, of_reports), abs=1e-5)


def test_own_category_values_change_the_counts():
    model = model_of(
        "vax003", category_values={"sharing": {"none": 0.1}, "frequency": {"daily": 2}}
    )
    counts = TINY.assign(contacts=[11, 120, 181, 0, 12, 730, 2], subset=[2, 12, 180, 0, 6, 621, 0])
    values = values_of(prepare(model, vestan.check(model, CATEGORIES)))
    expected = brute_force.log_likelihood(model, counts, values)
    assert vestan.loglik(model, CATEGORIES, values) == pytest.approx(expected, abs=1e-3)


def test_ranges_match_the_reference_on_a_whole_trial():
    model = model_of("vax003_subtype", categories="ranges")
    found = vestan.loglik(model, REFERENCE / RANGES["data"], RANGES["parameters"])
    assert found == pytest.approx(RANGES["log_likelihood"], abs=0.05)
