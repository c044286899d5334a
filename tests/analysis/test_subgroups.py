"""`vestan subgroups` against a GLM, and the model that it fits for each kind of column."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import vestan
from tests.analysis.subgroup_trials import EXACT, approximate_fit, trial
from tests.support import REFERENCE
from vestan.analysis.subgroups.subgroups import plans_for
from vestan.engines import dispatch
from vestan.estimands.subgroups import own_subgroups
from vestan.model.study import prepare

OPTIONS = ("--prevalence", 1, "--reports", "exact", "--no-subset")


def planned(table, column, **options):
    model = EXACT.replace(**options)
    return plans_for(prepare(model, vestan.check(model, table)), [column])[column]


def log_ratios_by_glm(table, column):
    """The standardised log risk ratio of each level, and their covariance by the delta method."""
    glm = smf.logit(f"infected ~ age + vaccine * C({column})", table).fit(disp=False)
    arms = [
        smf.logit(glm.model.formula, pd.concat([table.assign(vaccine=arm), table])).exog[
            : len(table)
        ]
        for arm in (0, 1)
    ]

    def log_ratios(beta):
        risks = [pd.Series(special.expit(x @ beta)).groupby(table[column]).mean() for x in arms]
        return np.log(risks[1] / risks[0]).to_numpy()

    beta, steps = glm.params.to_numpy(), 1e-6 * np.eye(len(glm.params))
    slopes = np.array([log_ratios(beta + step) - log_ratios(beta) for step in steps]).T / 1e-6
    return log_ratios(beta), slopes @ glm.cov_params().to_numpy() @ slopes.T


def assert_near(intervals, log_ratio, variance):
    middle, *ends = np.log(intervals.to_numpy(float)).T
    np.testing.assert_array_less(np.abs(middle - log_ratio), 0.2 * np.sqrt(variance))
    np.testing.assert_allclose(np.ptp(ends, axis=0), 3.92 * np.sqrt(variance), rtol=0.15)


@pytest.mark.ci
def test_a_planted_interaction_is_that_of_a_glm_and_a_null_gives_no_contrast():
    table = trial(4000)
    result = vestan.subgroups(
        EXACT.replace(formula="age"), table, ["sex", "region"], progress=False
    )
    found = dict(list(result.table().groupby("subgroup")))
    for column in ("sex", "region"):
        rows, (ratios, covariance) = found[column], log_ratios_by_glm(table, column)
        assert_near(1 - rows.filter(like="efficacy"), ratios, np.diag(covariance))
        contrast = np.eye(len(rows))[1:] - np.eye(len(rows))[0]
        gaps, spread = contrast @ ratios, contrast @ covariance @ contrast.T
        assert_near(rows.filter(like="ratio")[1:], gaps, np.diag(spread))
        chances = stats.norm.cdf(-gaps / np.sqrt(np.diag(spread)))
        np.testing.assert_allclose(rows["chance_higher"][1:], chances, atol=0.06)
        counts = table.groupby([column, "vaccine"])["infected"].agg(["size", "sum"])
        assert rows.filter(regex="subjects|infections").to_numpy().ravel().tolist() == list(
            counts.to_numpy().ravel()
        )
    wald = stats.chi2.sf(gaps @ np.linalg.solve(spread, gaps), 2)
    assert found["region"]["heterogeneity_p"].iloc[0] == pytest.approx(wald, abs=0.08)
    assert found["sex"]["ratio_lower"].iloc[1] > 1.5
    null = found["region"][1:]
    assert ((null["ratio_lower"] < 1) & (null["ratio_upper"] > 1)).all()
    overall = result.fits["base model"].summary()["median"]["ve_risk"]
    assert found["overall"]["efficacy"].item() == pytest.approx(overall)


@pytest.mark.ci
def test_the_command_saves_resumes_and_marks_a_failed_fit(run, tmp_path, monkeypatch):
    table = trial(300)
    table.assign(subject=table["subject"].map("ID-{}".format)).to_csv(
        tmp_path / "t.csv", index=False
    )
    fit, out = dispatch.fit, tmp_path / "out"

    def failing_for_age(model, *rest):
        failures = ("R-hat is 1.5.",) if "age" in (model.formula or "") else ()
        return dataclasses.replace(fit(model, *rest), failures=failures)

    monkeypatch.setattr("vestan.engines.dispatch.fit", failing_for_age)
    words = ["subgroups", tmp_path / "t.csv", *OPTIONS, "--out", out]
    result = run(*words, "--subgroup", "age:25,35,sex")
    assert result.exit_code == 1
    assert "SIMULATED data. DO NOT USE: age missed" in " ".join(result.stdout.split())
    saved = pd.read_csv(out / "subgroups.csv")
    assert list(saved["level"][1:]) == ["<25", "25 to <35", ">=35", "female", "male"]
    assert "ID-" not in (out / "subgroups.md").read_text() + (out / "subgroups.csv").read_text()
    assert (out / "subgroups.pdf").read_bytes().startswith(b"%PDF")

    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    assert run(*words, "age:25,35", "sex").stdout == result.stdout
    assert run(*words, "sex").exit_code == 0
    with pytest.warns(vestan.FitWarning):
        again = vestan.subgroups(EXACT, tmp_path / "t.csv", "age:25,35", out, progress=False)
    assert "age (DO NOT USE)" in [text.get_text() for text in again.plot().texts]
    assert not again.passed and "or_vaccine:age_group[>=35]" in str(again.fits["age:25,35"])


@pytest.mark.parametrize(
    ("column", "levels", "rule"),
    [
        ("age>=30", ["<30", ">=30"], lambda age: age >= 30),
        ("AGE > 30", ["<=30", ">30"], lambda age: age > 30),
        ("age:25,35", ["<25", "25 to <35", ">=35"], lambda age: (age >= 25) * 1 + (age >= 35)),
        ("age", None, lambda age: age >= age.median()),
    ],
)
def test_a_number_is_cut_where_it_is_asked_to_be(column, levels, rule):
    table = trial(201)
    subgroup = planned(table.sample(frac=1, random_state=0), column).subgroup
    assert subgroup.levels == (levels or [f"{s}{table['age'].median():g}" for s in ("<", ">=")])
    assert list(subgroup.place) == list(rule(table["age"]))


def test_a_number_that_is_mostly_zero_or_below_a_limit_is_cut_there():
    table = trial(200)
    few = (table["age"] - 36).clip(lower=0)
    assert planned(table.assign(x=few), "x").subgroup.levels == ["<=0", ">0"]
    table["x"] = (few + 10).astype(str).mask(few == 0, "<10")
    subgroup = planned(table, "x").subgroup
    assert subgroup.levels == ["<10", ">=10"] and list(subgroup.place) == list(few > 0)
    with pytest.raises(vestan.InputError, match="beyond a limit"):
        planned(table, "x:5")


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("region", {}),
        ("region", {"formula": "region"}),
        ("region", {"formula": "vaccine * log(region)"}),
        ("region", {"by": "north"}),
        ("north", {"formula": "factor(region)"}),
        ("sex", {"covariates": ["sex"]}),
        ("age>=30", {"formula": "I(age >= 30) + (1 | region)"}),
    ],
)
@pytest.mark.one_in(2)
def test_each_level_gets_its_own_risk_in_each_arm_whatever_the_model_has(column, options):
    table = trial(200).assign(north=lambda rows: (rows["region"] == 1) * 1)
    plan = planned(table, column, **options)
    study = prepare(plan.model, plan.trial)
    design = np.hstack([np.eye(2)[study.stratum], study.vaccine, study.covariates])
    cells = pd.get_dummies(2 * plan.subgroup.place + study.arm).to_numpy(float)
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, cells)[0], cells, atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"by": "sex"}, {"formula": "vaccine * sex"}, {"formula": "(1 + vaccine | sex)"}]
)
def test_a_model_that_has_the_interaction_is_not_fitted_again(options):
    assert planned(trial(100), "sex", **options).model == EXACT.replace(**options)


def test_a_group_term_gains_the_vaccine():
    plan = planned(trial(100), "region", formula="(1 | region) + I(age^2)")
    assert plan.model.formula.endswith(" + (1 + vaccine | region)") and plan.is_shrunk


def test_a_column_that_changes_is_taken_at_entry_and_counts_start_on_the_day():
    first = trial(200)
    later = first[first["infected"] == 0].assign(interval=2, region=3)
    later["infected"] = (later["subject"] % 5 == 0) * 1
    plan = planned(pd.concat([later, first]), "region", from_day=100)
    counts = later.groupby([first["region"], "vaccine"])["infected"]
    assert list(plan.subgroup.subjects[:-1].ravel()) == list(counts.size())
    assert list(plan.subgroup.infections[()][:-1].ravel()) == list(counts.sum())
    assert "first value" in plan.notes[0] and "region_group" in plan.model.formula


@pytest.mark.ci
def test_several_arms_with_a_level_that_lacks_one_and_a_level_without_infections(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", approximate_fit)
    table = trial(900)
    table["vaccine"] = np.array(["control", "A", "control", "B"])[
        table["vaccine"] + table.index % 2 * 2
    ]
    table = table[(table["region"] > 1) | (table["vaccine"] != "B")].copy()
    table.loc[(table["region"] == 3) & (table["vaccine"] == "A"), "infected"] = 0
    result = vestan.subgroups(EXACT, table, "region", progress=False)
    rows = result.table().query("subgroup == 'region'").set_index(["arm", "level"])
    assert rows["vaccine_subjects"]["B", "1"] == 0 < rows["vaccine_subjects"]["A", "1"]
    assert list(rows["efficacy"].notna()) == 2 * [False, True, True]
    assert list(rows["ratio"].notna()) == 2 * [False, False, True]
    assert rows["efficacy"]["A", "3"] > 0.8 > rows["efficacy"]["B", "3"]
    said = " ".join(str(result).split())
    assert "lacks an arm is left out" in said and "the prior sets the median" in said


@pytest.mark.ci
def test_a_column_measured_in_a_case_cohort_sample_gives_the_whole_cohorts_answer(monkeypatch):
    """Within the measured rows alone, each efficacy would be about 0.2 nearer to none."""
    monkeypatch.setattr("vestan.engines.dispatch.fit", approximate_fit)
    table = trial(12_000)
    risks = table.groupby(["sex", "vaccine"])["infected"].mean().unstack()
    is_measured = (table["infected"] == 1) | (table.index % 4 == 0)
    table["sex"] = table["sex"].where(is_measured)
    rows = vestan.subgroups(EXACT, table, "sex", progress=False).table().set_index("level")
    np.testing.assert_allclose(rows["efficacy"][risks.index], 1 - risks[1] / risks[0], atol=0.05)
    unknown = rows.loc["not measured"]
    assert unknown["control_subjects"] + unknown["vaccine_subjects"] == (~is_measured).sum()


@pytest.mark.ci
def test_a_challenge_study_has_its_doses_as_levels(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", approximate_fit)
    rng, animal = np.random.default_rng(0), np.arange(2400)
    table = pd.DataFrame({"subject": animal, "vaccine": animal % 2, "dose": animal % 3 * 100})
    hazard = table["dose"] / 150 * np.where(table["dose"] > 100, 0.8, 0.2) ** table["vaccine"]
    table = table.assign(challenges=1, infected=1 * (rng.exponential(size=2400) < hazard))
    result = vestan.subgroups(vestan.Model.challenge(dose="dose"), table, "dose", progress=False)
    risks = table.groupby(["dose", "vaccine"])["infected"].mean().unstack()
    np.testing.assert_allclose(result.table()["efficacy"][1:], 1 - risks[1] / risks[0], atol=0.02)


def test_the_advice_on_a_dose_that_rises_can_be_followed():
    model, file = (
        vestan.Model.challenge(dose="dose"),
        REFERENCE.with_name("inputs") / "titre_and_dose.csv",
    )
    with pytest.raises(vestan.InputError, match=r"vaccine \* factor\(dose\) in --formula"):
        vestan.subgroups(model, file, "dose")
    model = model.replace(formula="vaccine * factor(dose)")
    assert [each.name for each in own_subgroups(prepare(model, vestan.check(model, file)))] == [
        "dose"
    ]


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("sex", {"protection": "all-or-none"}, "Use --protection leaky or both"),
        ("height", {}, "has no column height"),
        ("subject", {}, "known at entry"),
        ("name", {}, "different values, and the limit is"),
        ("sex:1", {}, "cannot be cut"),
        ("age:35,25", {}, "must increase"),
        ("age>=90", {}, "Fewer than two of its levels"),
        ("coded", {}, "looks like a code"),
        ("age", {"formula": "mi(age)"}, "Leave that out of --formula"),
        ("sex,sex", {}, "named twice"),
        ("", {}, "at least one column"),
    ],
)
@pytest.mark.one_in(2)
def test_bad_input_is_refused_before_any_fit(column, options, message, monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    table = trial(100).assign(name=lambda rows: rows["subject"].map("P{}".format))
    table["coded"] = table["age"].mask(table.index < 5, 999)
    with pytest.raises(vestan.InputError, match=message):
        vestan.subgroups(EXACT.replace(**options), table, column)
