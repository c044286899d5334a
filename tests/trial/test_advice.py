"""Each option that a message names leads to a valid trial, under each model that shows it."""

import numpy as np
import pandas as pd
import pytest

from tests.trial.forms import INPUTS, small

MODELS = {
    "noisy": "--prevalence 0.06",
    "exact": "--prevalence 0.06 --reports exact",
    "challenge": "--model challenge",
    "needles": "--model vax003 --prevalence 0.3",
    "subtypes": "--model vax003_subtype --prevalence E=0.2,B=0.1",
    "strains": "--prevalence X=0.2,Y=0.1",
}
ALL, SURVEYS = "noisy exact challenge", "noisy exact"
NOT_EXACT = " in place of --reports exact"
ARMS = ["Placebo", "Placebo", "AIDSVAX", "AIDSVAX"]
DATES = ["2001-01-01", "2001-02-01"] * 2


def without(*columns, **changes):
    return small(**changes).drop(columns=list(columns))


def people(**changes):
    k = np.arange(60)
    rows = {"subject": k, "days": 182, "contacts": k + 1, "subset": 1, "vaccine": k % 2}
    return pd.DataFrame(rows | {"infected": k % 5 == 0} | changes)


def among_ages(value):
    return people(x=[value, *range(20, 79)])


def case(models, table, *steps, flags=""):
    """A step is the advice, or the advice and what a user types for it."""
    steps = [(step, step) if isinstance(step, str) else step for step in steps]
    return [pytest.param(m, table, flags, steps, id=f"{m} {steps[0][0]}") for m in models.split()]


def on_reports(table, flag, *before):
    exact = case("exact", table, *before, flag + NOT_EXACT)
    return case("noisy", table, *before, flag) + exact


EMPTY = small(contacts=[1, "", 3, 4])
TIMED = ("interval", "days")
NEEDLES = small(subset=1, incarcerated=[0, 0, 1, 1])
CASES = [
    *case(ALL, people().drop(columns="subject"), "--constant interval=1"),
    *case(SURVEYS, without("days"), "--constant days=30"),
    *case(ALL, without("vaccine"), "--constant vaccine=none"),
    *case(SURVEYS, without("subset"), "--no-subset"),
    *case("noisy", without("infected"), "--no-outcome"),
    *case("needles", small(subset=1), "--constant incarcerated=0"),
    *case("subtypes", NEEDLES, ("--prevalence 0.3, and --model vax003", MODELS["needles"])),
    *case("strains", small(), "--prevalence 0.3"),
    *case(ALL, without("infected", hiv=0), ("--column infected=NAME", "--column infected=hiv")),
    *case(SURVEYS, without("contacts", contacts_a=1, contacts_b=2, subset_a=0), "--types a,b"),
    *on_reports(EMPTY, "--missing-reports"),
    *case("challenge", EMPTY, "--drop-missing contacts"),
    *on_reports(small(contacts=[1, 2, -9, 4]), "--missing-reports", "--missing=-9"),
    *case(
        "challenge", small(contacts=[1, 2, "?!", 4]), "'--missing=?!'", "--drop-missing contacts"
    ),
    *on_reports(small(contacts=[1, "100+", 3, 4]), "--categories ranges"),
    *on_reports(small(true_contacts=2, true_subset=0), "--validation"),
    *on_reports(small(second_contacts=2), "--second-report"),
    *case("exact", small(contacts=0), "--background"),
    *case(ALL, small(infected=[1, 0, 0, 0]), "--drop-after-infection"),
    *case(ALL, small(infected=["", 1, 0, 0]), "--untested-visits"),
    *case(
        ALL,
        small(infected=["unknown", 1, 0, 0]),
        "--recode infected:unknown= --untested-visits",
    ),
    *case(ALL, small(infected=["well", "case", "well", "well"]), "--event case"),
    *case(ALL, small(infected=[1, 2, 1, 1]), ("--event CODE", "--event 2")),
    *case(ALL, without("infected", CNSR=[1, 0, 1, 1]), "--event 0", flags="--column infected=CNSR"),
    *case(ALL, small(infected=[9, 2, 1, 1]), "--recode infected:9=no", flags="--event 2"),
    *case(ALL, small(vaccine=["Saline", "Saline", "B", "B"]), "--control Saline"),
    *case(ALL, small(vaccine=[*ARMS[:3], "AIDSVAX."]), "--recode vaccine:AIDSVAX=AIDSVAX."),
    *case(ALL, people(vaccine=["Placebo", "B", "B*"] * 20), "--genuine vaccine=B"),
    *case(
        ALL,
        small(interval=["early", "late"] * 2),
        ("--order interval=FIRST,SECOND", "--order interval=early,late"),
    ),
    *case(
        ALL,
        small(interval=["early", "late"] * 2),
        ("--where interval=FIRST", "--where interval=early"),
        flags="--order interval=early",
    ),
    *case(ALL, small(interval=1, form=[*"abab"]), ("--where form=VALUE", "--where form=b")),
    *case(SURVEYS, without("interval", visit=[1, 2, 1, 2]), "--column interval=visit"),
    *case(SURVEYS, without(*TIMED, date=DATES), "--drop-baseline"),
    *case(SURVEYS, without(*TIMED, day=[0, 1, 0, 1]), "--constant days=1"),
    *case(
        ALL,
        without(*TIMED, day=DATES),
        ("--column date=NAME", "--column date=day"),
        flags="--drop-baseline",
    ),
    *case(
        ALL,
        without(*TIMED, date=["01/02/2001", "02/03/2001"] * 2),
        "--dates day-first",
        flags="--drop-baseline",
    ),
    *case(
        ALL, without(*TIMED, date=[2001, 2002] * 2), "--time-unit years", flags="--drop-baseline"
    ),
    *case(ALL, without("days", weeks=4), "--time-unit weeks", flags="--column days=weeks"),
    *case("noisy", small(weeks=1), "--constant recall_unit=weeks", flags="--recall weeks"),
    *case(
        ALL,
        small(days=["1,5", "1.5", "1,500", "2"]),
        ("--decimal ,", "--decimal , --where subject=2"),
    ),
    *case(SURVEYS, without("subset", share=40), "--column percent=share"),
    *case(SURVEYS, without("subset", percent=0.4), "--column share=percent"),
    *case(
        ALL,
        without("interval", subject=["a", "A", "b", "b"], day=[9, 20] * 2),
        "--recode subject:A=a",
    ),
    *case(
        ALL,
        without("interval", subject=["a", "A", "b", "b"], day=[9, 20] * 2),
        "--genuine subject=A",
    ),
    *case(ALL, among_ages(999), "--recode x:999=", "--drop-missing x", flags="--covariate x"),
    *case(ALL, among_ages(999), "--genuine x=999", flags="--covariate x"),
    *case(ALL, among_ages(""), "--drop-missing x", flags="--covariate x"),
    *case(ALL, among_ages("<18"), ("'x:<18=VALUE'", "--recode 'x:<18=17'"), flags="--covariate x"),
    *case(
        ALL,
        people(x=["urban.", *["urban"] * 29, *"r" * 30]),
        "--recode x:urban.=urban",
        flags="--by x",
    ),
    *on_reports(people(contacts=[999, 999, *range(1, 59)]), "--missing-reports", "--missing 999"),
    *case("noisy", people(challenges=5).drop(columns="contacts"), ("--model challenge",) * 2),
    *case(
        "challenge",
        people(interval=range(60)).drop(columns="contacts").assign(n=range(1, 61)),
        ("--column challenges=NAME", "--column challenges=interval --where n=2,3,4"),
    ),
]


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("model", "table", "flags", "steps"), CASES)
def test_advice_leads_to_a_valid_trial(check, model, table, flags, steps):
    chosen = MODELS[model]
    for advice, typed in steps:
        assert advice in check(table, f"{chosen} {flags}")[1]
        if typed.endswith(NOT_EXACT):
            chosen, typed = MODELS["noisy"], typed.removesuffix(NOT_EXACT)
        if typed.startswith(("--model", "--prevalence")):
            chosen = ""
        flags += f" {typed}"
    status, said = check(table, f"{chosen} {flags}")
    assert status == 0, said


