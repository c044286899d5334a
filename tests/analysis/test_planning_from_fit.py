"""Planning from a fit, by infections, and for subcohorts and doses."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.reporting.made_up import made_up, record_at
from tests.support import model_of
from vestan.analysis.fit import Fit
from vestan.analysis.planning import planning
from vestan.analysis.planning.description import described
from vestan.analysis.planning.result import tabulate
from vestan.model.simulation.simulation import as_trial, simulate_table
from vestan.model.study import prepare

QUICK = {"replicates": 2, "checked": 0, "workers": 1, "progress": False}
EXACT = model_of("vax004", reports="exact", subset=False, prevalence=0.5)
TRUTH = {
    "p0": 0.02,
    "ve": 0.4,
    "or_vaccine:adherence": 0.5,
    "or_age": 1.05,
    "or_sex[female]": 3.0,
    "sd_clinic": 0.3,
}


@pytest.fixture
def plan_of(monkeypatch, tmp_path):
    """What `design` would run."""
    monkeypatch.setattr(planning, "run", lambda plan, *rest: plan)
    return lambda model, **how: vestan.design(model, tmp_path, **how)


def trial_of(plan, number=0):
    _, cohort, truth = plan.scenarios[number]
    rng = np.random.default_rng(1)
    return simulate_table(truth.model, cohort, truth.values, rng, truth.regression)


@pytest.fixture(scope="module")
def earlier():
    """Its rows are invented, but not labelled as simulated. A fifth leave at each visit."""
    rng, n = np.random.default_rng(0), 300
    people = pd.DataFrame({"subject": [f"PID-{k}" for k in range(n)], "vaccine": np.arange(n) % 2})
    people["age"] = (18 + rng.gamma(2, 6, n)).round(5)
    people["sex"] = pd.Categorical(
        np.where(people["age"] > 25, "female", "male"), ["male", "female"]
    )
    people["adherence"] = (people["age"] / 10 + rng.random(n)).where(people["vaccine"] == 1)
    people["clinic"] = rng.choice(["Leith", "Oban", "Troon"], n)
    people["contacts"] = np.where(people["sex"] == "male", 3, 12)
    rows = people.loc[people.index.repeat(rng.geometric(0.2, n).clip(1, 4))]
    rows = rows.assign(interval=rows.groupby("subject").cumcount() + 1, days=90, infected=0)
    rows.loc[(rows["interval"] == 4) & (rows.index < 40), "infected"] = 1
    model = EXACT.replace(formula="age + sex + vaccine:adherence + (1 | clinic)")
    trial = vestan.read_trial(rows.reset_index(drop=True), model=model)
    sites = {f"r_clinic[{name}]": 0.1 for name in people["clinic"]}
    return record_at(model, trial, TRUTH | sites, 0.001), people


def test_a_plan_has_the_fits_people_follow_up_and_risk(earlier, plan_of):
    record, people = earlier
    plan = plan_of(Fit(record), subjects=20_000)
    cohort = plan.scenarios[0].cohort
    assert (cohort.intervals, cohort.days, cohort.sites) == (4, 90, 3)
    assert cohort.dropout == pytest.approx(0.2, abs=0.05)
    table, vaccinees = trial_of(plan), people[people["vaccine"] == 1]
    assert set(table["age"]) == set(vaccinees["age"])
    assert (table["sex"] == "female").equals(table["age"] > 25)
    assert table["adherence"].isna().equals(table["vaccine"] == 0)
    daily = table.groupby("sex")["contacts"].sum() / table.groupby("sex")["days"].sum()
    assert (90 * daily).to_dict() == pytest.approx({"male": 3, "female": 12}, rel=0.01)
    # The coefficients are from the earlier trial's reference level and means.
    odds = special.logit(0.02) + np.log(1.05) * (table["age"] - people["age"].mean())
    odds += np.log(3) * (table["sex"] == "female") + np.log(0.6) * table["vaccine"]
    odds += np.log(0.5) * (table["adherence"] - vaccinees["adherence"].mean()).fillna(0)
    chance = 1 - (1 - 0.5 * special.expit(odds)) ** table["contacts"]
    for _, rows in table.groupby(["vaccine", "sex"]):
        expected = chance[rows.index].sum()
        assert abs(rows["infected"].sum() - expected) < 4 * np.sqrt(expected)
    ours, its = plan.scenarios[0].truth.regression.risk, record.regression.risk
    assert ours.variables == its.variables and ours.coefficients == its.coefficients


def test_flags_win_and_nothing_written_is_a_participants(earlier, run, tmp_path):
    record, people = earlier
    Fit(dataclasses.replace(record, failures=("R-hat is 1.2.",))).save(tmp_path / "fit")
    words = ["design", "--from", tmp_path / "fit", "--subjects", 400, "--efficacy", 0.7]
    words += ["--prior", "or_age=normal(0,1)", "--background", "--intervals", 2, "--sites", 5]
    words += ["--margin", 0.3, "--replicates", 2, "--checked", 0, "--workers", 1]
    result = run(*words, "--out", tmp_path / "plan")
    text = " ".join(result.stdout.split())
    assert result.exit_code == 1 and "MISSED ITS DIAGNOSTICS. R-hat is 1.2." in text
    assert "2 intervals of 90 days" in text and "5 new levels of clinic: sd_clinic 0.3" in text
    assert "no estimate of background" in text and "above an efficacy of 0.3" in text
    table = pd.read_csv(tmp_path / "plan" / "design.csv").query("method == 'vestan'")
    assert table["failed"].str.contains("the earlier fit").all() and all(table["estimated"] == 2)
    assert table.set_index("parameter")["truth"][["ve", "p0"]].tolist() == pytest.approx(
        [0.7, 0.02], rel=0.01
    )
    written = b"".join(each.read_bytes() for each in (tmp_path / "plan").rglob("*.*"))
    for private in ("PID-", "Leith", *(f"{age:.5f}"[:7] for age in people["age"])):
        assert private.encode() not in written
    assert json.loads((tmp_path / "plan" / "settings.json").read_text())["model"]["background"]


def test_a_plan_keeps_the_fits_behaviour_markers_and_assay(plan_of):
    truth = {"p0": 0.01, "mu": -1, "rate_ratio_vaccine": 2, "mi_mean_log(titre)": 6}
    options = {"formula": "vaccine:mi(log(titre))", "subset": False, "timing": "event"}
    cohort = {"subcohort": 0.5, "limit": 200, "intervals": 2}
    record = made_up(subjects=600, truth=truth, spread=0, cohort=cohort, **options)
    plan = plan_of(Fit(record), subjects=6000)
    assert plan.scenarios[0].case["subcohort"] == pytest.approx(0.5, abs=0.1)
    assert plan.cohort.days == pytest.approx(182, abs=2)
    assert "a fit to a SIMULATED trial" in described(plan, 2, record)[1]
    entry = trial_of(plan).drop_duplicates("subject")
    normal = stats.norm(6, record.medians()["mi_sd_log(titre)"])
    assert stats.kstest(np.log(entry["true_titre"].dropna()), normal.cdf).pvalue > 1e-3
    assert entry["titre"].min() == 200
    alike = trial_of(plan_of(Fit(record), subjects=6000, rate_ratio=1)).drop_duplicates("subject")
    for table, ratio in ((entry, 2), (alike, 1)):
        means = np.log(table["rate"]).groupby(table["vaccine"]).mean()
        assert means.tolist() == pytest.approx([-1, -1 + np.log(ratio)], abs=0.1)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("preset", "options", "cohort"),
    [
        ("vax003_subtype", {"by": "risk", "categories": "ranges"}, {"arms": ("A", "B")}),
        ("vax004", {"outcome": False, "rate_covariates": ["x"], "recall": "window"}, {}),
        ("vax004", {"formula": "mi(factor(g)) + bs(x, df=4) + (1 | a) + (1 | b)"}, {}),
        ("challenge", {"dose": "d", "protection": "all-or-none"}, {"escalate": 2}),
    ],
    ids=str,
)
def test_every_estimate_of_a_fit_reaches_the_plan(preset, options, cohort, plan_of):
    record = made_up(preset, cohort=cohort, **options)
    how = {} if record.model.outcome else {"efficacy": 0.5}
    plan = plan_of(Fit(record), subjects=200, **how)
    truth, medians = plan.scenarios[0].truth, record.medians()
    own = [p.name for p in record.study.parameters if not p.name.startswith("r_")]
    assert {k: truth.values[k] for k in own} == {k: medians[k] for k in own}
    study = prepare(plan.model, as_trial(plan.model, trial_of(plan)), truth.regression)
    assert {p.name for p in study.parameters} >= set(own)
    if plan.model.dose:
        assert plan.scenarios[0].cohort.doses[:5] == (1, 1, 10, 10, 100)


@pytest.mark.ci
@pytest.mark.parametrize("from_day", [None, 100])
def test_the_size_gives_the_expected_infections(from_day, plan_of):
    model = EXACT.replace(from_day=from_day, timing="event", link="log")
    truth = {"p0": 0.05, "mu": np.log(0.2), "sigma2": 1e-10}
    how = {"intervals": 1, "days": 200, "dropout": 0, "parameters": truth}
    (scenario,) = plan_of(model, infections=100, efficacy=0.6, **how).scenarios
    hazards = 0.2 * 0.5 * 0.05 * np.array([1, 0.4])
    incidence = np.mean(np.exp(-hazards * (from_day or 0)) - np.exp(-hazards * 200))
    assert scenario.case["subjects"] == pytest.approx(100 / incidence, rel=0.04)


@pytest.mark.ci
def test_sets_of_doses_share_one_truth(tmp_path):
    model = model_of("challenge", dose="dose")
    how = {"doses": [[10, 100, 1000], [0.5, 1]], "challenges": 1, "parameters": {"id50": 100}}
    found = vestan.design(model, tmp_path, infections=30, efficacy=0.5, **how, **QUICK)
    table = found.table().query("method == 'vestan'").set_index(["parameter", "doses"])
    assert table["truth"]["id50[vaccine]"].tolist() == pytest.approx([200, 200])
    assert table["truth"]["ve"].tolist() == [0.5, 0.5] and set(table["infections"]) == {30}
    risks = [1 - 0.5 ** (np.array(each) / half) for half in (100, 200) for each in how["doses"]]
    incidence = [np.mean(risks[k::2]) for k in (0, 1)]
    assert table["subjects"]["ve"].tolist() == pytest.approx(30 / np.array(incidence), rel=0.05)


@pytest.mark.ci
def test_a_larger_subcohort_gives_a_narrower_slope(tmp_path):
    model = model_of("challenge", formula="vaccine:mi(titre)")
    how = {"subcohort": [0.03, 1], "challenges": 1, "parameters": {"or_vaccine:mi(titre)": 0.1}}
    found = vestan.design(model, tmp_path, subjects=1000, efficacy=0.4, **how, **QUICK)
    table = found.table().query("method == 'vestan'").set_index(["parameter", "subcohort"])
    slope = table.loc["or_vaccine:mi(titre)"]
    assert slope["width"][1] < 0.8 * slope["width"][0.03] and slope["power"][1] == 1
    assert slope["measured"][1] == 500 and table["truth"]["ve_risk", 1] == pytest.approx(0.4)


def test_efficacy_that_varies_by_site_is_planned_with_full_fits(plan_of):
    for term, method in (("1", "laplace"), ("1 + vaccine", "nuts")):
        model = EXACT.replace(formula=f"({term} | site)")
        assert plan_of(model, subjects=100, efficacy=0.5).method == method


def test_a_ratio_is_judged_on_its_logarithm_and_against_one():
    case = {"case": {"subjects": 10}, "infections": 1, "truth": {"or_x": 0.5}, "failure": ""}
    ends = [[0.25, 0.125, 0.5], [1, 0.5, 2], [4, 2, 8], [1, 0.5, np.inf]]
    results = [case | {"estimates": {"vestan": {"or_x": each}}} for each in ends]
    row = tabulate(results, "nuts", 0.3, []).table().iloc[0]
    assert row[["power", "estimated", "bias", "width"]].tolist() == pytest.approx(
        [0.5, 3, np.log(2), np.log(4)]
    )


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"efficacy": 0.5}, "either --subjects or --infections"),
        ({"efficacy": 0.5, "subjects": 50, "infections": 9}, "either --subjects or --infections"),
        ({"subjects": 50}, "Give --efficacy, or --from"),
        ({"efficacy": 0.5, "subjects": 50, "margin": 30}, "margin is 30; it must be below 1"),
        ({"efficacy": 0.5, "subjects": 50, "subcohort": [0.1, 0.2]}, "--subcohort needs"),
        ({"efficacy": 0.5, "subjects": 50, "from_fit": "nowhere"}, "nowhere"),
    ],
)
def test_an_incomplete_plan_is_refused_by_name(how, message, tmp_path):
    with pytest.raises(vestan.InputError, match=message):
        vestan.design(EXACT, tmp_path, **how)
