"""Tables of doses: a row per group, animal or challenge."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.reporting.made_up import record_at
from tests.support import values_of
from tests.trial.forms import INPUTS, refusal
from vestan.model.study import prepare
from vestan.results import storage
from vestan.trial.trial import checksum

C = "--model challenge"
DOSED = vestan.Model.challenge(dose="dose")
GROUPS = pd.DataFrame(
    {"vaccine": [0, 0, 1], "dose": [0.5, 1e10, 0.5], "total": [2, 1, 2], "infected": [1, 1, 0]}
)
ANIMALS = pd.DataFrame(
    {
        "subject": range(1, 6),
        "vaccine": [0, 0, 0, 1, 1],
        "dose": [0.5, 0.5, 1e10, 0.5, 0.5],
        "infected": [0, 1, 1, 0, 0],
    }
)


def read(source, model=DOSED, **options):
    return vestan.read_trial(source, model=model, **options)


def histories(trial):
    """Each animal's arm, its doses in turn, and whether it was infected."""
    return sorted(
        (own["vaccine"].max(), tuple(own["dose"]), own["infected"].iloc[-1])
        for _, own in trial.table.groupby("subject")
    )


@pytest.mark.parametrize(
    ("table", "dose", "options"),
    [
        (ANIMALS, "dose", {}),
        (ANIMALS.drop(columns="subject"), "dose", {"constants": {"interval": 1}}),
        (ANIMALS.assign(contacts=ANIMALS["dose"]), "dose", {}),
        (ANIMALS.rename(columns={"dose": "Contacts"}), "contacts", {}),
        (ANIMALS.rename(columns={"dose": "challenge"}), "challenge", {}),
        (ANIMALS.rename(columns={"dose": "CFU"}), "CFU", {"columns": {"contacts": "CFU"}}),
        (ANIMALS.rename(columns={"dose": "CFU"}), "contacts", {"columns": {"contacts": "CFU"}}),
        (GROUPS, "dose", {"total": "total"}),
        (GROUPS.rename(columns={"dose": "contacts"}), "contacts", {"total": "Total"}),
        (GROUPS.rename(columns={"total": "challenges"}), "dose", {"total": "challenges"}),
        (GROUPS.assign(subject=list("aab"), day=[1, 2, 3]), "dose", {"total": "total"}),
        (pd.concat([GROUPS, GROUPS[:1] * 0]), "dose", {"total": "total"}),
        (
            pd.concat([GROUPS, GROUPS[:1].assign(total=np.nan)]),
            "dose",
            {"total": "total", "drop_missing": "total"},
        ),
    ],
)
@pytest.mark.one_in(3)
def test_every_layout_gives_one_challenge_a_row(table, dose, options):
    model = vestan.Model.challenge(dose=dose)
    study = prepare(model, trial := read(table, model, **options))
    assert study.contacts.tolist() == [1] * 5 and study.dose.tolist() == ANIMALS["dose"].tolist()
    assert study.outcome.tolist() == ANIMALS["infected"].tolist()
    assert trial.warnings == ("Nobody in the vaccine arm was infected.",)


def test_a_trial_that_was_read_without_its_model():
    groups = vestan.read_trial(GROUPS, total="total")
    assert checksum(vestan.check(DOSED, groups)) == checksum(read(ANIMALS))
    assert checksum(read(ANIMALS)) != checksum(read(ANIMALS.assign(dose=2)))
    with pytest.raises(vestan.InputError, match="add --model challenge"):
        vestan.check(vestan.Model.vax004(subset=False), groups)
    model = vestan.Model.challenge(dose="contacts")
    once = vestan.check(model, vestan.read_trial(INPUTS / "large_dose_report.csv"))
    assert prepare(model, once).dose[:4].tolist() == [21, 211, 211, 20001]


def test_repeated_challenges_in_four_layouts():
    expected = [(0, (5,), 1), (0, (5, 5), 0), (0, (5, 5), 1), (1, (9, 9), 0)]
    animals = pd.DataFrame(
        {"vaccine": [0, 0, 0, 1], "dose": [5, 5, 5, 9], "challenges": [1, 2, 2, 2]}
    ).assign(infected=[1, 0, 1, 0])
    assert histories(read(animals)) == expected
    groups = animals.drop(index=1).assign(total=[1, 2, 1])
    assert histories(read(groups, total="total")) == expected
    life = pd.DataFrame(
        {"vaccine": [0, 1, 0, 1], "challenge": [2, 1, 1, 2], "dose": [5, 9, 5, 9]}
    ).assign(total=[2, 1, 3, 1], infected=[1, 0, 1, 0])
    assert histories(read(life, total="total")) == expected
    rising = {"subject": list("aab"), "vaccine": [0, 0, 1], "dose": [1, 10, 1], "infected": 0}
    assert histories(read(pd.DataFrame(rising))) == [(0, (1, 10), 0), (1, (1,), 0)]
    too_many = refusal(life.assign(total=[3, 1, 3, 1]), model=DOSED, total="total")
    assert "3 challenged, where 2 were left" in too_many