@pytest.mark.parametrize("model", ["noisy", "exact"])
@pytest.mark.parametrize(("unit", "days", "flag"), [("days", 182, 7), ("weeks", 26, 1)])
def test_advice_to_change_the_counts(check, model, unit, days, flag):
    unit, ending = f"--time-unit {unit}", NOT_EXACT if model == "exact" else "."
    said = check(people(days=days, contacts=26 * np.arange(1, 61)), f"{MODELS[model]} {unit}")[1]
    assert f"--recall {flag}{ending}" in said
    status, said = check(people(days=days), f"{MODELS['noisy']} {unit} --recall {flag}")
    assert status == 0 and "days a report covers   7\n" in said


@pytest.mark.parametrize(
    ("flags", "table", "refused"),
    [
        (MODELS["challenge"], pd.read_csv(INPUTS / "round_doses.csv"), "--categories"),
        (MODELS["challenge"], people(contacts=26 * np.arange(1, 61)), "--recall"),
        (MODELS["challenge"], small(contacts="100+"), "--categories"),
        (MODELS["challenge"], small(true_contacts=1), "--validation"),
        (MODELS["challenge"], without("infected"), "--no-outcome"),
        (MODELS["exact"], without("infected"), "--no-outcome"),
        (MODELS["needles"], NEEDLES.drop(columns="subset"), "--no-subset"),
        ("--no-outcome --second-report", small(contacts="9+", second_contacts=1), "--categories"),
    ],
)
def test_no_advice_names_what_the_model_refuses(check, flags, table, refused):
    assert refused not in check(table, flags)[1]


def test_round_doses_are_not_heaped(check):
    status, said = check(pd.read_csv(INPUTS / "round_doses.csv"), MODELS["challenge"])
    assert status == 0 and "heaped" not in said
