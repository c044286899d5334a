"""The checks with event times, --from-day, sites and doses, at known parameter values."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.assumptions.known import (
    DOSED,
    EXACT,
    NOISY,
    ONE_ROW,
    TRUE,
    doubted,
    judged,
    simulated,
    study_of,
)
from vestan.assumptions import catalogue as c
from vestan.assumptions import doses, verdicts
from vestan.assumptions.scores import deviate
from vestan.model import naive
from vestan.model.simulation.simulation import as_trial
from vestan.model.study import prepare

EVENT = EXACT.replace(timing="event")


def size_of(name, subjects):
    return subjects // 10 if "dose" in name else subjects


@pytest.mark.parametrize("name", TRUE)
@pytest.mark.one_in(6)
def test_no_feature_biases_a_check(name):
    found = judged(*study_of(*TRUE[name], size_of(name, 2000)))
    assert np.nanmin([each.p_value for each in found.values()]) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE)
def test_false_alarms_are_within_their_rate(name):
    trials = (study_of(*TRUE[name], size_of(name, 600), seed) for seed in range(200))
    alarms = sum(bool(doubted(judged(*each, seed))) for seed, each in enumerate(trials))
    assert alarms <= stats.binom.ppf(0.995, 200, verdicts.FALSE_ALARMS)


def test_the_tail_of_many_trials_is_the_binomials():
    values, chances = np.array([[-0.01], [0.99]]), np.array([[0.99], [0.01]])
    z = deviate(12.5 - 5, values, chances, trials=np.array([500]))
    assert special.ndtr(-z) == pytest.approx(stats.binom.sf(12, 500, 0.01), rel=0.06)


def survival_table(early, late, n=3000, seed=0):
    """A row per subject, with a contact a day, and the vaccinees' hazard ratio in each year."""
    rng, vaccine = np.random.default_rng(seed), np.arange(n) % 2
    first, second = (rng.geometric(4e-4 * ratio**vaccine) for ratio in (early, late))
    day = np.where(first <= 365, first, 365 + second)
    days, infected = np.minimum(day, 730), (day <= 730).astype(int)
    columns = {"subject": range(n), "vaccine": vaccine, "days": days, "infected": infected}
    return pd.DataFrame(columns).assign(interval=1, contacts=days)


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("early", "late", "from_day", "doubts"),
    [(0.2, 0.8, None, True), (0.5, 0.5, None, False), (0.2, 0.8, 365, False)],
)
def test_waning_shows_in_one_long_interval_and_only_where_it_counts(early, late, from_day, doubts):
    model = EVENT.replace(prevalence=1, from_day=from_day)
    study = prepare(model, vestan.check(model, survival_table(early, late)))
    found = judged(study, {"p0": 4e-4, "ve": 1 - (late if from_day else 0.5)})
    assert (c.WANING.name in doubted(found)) == doubts
    if doubts:  # --waning needs several rows a subject
        advice = found[c.WANING.name].advice
        assert "falls" in advice and "--waning" not in advice and "--from-day" in advice
    assert np.isnan(found[c.PROPORTIONAL.name].p_value)  # all have one contact a day


@pytest.mark.parametrize("model", [EXACT, pytest.param(NOISY, marks=pytest.mark.ci)])
def test_a_frailty_shows_in_event_times(model):
    model, truth = model.replace(timing="event"), TRUE["event"][1] | {"p0": 0.06, "frailty": 4}
    table, _, values = simulated(model.replace(frailty="gamma"), truth, ONE_ROW, 2000)
    found = judged(prepare(model, as_trial(model, table)), values | {"p0": 0.02})
    assert "--frailty gamma" in found[c.PAST.name].advice and c.PAST.name in doubted(found)


@pytest.mark.ci
def test_the_contact_that_infects_does_not_pass_for_a_high_rate():
    """With a few contacts of a high risk, a short row has a high rate for that reason alone."""
    model, values, cohort = TRUE["event, exact"]
    study, values = study_of(model, values | {"p0": 0.8}, cohort, 12_000)
    found = verdicts.scores_at(study, values, np.random.default_rng(1))
    assert max(abs(score.z) for score in found if score.check is not c.ARMS_AS_REPORTED) < 3.5


def test_hundreds_of_sites_do_not_choose_the_central_draw():
    study, values = study_of(*TRUE["sites"][:2], {"sites": 200, "intervals": 1}, 800)
    rng = np.random.default_rng(0)
    draws = {p.name: values[p.name] + 1e-3 * rng.normal(size=1000) for p in study.parameters}
    chosen = verdicts.central_draw(study, draws)
    assert chosen.keys() == draws.keys()
    shared = [name for name in draws if not name.startswith("r_")]
    assert np.linalg.norm([(chosen[name] - values[name]) / 1e-3 for name in shared]) < 0.9


def test_the_risks_of_huge_doses_are_the_beta_poissons():
    model = DOSED.replace(frailty="gamma", immune=True)
    cohort = {"doses": (1e-3, 1e12, 2), "escalate": 1, "intervals": 3}
    study, values = study_of(model, {"frailty": 20, "immune": 0.3, "ve": 0.5}, cohort, 30)
    tests = doses._Tests(study, values, np.random.default_rng(0))
    hazard = values["dose_hazard"] * 0.5**study.arm
    earlier = np.array([0, 1e-3, 1e12])[study.table["interval"] - 1]
    before, after = (
        0.3 + 0.7 * (1 + 20 * hazard * dose) ** -0.05 for dose in (earlier, earlier + study.dose)
    )
    assert study.dose.max() == 1e12
    risk = special.expit(tests.log_odds(values))
    np.testing.assert_allclose(risk, 1 - after / before, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "values", "check", "flags"),
    [
        ({"frailty": "gamma"}, {"frailty": 3}, c.EXPONENTIAL, "--frailty gamma"),
        ({"immune": True}, {"immune": 0.2}, c.NOBODY_IMMUNE, "--immune"),
        ({"protection": "both"}, {"protected": 0.5}, c.LEAKY, "--protection both"),
        (
            {"formula": "log(dose)"},
            {"or_log(dose)": 3},
            c.NO_THRESHOLD,
            "--formula " + shlex.quote("log(dose)"),
        ),
    ],
)
@pytest.mark.one_in(2)
def test_another_dose_response_is_found_and_its_option_clears_it(options, values, check, flags):
    model, cohort = DOSED.replace(**options), {"doses": (1, 3, 10, 30, 100, 1000), "intervals": 1}
    table, regression, truth = simulated(model, values | {"ve": 0.3}, cohort, 300)
    study = prepare(DOSED, as_trial(DOSED, table))
    best = {p.name: naive.value_at(p, x) for p, x in zip(*naive.maximise(study)[:2], strict=True)}
    found = judged(study, best)[check.name]
    assert found.verdict == "in doubt" and flags in found.advice
    assert doubted(judged(prepare(model, as_trial(model, table), regression), truth)) == []


def test_one_challenge_at_one_dose_tests_nothing():
    found = judged(*study_of(DOSED, {"ve": 0.5}, {"doses": (5,), "intervals": 1}, 60))
    assert all(np.isnan(each.p_value) for each in found.values())
