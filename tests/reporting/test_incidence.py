"""Cumulative incidence and predicted infections, against closed forms and large simulations."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import vestan
from tests.reporting.made_up import SHAPE, made_up, record_at, simulated
from tests.support import model_of
from vestan.analysis import predictive
from vestan.analysis.fit import Fit
from vestan.estimands import incidence
from vestan.model.simulation.simulation import as_trial
from vestan.reporting import answers

INPUTS = Path(__file__).parents[1] / "inputs"
RISKY = {"p0": 0.08, "ve": 0.5}


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(incidence, "DRAWS", 3)


@pytest.mark.parametrize("untested", [False, True])
def test_the_drawn_kaplan_meier_matches_statsmodels(untested, few_draws):
    record = made_up(subjects=300, untested_visits=untested, cohort={"dropout": 0.1})
    rows = record.trial.table.assign(end=lambda t: t.groupby("subject")["days"].cumsum())
    negative = rows["end"].where(rows["infected"] == 0).groupby(rows["subject"]).max().fillna(0)
    last = rows.groupby("subject").agg({"end": "max", "infected": "max", "vaccine": "max"})
    last["time"] = negative.where(last["infected"] != 1, (negative + last["end"]) / 2)
    steps = [
        line
        for line in vestan.figures.cumulative_incidence(Fit(record))[0].lines
        if line.get_drawstyle() == "steps-post"
    ]
    for (_, own), line in zip(last.groupby("vaccine"), steps, strict=True):
        theirs = SurvfuncRight(own["time"], own["infected"] == 1)
        days, percent = line.get_data()
        expected = np.r_[1, theirs.surv_prob][np.searchsorted(theirs.surv_times, days, "right")]
        np.testing.assert_allclose(percent, 100 - 100 * expected, atol=1e-9)
        assert percent[-1] > 10


def test_a_challenge_study_follows_the_closed_form_at_every_draw():
    model, rng = model_of("challenge", protection="all-or-none"), np.random.default_rng(0)
    table, _ = simulated(model, 40, {"p0": 0.2, "protected": 0.4})
    p0, protected = rng.uniform(0.1, 0.3, SHAPE), rng.uniform(0.2, 0.6, SHAPE)
    record = record_at(model, as_trial(model, table), {"p0": p0, "protected": protected})
    curves = incidence.curves(record)
    control = 1 - (1 - p0.reshape(-1, 1)) ** np.arange(11)
    vaccine = (1 - protected.reshape(-1, 1)) * control
    np.testing.assert_allclose(curves.standardised[:, 0], control, atol=1e-9)
    np.testing.assert_allclose(curves.standardised[:, 1], vaccine, atol=0.01)
    last = answers.standardised(record, 0.3).iloc[-1]
    difference = np.quantile(control[:, -1] - vaccine[:, -1], [0.5, 0.025, 0.975])
    assert list(last.filter(like="risk_difference")) == pytest.approx(difference, rel=0.03)
    assert last["efficacy"] == pytest.approx(np.median(protected), abs=0.01)


@pytest.mark.parametrize("frailty", [None, 1.0])
def test_the_curves_of_a_challenge_study_do_not_grow_with_its_counts(frailty, few_draws):
    model, table = (
        model_of("challenge", frailty=frailty),
        pd.read_csv(INPUTS / "large_dose_report.csv"),
    )
    peaks = []
    for largest in (20_001, 900_000):
        trial = vestan.check(model, table.replace({"contacts": {20_001: largest}}))
        record = record_at(model, trial, {"p0": 0.005, "ve": 0.4})
        tracemalloc.start()
        curves = incidence.curves(record)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        hazard = -np.log1p(-0.005) * curves.times
        expected = hazard / (1 + hazard) if frailty else -np.expm1(-hazard)
        np.testing.assert_allclose(curves.standardised[0, 0], expected, atol=0.002)
    assert peaks[1] < 1.1 * peaks[0] < 3e8


def test_the_number_needed_to_vaccinate_is_one_over_the_difference():
    """Everyone has ten known contacts in each of three years."""
    model = model_of("vax004", reports="exact", subset=False, prevalence=1, link="log")
    rows = pd.DataFrame({"subject": np.repeat(range(20), 3), "interval": [1, 2, 3] * 20})
    rows = rows.assign(days=365, vaccine=rows["subject"] % 2, contacts=10, infected=0)
    ve = np.linspace(-0.1, 0.6, 400).reshape(SHAPE)
    record = record_at(model, vestan.check(model, rows), {"p0": 0.01, "ve": ve})
    table = answers.cumulative({"": record}, 0.3)
    chance = np.mean(0.99**10 - (1 - 0.01 * (1 - ve)) ** 10 < 0.3 * (0.99**10 - 1))
    assert table.rows["chance_above_margin"][0] == pytest.approx(chance)
    for years, row in enumerate(table.rows.itertuples(), 1):
        p = 0.01 * (1 - np.quantile(ve, [0.5, 0.975]))
        expected = 1 / ((1 - p) ** (10 * years) - 0.99 ** (10 * years))
        assert (row.day, row.nnv_upper) == (365 * years, np.inf)
        assert [row.nnv, row.nnv_lower] == pytest.approx(expected, rel=1e-4)
    assert table.shown().iloc[-1, -1] == f"{expected[0]:.0f} ({expected[1]:.0f}, \u221e)"


def risk_at_the_end(table):
    infected = (table["infected"] == 1).groupby(table["subject"]).any()
    return infected.groupby(table.groupby("subject")["vaccine"].first()).mean().to_numpy()


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"frailty": "gamma", "covariates": ["age"]}, {"frailty": 2, "or_age": 4}),
        ({"reports": "exact", "immune": True, "background": True}, {"background": 0.05}),
        (
            {"types": ["a", "b"], "partner": "steady=a", "untested_visits": True, "recall": 30},
            {"p0[b]": 0.02},
        ),
    ],
)
def test_standardised_risks_match_a_large_simulation(options, truth, few_draws):
    """The trial loses a tenth at each visit. The simulation has everyone, contact by contact."""
    model = model_of("vax004", subset=False, prevalence=0.2, **options)
    table, values = simulated(model, 1500, RISKY | truth, dropout=0.1, intervals=4, vaccinated=0.5)
    record = record_at(model, as_trial(model, table), values)
    large = simulated(model, 40_000, RISKY | truth, 2, dropout=0, intervals=4, vaccinated=0.5)[0]
    curves = incidence.curves(record)
    # Its error is 0.0035, and exact reports bring that of the trial's own 1,500 subjects.
    error = 0.0035 if model.reports != "exact" else 0.008
    np.testing.assert_allclose(curves.at(728)[1][0], risk_at_the_end(large), atol=3 * error)


def test_standardising_removes_a_difference_in_behaviour(few_draws):
    """The vaccine does nothing, and vaccinees have more contacts."""
    model = model_of("vax004", subset=False, behaviour_by="vaccine")
    truth = {"p0": 0.05, "ve": 0, "mu[vaccine]": -1.5}
    table, values = simulated(model, 600, truth, dropout=0, intervals=2, vaccinated=0.5)
    fitted, standardised = incidence.curves(record_at(model, as_trial(model, table), values)).at(
        364
    )
    large = simulated(model, 40_000, truth, 2, dropout=0, intervals=2, vaccinated=0.5)[0]
    expected = risk_at_the_end(large)
    assert expected[1] > 1.8 * expected[0]
    np.testing.assert_allclose(fitted[0], expected, atol=0.01)
    np.testing.assert_allclose(standardised[0], expected.mean(), atol=0.008)


def test_later_challenges_are_predicted_for_those_who_escaped():
    model = model_of("challenge", immune=True)
    table, values = simulated(model, 2000, {"p0": 0.5, "ve": 0, "immune": 0.5})
    found = predictive.infections(record_at(model, as_trial(model, table), values), 40)
    susceptible = 0.5 ** table["interval"]
    expected = (0.5 * susceptible / (susceptible + 0.5)).sum()
    assert expected < 0.4 * 0.25 * len(table)  # which ignoring the escapes would give
    assert found["predicted"].sum() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("reports", ["exact", "overdispersed"])
def test_infections_are_predicted_at_tests_whoever_differs(reports):
    options = {"frailty": "gamma", "untested_visits": True, "reports": reports, "subset": False}
    truth = RISKY | {"frailty": 3}
    record = made_up(subjects=3000, truth=truth, spread=0, prevalence=0.5, **options)
    found, infected = predictive.infections(record, 15), record.trial.table["infected"]
    assert (found["intervals"].sum(), found["observed"].sum()) == (infected.count(), infected.sum())
    errors = (found["observed"] - found["predicted"]) / np.sqrt(found["predicted"].clip(lower=1))
    assert errors.abs().max() < 3
    assert found["predicted"].sum() == pytest.approx(infected.sum(), rel=0.07)


def test_a_predicted_follow_up_ends_only_at_a_test():
    record = made_up(untested_visits=True, prevalence=0.5)
    (reports,), rows = next(predictive.replicates(record, 1)), record.trial.table
    kept = pd.Series(~np.isnan(reports.contacts)).groupby(rows["subject"])
    cut_short = kept.sum()[~kept.all()]
    assert len(cut_short) > 5 and (cut_short % 2 == 0).all()
