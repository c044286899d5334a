"""Each option's likelihood against brute force, in both forms, and at its neutral setting."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

import vestan
from tests import brute_force
from tests.stan.cases import ARMS, CASES, CATEGORIES, DIARIES, WIDER, prepared
from tests.support import (
    RANGES,
    REFERENCE,
    TINY,
    model_of,
    values_of,
)
from vestan.engines.general.grids.quadrature import without_grids
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.likelihood import without_priors
from vestan.engines.general.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT


@pytest.fixture(params=CASES, scope="module")
def case(request):
    study, table, values = prepared(request.param)
    return study, table, values, brute_force.log_likelihood(study.model, table, values)


@pytest.mark.one_in(2)
def test_the_integrated_form_matches_brute_force(case):
    study, table, values, expected = case
    assert vestan.loglik(study.model, table, values) == pytest.approx(expected, abs=1e-3)


@pytest.mark.one_in(7)
def test_the_latent_form_matches_brute_force(case):
    """Its scores are integrated out by importance sampling, good to about 0.05."""
    study, _, values, expected = case
    study = without_priors(study)
    layout, rng = Layout(study), np.random.default_rng(0)
    free = layout.unconstrain(layout.point(values))
    with open_target(study, SILENT) as target:
        data = target.data(without_grids(study, layout.point(values)[None], 2), latent=True)
        with target.program(data | {"print_log_lik": 1}).evaluator() as evaluator:
            found = without_scores(evaluator, free, study, rng)
    assert found == pytest.approx(expected, abs=0.15)


def without_scores(evaluator, free, study, rng):
    def joint(scores):
        return evaluator.log_likelihoods(np.concatenate([free, scores])).sum()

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
    skewed, n_types = study.inexact.any(), len(study.by_type)
    effects = range(study.n_subjects * (study.model.correlation != "ar1"))
    owner = np.resize(np.repeat([*study.subject, *effects], n_types), size) * (
        skewed or n_types > 1
    )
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
        ({"frailty": "gamma"}, {"frailty": 0}),
        ({"frailty": "beta"}, {"p0_icc": 0}),
        ({"rate": "mixture"}, {"mixture_separation": 0}),
        ({"immune": True}, {"immune": 0}),
        ({"protection": "both"}, {"protected": 0}),
        ({"background": True}, {"background": 0}),
        ({"recall": "days"}, {}),
        ({"untested_visits": True}, {}),
        ({"rate_covariates": ["age", "site"]}, {}),
    ],
    ids=str,
)
def test_an_option_at_its_neutral_setting_is_the_papers_model(options, neutral):
    plain, model = model_of("vax004"), model_of("vax004", **options)
    values = values_of(prepare(model, vestan.check(model, WIDER))) | neutral
    expected = vestan.loglik(plain, WIDER, values_of(prepare(plain, vestan.check(plain, WIDER))))
    assert vestan.loglik(model, WIDER, values) == pytest.approx(expected, abs=1e-4)


def loglik_at_defaults(table, changes=None, **options):
    model = model_of("vax004", **options)
    values = values_of(prepare(model, vestan.check(model, table)))
    return vestan.loglik(model, table, values | (changes or {}))


def test_other_neutral_settings():
    def same(first, second):
        assert first == pytest.approx(second, abs=1e-3)

    plain, uncorrelated = loglik_at_defaults(WIDER), {"rho": 0, "gamma": 0}
    no_effect = loglik_at_defaults(WIDER, {"ve": 0})
    same(loglik_at_defaults(WIDER, {"protected": 0}, protection="all-or-none"), no_effect)
    always = WIDER.assign(local=1.0)
    same(
        loglik_at_defaults(always, prevalence="local", partner="steady"),
        loglik_at_defaults(always, prevalence=1),
    )
    empty = DIARIES.assign(**dict.fromkeys(DIARIES.filter(regex="true|second"), np.nan))
    same(loglik_at_defaults(empty, validation=True, second_report=True), plain)
    same(
        loglik_at_defaults(WIDER, uncorrelated, correlation="ar1"),
        loglik_at_defaults(WIDER, uncorrelated),
    )
    one = WIDER.rename(columns={"contacts": "contacts_a", "subset": "subset_a"}).assign(
        contacts_b=0
    )
    same(loglik_at_defaults(one, {"mu[b]": -25}, types=["a", "b"]), plain)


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


@pytest.mark.ci
def test_ranges_match_the_reference_on_a_whole_trial():
    model = model_of("vax003_subtype", categories="ranges", as_published=True)
    found = vestan.loglik(model, REFERENCE / RANGES["data"], RANGES["parameters"])
    assert found == pytest.approx(RANGES["log_likelihood"], abs=0.05)
