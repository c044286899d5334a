"""Curves with dated infections, a later start, doses, sites and markers, against known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import vestan
from tests.reporting.made_up import predict_roughly, record_at
from vestan.estimands import efficacy, incidence
from vestan.estimands.derived import with_derived
from vestan.model.study import prepare

INPUTS = Path(__file__).parents[1] / "inputs"
TRUTH = {"p0": 0.02, "ve": 0.6, "or_age": 3.0, "frailty": 1.0}
BEHAVIOUR = {"mu": -2.5, "sigma2": 0.5, "rho": 1 - 1e-9, "rate_ratio_age": 1.0}
BEHAVIOUR["rate_ratio_vaccine[vaccine]"] = 1.0


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(incidence, "DRAWS", 1)
    monkeypatch.setattr("vestan.estimands.copies._LEAST_COPIES", 20)
    monkeypatch.setattr("vestan.estimands.copies._LEAST_ROWS", 0)


def timed_trial(visits, n=6000, frailty=False):
    """Over half are infected, each on a known day. Also everyone's hazard a day as a control."""
    rng = np.random.default_rng(1)
    vaccine, age = np.arange(n) % 2, rng.integers(2, size=n)
    rate = np.exp(rng.normal(-2.5, np.sqrt(0.5), n))
    hazard = -np.log1p(-0.02) * rate * 3.0**age * (rng.exponential(size=n) if frailty else 1)
    onset = np.ceil(rng.exponential(size=n) / hazard / 0.4**vaccine)
    end = np.minimum(onset, rng.integers(200, 1500, n).clip(max=visits[-1]))
    rows = pd.DataFrame({"subject": range(n), "vaccine": vaccine, "age": age})
    rows = rows.merge(pd.DataFrame({"interval": range(1, len(visits))}), how="cross")
    who, edges = rows["subject"], np.array(visits)
    stop = np.minimum(edges[rows["interval"]], end[who])
    rows = rows.assign(days=stop - edges[rows["interval"] - 1], infected=1 * (stop == onset[who]))
    rows = rows[rows["days"] > 0]
    contacts = np.maximum(rng.poisson(rate[rows["subject"]] * rows["days"]), rows["infected"])
    return rows.assign(contacts=contacts), hazard


@pytest.mark.ci
@pytest.mark.parametrize(
    ("visits", "options"),
    [
        ((0, 728), {"reports": "exact"}),
        ((0, 728), {"reports": "poisson", "frailty": "gamma"}),
        ((0, 364, 728), {"reports": "poisson"}),
        ((0, 364, 728), {"reports": "exact", "from_day": 100}),
    ],
)
def test_curves_of_dated_infections_agree_with_kaplan_meier_and_the_truth(visits, options):
    table, hazard = timed_trial(visits, frailty="frailty" in options)
    usual = {"prevalence": 1, "subset": False, "link": "cloglog", "formula": "age"}
    model, start = (
        vestan.Model.vax004(timing="event", **usual, **options),
        options.get("from_day", 0),
    )
    record = record_at(model, vestan.check(model, table), TRUTH | BEHAVIOUR)
    curves, subjects = incidence.curves(record), incidence.follow_up(record.study)
    assert curves.times[0] == start
    assert incidence.landmarks(record.study)[-1] == 728
    # Those at risk at the start are the survivors of their own arm.
    weight = np.exp(-start * hazard * 0.4 ** (np.arange(len(hazard)) % 2))
    for day in (364, 728):
        fitted, standardised = (each[0] for each in curves.at(day))
        observed = [incidence.kaplan_meier(own).evaluate(day) for _, own in subjects.groupby("arm")]
        truth = [
            np.average(-np.expm1((start - day) * hazard * r), weights=weight) for r in (1, 0.4)
        ]
        np.testing.assert_allclose(fitted, observed, atol=0.025)  # whose error is 0.009
        np.testing.assert_allclose(standardised, truth, atol=0.015)


def test_a_time_to_event_table_has_its_infections_on_their_days():
    table = pd.read_csv(INPUTS / "adtte.csv")
    model = vestan.Model.from_config(INPUTS / "adtte.toml").replace(timing="event")
    trial = vestan.read_trial(table, model=model, config=INPUTS / "adtte.toml")
    subjects = incidence.follow_up(prepare(model, trial))
    controls = table[table["TRT01PN"] == 0]
    theirs = SurvfuncRight(controls["AVAL"], controls["CNSR"] == 0)
    ours = incidence.kaplan_meier(subjects[subjects["arm"] == 0])
    np.testing.assert_allclose(ours.evaluate(theirs.surv_times), 1 - theirs.surv_prob)
    assert ours.evaluate(365) == pytest.approx(0.14, abs=0.01)


def test_each_subject_enters_at_their_first_negative_test_from_the_day():
    days = {"a": [90, 90, 90], "b": [100, 100], "c": [110], "d": [120, 200], "e": [100, 100, 100]}
    rows = [(who, k + 1, each) for who, own in days.items() for k, each in enumerate(own)]
    table = pd.DataFrame(rows, columns=["subject", "interval", "days"])
    table = table.assign(vaccine=1 * (table["subject"] == "e"), contacts=5, infected=0)
    table.loc[[2, 4, 5], "infected"] = 1
    model = vestan.Model.vax004(prevalence=1, subset=False, reports="exact", from_day=100)
    record = record_at(model, vestan.check(model, table), {"p0": 0.01, "ve": 0.5})
    subjects = incidence.follow_up(record.study)
    assert subjects["entry"].tolist() == [180, 100, 0, 120, 100]
    assert subjects["time"].tolist() == [225, 150, 0, 320, 300]
    assert subjects["infected"].tolist() == [True, True, False, False, False]
    # At day 150 a is not yet at risk, and at day 225 b is no longer.
    found = incidence.kaplan_meier(subjects).evaluate([149, 150, 225])
    np.testing.assert_allclose(found, [0, 1 / 3, 1 - (2 / 3) ** 2])
    curves = incidence.curves(record)
    assert curves.times[0] == 100
    assert curves.at(250)[0][0, 1] == pytest.approx(1 - (1 - 0.005 / 0.995) ** 7.5)