@pytest.mark.parametrize(
    ("between", "typed", "doses"),
    [
        (",", ["1e5", "10^5", "10**-2", "10^4.5"], [1e5, 1e5, 0.01, 10**4.5]),
        (",", ["2.5x10^4", "3 \xd7 10\u2075", "10\u207b\xb9", "1E+10"], [2.5e4, 3e5, 0.1, 1e10]),
        (",", ['"1,000"', "10", '"10,000,000,000"', "1 000"], [1e3, 10, 1e10, 1e3]),
        (";", ["0,5", "1.000", "2,5 x 10^3", "10^1,5"], [0.5, 1e3, 2500, 10**1.5]),
    ],
)
def test_doses_as_they_are_typed(tmp_path, between, typed, doses):
    rows = [("vaccine", "dose", "n", "infected"), *(("0", each, "1", "1") for each in typed)]
    (tmp_path / "t.csv").write_text("\n".join(map(between.join, rows)), encoding="utf-8")
    assert read(tmp_path / "t.csv", total="n").table["dose"].tolist() == pytest.approx(doses)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dose": [-1, 1, 2]}, "a dose cannot be negative"),
        ({"dose": ["", 1, 2]}, "--drop-missing dose"),
        ({"dose": ["low", 1, 2]}, "--recode dose:low=VALUE"),
        ({"dose": ["10E5", 1, 2]}, "could mean 10^5"),
        ({"dose": ["2^5", 1, 2]}, "a dose must be a number"),
        ({"dose": [0, 1, 2]}, "--background"),
        ({"infected": [3, 1, 0]}, "3 infected of 2"),
        ({"infected": [0.5, 1, 0]}, "must be a number of animals"),
        ({"vaccine": ["Placebo", "Vaccine", "Total"]}, "would count its animals twice"),
        ({"total": [1e30, 1, 2]}, "which is vestan's limit"),
    ],
)
def test_a_faulty_group_is_named_once(changes, words):
    said = refusal(GROUPS.assign(**changes), model=DOSED, total="total")
    assert words in said and said.count("row 0") <= 1


@pytest.mark.parametrize(
    ("file", "flags", "advice"),
    [
        ("grouped_table", "", "--model challenge --total total --dose dose"),
        ("grouped_table", C, "--total total --dose dose"),
        ("grouped_table", f"{C} --total total", "--dose dose"),
        ("grouped_table", "--total total", "--model challenge|--dose dose"),
        ("fractional_dose", C, "--dose contacts"),
        ("round_doses", C, "--dose contacts"),
        ("large_dose_report", C, "--dose contacts"),
        ("infected_at_dose_zero", C, "--dose contacts --background"),
        ("infected_at_dose_zero", f"{C} --dose contacts", "--background"),
        ("titre_and_dose", C, "--dose dose"),
        ("one_arm_frailty", C, "--constant vaccine=none"),
    ],
)
@pytest.mark.one_in(3)
def test_advice_leads_to_a_valid_trial(check, file, flags, advice):
    for step in advice.split("|"):
        assert step in check(INPUTS / f"{file}.csv", flags)[1]
        flags += f" {step}"
    status, said = check(INPUTS / f"{file}.csv", flags)
    assert status == 0 and "Each animal has" not in said and "add --dose" not in said


@pytest.mark.parametrize(
    ("doses", "options", "is_refused"),
    [
        ([1, 1, 10, 1, 10], {}, True),
        ([1, 1, 1, 10, 10], {}, True),
        ([1, 1, 10, 1, 10], {"covariates": ["kg"]}, True),
        ([1, 1, 10, 1, 10], {"by": "dose"}, False),
        ([1, 1, 10, 1, 10], {"covariates": ["high"]}, False),
        ([7] * 5, {}, False),
        ([0, 0, 0, 50, 100], {}, False),  # of the vaccine
    ],
)
def test_doses_that_differ_are_never_ignored(doses, options, is_refused):
    table = ANIMALS.assign(dose=doses, kg=range(5), high=[0, 0, 1, 0, 1])
    model = vestan.Model.challenge(**options)
    if is_refused:
        assert "Add --dose dose" in refusal(table, model=model)
    else:
        assert read(table, model).n_subjects == 5


@pytest.mark.parametrize(
    ("file", "dose", "options"),
    [("grouped_table", "dose", {"total": "total"}), ("fractional_dose", "contacts", {})],
)
@pytest.mark.one_in(3)
def test_a_saved_fit_repeats_on_either_file(tmp_path, file, dose, options):
    model = vestan.Model.challenge(dose=dose)
    study = prepare(model, read(INPUTS / f"{file}.csv", model, **options))
    record = record_at(study.model, study.trial, values_of(study), 0.01)
    storage.save(record, tmp_path / "fit", overwrite=False)
    config = tmp_path / "fit" / "config.toml"
    repeats = [storage.load(tmp_path / "fit").study]
    for source in (INPUTS / f"{file}.csv", tmp_path / "fit" / "trial.csv"):
        again = vestan.Model.from_config(config)
        repeats.append(prepare(again, read(source, again, config=config)))
    repeats.append(prepare(model, read(tmp_path / "fit" / "trial.csv", model)))
    assert {checksum(each.trial) for each in repeats} == {checksum(study.trial)}


@pytest.mark.ci
@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("grouped_table", "--total total --dose dose"),
        ("fractional_dose", "--dose contacts"),
        ("round_doses", "--dose contacts"),
        ("large_dose_report", "--dose contacts"),
        ("infected_at_dose_zero", "--dose contacts --background"),
        ("marker_in_a_sample", "--formula mi(titre)"),
    ],
)
def test_what_was_advised_fits(run, tmp_path, file, flags):
    words = f"{C} {flags} --seed 1 --quiet".split()
    result = run("fit", INPUTS / f"{file}.csv", *words, "--out", tmp_path)
    assert result.exit_code == 0, result.output


def test_the_likelihood_of_a_table_of_groups():
    table = pd.read_csv(INPUTS / "grouped_table.csv")
    hazard = -np.log(0.99) * table["dose"] * np.where(table["vaccine"], 0.25, 1)
    escaped = table["total"] - table["infected"]
    expected = (table["infected"] * np.log(-np.expm1(-hazard)) - escaped * hazard).sum()
    found = vestan.loglik(DOSED, read(table, total="total"), {"p0": 0.01, "ve": 0.75})
    assert found == pytest.approx(expected, abs=1e-4)
