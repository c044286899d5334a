"""A study's own layout gives the same trial, and what is ambiguous is refused."""

import json

import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE_OPTIONS, REFERENCE, challenge_trial
from tests.trial.forms import assert_same, clean, refusal, with_dates


@pytest.fixture
def check(run, tmp_path):
    def checked(table, *flags, **how):
        table.to_csv(tmp_path / "t.csv", index=False, **how)
        return run("check", tmp_path / "t.csv", "--model", "vax003", *flags)

    return checked


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d%b%Y", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d"])
def test_visit_dates(form):
    table = with_dates(form).drop(columns="day").sample(frac=1, random_state=0)
    assert "baseline visits (100)" in str(assert_same(table, drop_baseline=True))


def test_study_days():
    table = with_dates().drop(columns="date")
    assert_same(table, drop_baseline=True)
    assert_same(table[table["day"] > 0])


def test_dates_from_enrolment():
    table = with_dates()
    table["start"] = table.groupby("subject")["date"].transform("first")
    assert_same(table[table["day"] > 0].drop(columns="day"))


@pytest.mark.parametrize("name", ["{}_{}", "{}{}", "{}.{}", "{}_v{}"])
@pytest.mark.parametrize("outcome_once", [False, True])
def test_a_wide_table(name, outcome_once):
    table, outcome = clean(), ["infected", "subtype"]
    varying = ["days", "contacts", "subset"] + outcome * (not outcome_once)
    wide = table.pivot(index="subject", columns="interval", values=varying)
    wide.columns = [name.format(*column) for column in wide.columns]
    once = table.groupby("subject")[["vaccine", "incarcerated"] + outcome * outcome_once].last()
    assert_same(once.join(wide).reset_index())


@pytest.mark.parametrize(("column", "scale"), [("share", 1), ("percent", 100)])
def test_a_share_in_place_of_the_subset(column, scale):
    table = clean()
    table[column] = (scale * table["subset"] / table["contacts"]).round(5)
    assert_same(table.drop(columns="subset"))


@pytest.mark.stan
def test_visits_after_infection_are_dropped_on_request_and_counted(run, tmp_path):
    table = challenge_trial()
    later = table[table["infected"] == 1].assign(interval=50)
    pd.concat([table, later]).to_csv(tmp_path / "t.csv", index=False)
    words = ["fit", tmp_path / "t.csv", *CHALLENGE_OPTIONS, "--out", tmp_path / "fit"]
    refused = run(*words)
    assert refused.exit_code == 2 and "--drop-after-infection" in refused.stderr
    assert f"visits after infection ({len(later)})" in run(*words, "--drop-after-infection").stdout
    saved = json.loads((tmp_path / "fit" / "fit.json").read_text())["data"]
    assert saved["dropped_rows"] == {"visits after infection": len(later)}
    assert saved["intervals"] == len(table)


@pytest.mark.parametrize("codes", [("2", "1"), ("B", "A")])
def test_coded_arms_need_a_control(check, codes):
    table = clean().assign(vaccine=lambda t: t["vaccine"].map(dict(enumerate(codes))))
    result = check(table)
    assert result.exit_code == 2
    assert f"'{codes[1]}', '{codes[0]}'" in result.stderr and "--control" in result.stderr
    assert check(table, "--control", codes[0]).exit_code == 0
    assert_same(table, control=codes[0])


def test_ambiguous_dates_need_an_order(check):
    table = clean().loc[lambda t: t["subject"] == 2].head(2).drop(columns=["days", "interval"])
    table = table.assign(start="01/02/2001", date=["03/04/2001", "05/06/2001"])
    result = check(table)
    assert result.exit_code == 2
    assert "'03/04/2001'" in result.stderr and "--dates day-first" in result.stderr
    table["date"] = ["03/02/2001", "04/02/2001"]
    for order, days in (("day-first", [2, 1]), ("month-first", [59, 31])):
        assert vestan.read_trial(table, dates=order).table["days"].tolist() == days