def test_no_curve_rests_on_a_subject_who_enters_long_before_the_others():
    table = pd.DataFrame({"subject": np.repeat(range(20), 3), "interval": [1, 2, 3] * 20})
    table = table.assign(vaccine=table["subject"] % 2, days=180, contacts=5, infected=0)
    table.loc[0, "days"], table.loc[[1, 8], "infected"] = 200, 1
    model = vestan.Model.vax004(prevalence=1, subset=False, reports="exact", from_day=196)
    study = prepare(model, vestan.check(model, table.drop(2)))
    subjects = incidence.follow_up(study)
    assert (incidence.opening(study), subjects["infected"].sum()) == (360, 2)
    assert incidence.kaplan_meier(subjects).evaluate(540) == pytest.approx(1 / 19)


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_rising_doses_are_timed_by_challenge(frailty, monkeypatch):
    monkeypatch.setattr("vestan.estimands.copies._LEAST_ROWS", 100_000)
    doses = np.array([1e8, 1e9, 1e10])
    table = pd.DataFrame({"subject": np.repeat(range(8), 3), "interval": [1, 2, 3] * 8})
    table = table.assign(vaccine=table["subject"] % 2, dose=np.tile(doses, 8), infected=0)
    model = vestan.Model.challenge(dose="dose", frailty=frailty)
    values = {"dose_hazard": 2e-10, "ve": 0.5, "frailty": 2.0}
    curves = incidence.curves(record_at(model, vestan.check(model, table), values))
    hazard = np.outer([2e-10, 1e-10], np.r_[0, np.cumsum(doses)])
    assert curves.times.tolist() == [0, 1, 2, 3]
    expected = 1 - (1 + 2 * hazard) ** -0.5 if frailty else -np.expm1(-hazard)
    np.testing.assert_allclose(curves.standardised[0], expected, atol=0.003)


@pytest.mark.ci
def test_a_marker_of_a_case_cohort_sample_has_its_fitted_distribution(monkeypatch):
    """Everyone is at one of two sites, and most who were measured were infected."""
    predict_roughly(monkeypatch, 1)
    monkeypatch.setattr("vestan.estimands.copies._LEAST_COPIES", 100)
    rng, n = np.random.default_rng(0), 600
    titre, vaccine, site = rng.normal(size=n), np.arange(n) % 2, np.arange(n) // 2 % 2
    infected = rng.exponential(size=n) < 0.3 * np.exp(site - 0.5 - vaccine * (0.7 + titre))
    measured = (vaccine == 1) & (infected | (rng.random(n) < 0.1))
    table = pd.DataFrame({"subject": range(n), "vaccine": vaccine, "site": site})
    table = table.assign(titre=np.where(measured, titre, np.nan), infected=1 * infected)
    table = table.assign(interval=1, days=91, contacts=1)
    options = {"prevalence": 1, "subset": False, "reports": "exact", "link": "cloglog"}
    model = vestan.Model.vax004(formula="vaccine:mi(titre) + (1 | site)", **options)
    trial = vestan.check(model, table)
    (origin,) = prepare(model, trial).regression.markers[0].variable.origin
    values = {
        "p0": -np.expm1(-0.3),
        "ve": -np.expm1(-0.7 - origin),
        "or_vaccine:mi(titre)": 1 / np.e,
    }
    values |= {"sd_site": 1, "r_site[0]": -0.5, "r_site[1]": 0.5}
    values |= {"mi_mean_titre": 0, "mi_sd_titre": 1}
    hazard = 0.3 * np.exp(np.array([[-0.5], [0.5]]) - 0.7 - rng.normal(size=100_000))
    found = incidence.curves(record_at(model, trial, values)).at(91)[1][0, 1]
    assert found == pytest.approx(-np.expm1(-hazard).mean(), abs=0.003)

    waning = model.replace(waning="trend")
    table = table.assign(days=100 + 50 * (table["subject"] % 7))
    values |= {"or_waning": 1.0, "mi_slope_titre[waning]": 0}
    record = record_at(waning, vestan.check(waning, table), values)
    np.testing.assert_allclose(efficacy.by_time(record)["median"], -np.expm1(-0.7))


def test_only_contacts_that_count_have_a_share_of_the_infections():
    table = pd.DataFrame({"subject": np.repeat(range(4), 2), "interval": [1, 2] * 4, "days": 100})
    table = table.assign(vaccine=table["subject"] % 2, infected=0)
    table = table.assign(contacts_a=[40, 10] * 4, contacts_b=[0, 30] * 4)
    options = {"prevalence": 1, "subset": False, "reports": "exact", "types": ["a", "b"]}
    model = vestan.Model.vax004(timing="event", from_day=50, **options)
    values = {"p0[a]": 0.001, "p0[b]": 0.001, "ve": 0.5}
    found = with_derived(prepare(model, vestan.check(model, table)), values)
    assert found["infection_share[a]"] == pytest.approx((20 + 10) / 60)