def test_an_ambiguous_decimal_mark_is_asked_for(check):
    table = clean().assign(days="182,500")
    result = check(table, sep=";")
    assert result.exit_code == 2 and "'182,500'" in result.stderr and "--decimal" in result.stderr
    assert "median 182.5" in check(table, "--decimal", ",", sep=";").stdout


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda t: with_dates().drop(columns="day"), "--drop-baseline"),
        (lambda t: t.drop(columns="subset").assign(share=40), "--column percent=share"),
        (lambda t: t.drop(columns="subset").assign(percent=0.4), "--column share=percent"),
        (lambda t: t.assign(contacts=t["contacts"].mask(t.index == 3, -9)), "--missing=-9"),
        (lambda t: t.assign(contacts=t["contacts"].mask(t.index == 3)), "--missing-reports"),
        (lambda t: t.assign(contacts="100+", subset=0), "--categories ranges"),
    ],
)
def test_a_refusal_names_the_flag_to_add(check, change, advice):
    result = check(change(clean()))
    assert result.exit_code == 2 and advice in result.stderr


@pytest.mark.parametrize("code", [999, 9999])
def test_a_count_that_looks_like_a_code_is_pointed_out(check, code):
    table = clean()
    table.loc[[3, 40], "contacts"] = code
    result = check(table)
    assert result.exit_code == 0 and f"add --missing {code}" in result.stderr
    assert "worth verifying" in result.stdout
    assert check(table, "--missing", code).exit_code == 2
    declared = check(table, "--missing", code, "--missing-reports")
    assert declared.exit_code == 0 and "2 cells of contacts are declared missing" in declared.stdout


@pytest.mark.parametrize(
    ("change", "flags", "warning"),
    [
        (lambda t: t.assign(infected=0), [], "Nobody was infected"),
        (lambda t: t.assign(infected=t["infected"] * t["vaccine"]), [], "in the control arm"),
        (lambda t: t.assign(site=t["infected"].map({0: "a", 1: "b"})), ["--by", "site"], "is a"),
        (lambda t: t[t["interval"] == 1], [], "one interval"),
    ],
)
def test_check_warns_of_a_trial_that_says_little(check, change, flags, warning):
    result = check(change(clean()), *flags)
    assert result.exit_code == 0 and warning in result.stderr


@pytest.mark.parametrize("code", [777, 888])
def test_one_count_among_many_of_its_size_is_no_code(code):
    table = clean().assign(contacts=lambda t: t["contacts"].clip(upper=60), subset=0)
    table.loc[3, "contacts"] = code
    assert any("--missing" in warning for warning in vestan.read_trial(table).warnings)
    table.loc[10:29, "contacts"] = range(505, 1105, 30)
    assert not any("--missing" in warning for warning in vestan.read_trial(table).warnings)
    table.loc[4:7, "contacts"] = code
    assert any("--missing" in warning for warning in vestan.read_trial(table).warnings)


def test_no_count_of_a_reference_trial_is_called_a_code():
    for name in ("vax003_trial.csv", "vax004_trial.csv"):
        assert vestan.read_trial(REFERENCE / name).warnings == ()


def test_a_slip_in_the_subject_of_a_baseline_is_not_dropped_in_silence():
    table = with_dates().drop(columns="day").astype({"subject": str})
    table.loc[0, "subject"] = "l"
    assert (
        "baseline visit were left out (2): '1', 'l'"
        in vestan.read_trial(table, drop_baseline=True).warnings[0].named
    )
    table.loc[0, "subject"] = ""
    assert "subject: must not be empty" in refusal(table, drop_baseline=True)


def test_an_arm_with_only_baseline_visits_is_no_arm():
    table = with_dates().assign(vaccine=lambda t: t["vaccine"].map({0: "Placebo", 1: "AIDSVAX"}))
    screened = table.head(1).assign(subject=999, vaccine="Screen failure")
    assert_same(pd.concat([table, screened]), drop_baseline=True)
