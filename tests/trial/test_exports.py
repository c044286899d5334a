"""Files as studies export them, read with flags alone. Each equals its tidy twin."""

import shlex

import pandas as pd
import pyreadstat
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import assert_same, clean, refusal, small, with_dates
from vestan.model.spec.config import as_toml
from vestan.trial.trial import checksum, has_arms, options_to_repeat, origin_of


@pytest.fixture
def assert_twins(by_flags, tmp_path):
    """Also that the options of a saved fit repeat the reading, on the file and on its copy."""

    def compared(path, flags, tidy, model):
        trial = by_flags(path, *shlex.split(flags))
        assert checksum(trial) == checksum(vestan.check(model, tidy))
        (config := tmp_path / "config.toml").write_text(as_toml(options_to_repeat(trial)))
        trial.to_csv(tmp_path / "trial.csv")
        (tmp_path / "fit.json").touch()
        for source in (path, tmp_path / "trial.csv"):
            again = assert_same(source, trial, model=model, config=config)
            assert has_arms(again) == has_arms(trial)
        return trial

    return compared


def people():
    totals = dict.fromkeys(["days", "contacts", "subset", "infected"], "sum") | {"vaccine": "first"}
    return clean().groupby("subject", as_index=False).agg(totals).assign(interval=1)


def adam():
    tidy = people()
    rows = pd.DataFrame({"STUDYID": "V3", "USUBJID": "V3-" + tidy["subject"].astype(str)})
    rows = rows.assign(
        TRT01P=tidy["vaccine"].map({0: "Alum", 1: "AIDSVAX"}),
        PPROTFL=(tidy["subject"] % 10 > 0).map({True: "Y", False: ""}),
        PARAMCD="TTHIV",
        AVAL=tidy["days"] / 7,
        CNSR=(1 - tidy["infected"]) * (1 + tidy["subject"] % 2),
        NACTS=tidy["contacts"],
        NCOND=tidy["subset"],
    )
    twin = tidy.assign(subject=rows["USUBJID"])[rows["PPROTFL"] == "Y"]
    return pd.concat([rows.assign(PARAMCD="TTDEATH", CNSR=1, AVAL=150.0), rows]), twin


ADAM = {"subject": "USUBJID", "vaccine": "TRT01P", "days": "AVAL", "infected": "CNSR"}
ADAM |= {"contacts": "NACTS", "subset": "NCOND"}


@pytest.mark.parametrize(("unit", "flag"), [({}, "--time-unit weeks"), ({"AVALU": "WEEKS"}, "")])
def test_an_adam_time_to_event_table(tmp_path, assert_twins, unit, flag):
    table, twin = adam()
    pyreadstat.write_xport(table.assign(**unit), tmp_path / "adtte.xpt", file_format_version=5)
    flags = " ".join(f"--column {standard}={own}" for standard, own in ADAM.items())
    flags += f" --where PARAMCD=TTHIV --where PPROTFL=Y --event 0 --control Alum {flag}"
    trial = assert_twins(tmp_path / "adtte.xpt", flags, twin, model_of("vax004", timing="event"))
    dropped = {"rows where PARAMCD is not TTHIV": 100, "rows where PPROTFL is not Y": 10}
    assert origin_of(trial).dropped == dropped


def test_the_refusals_of_an_adam_table_lead_to_its_flags():
    message = refusal(adam()[0], columns=ADAM)
    assert all(flag in message for flag in ("--where PARAMCD=VALUE", "--event 0", "--control NAME"))


EVENTS = ["enrolment", "month_6", "year_1", "month_18", "year_2", "month_30", "exit"]


@pytest.mark.parametrize("timing", ["--column date=visit_dt", "--constant days=182"])
def test_a_redcap_longitudinal_export(tmp_path, assert_twins, timing):
    long = with_dates()
    visit, arm = long.groupby("subject").cumcount(), long["vaccine"] + 1
    table = pd.DataFrame(
        {
            "record_id": long["subject"],
            "redcap_event_name": visit.map(EVENTS.__getitem__) + "_arm_" + arm.astype(str),
            "redcap_repeat_instrument": "",
            "rand_arm": arm.where(visit == 0),
            "age": (long["subject"] % 30 + 18).where(visit == 0),
            "eligible": (long["subject"] > 5).astype(int).where(visit == 0),
            "visit_dt": long["date"],
            "n_sex": long["contacts"].where(visit > 0),
            "n_condom": long["subset"].where(visit > 0),
            "hiv": 2 - long["infected"],
        }
    )
    events = table.iloc[105:125, :2].assign(redcap_repeat_instrument="adverse_event")
    pd.concat([table, events]).sort_values("record_id").to_csv(tmp_path / "t.csv", index=False)
    twin = clean().query("subject > 5").assign(age=lambda t: t["subject"] % 30 + 18)
    flags = f"""
        --column subject=record_id --column interval=redcap_event_name --column vaccine=rand_arm
        --column contacts=n_sex --column subset=n_condom --column infected=hiv {timing}
        --order interval={",".join(EVENTS)} --drop-baseline --control 1 --event 1
        --where redcap_repeat_instrument= --where eligible=1 --covariate age
    """
    twin = twin.assign(days=182) if "constant" in timing else twin
    trial = assert_twins(tmp_path / "t.csv", flags, twin, model_of("vax004", covariates=["age"]))
    assert trial.table["age"].tolist() == twin["age"].tolist()


def test_a_survey_of_one_visit_with_no_arms(tmp_path, assert_twins):
    tidy = people().assign(days=30, vaccine=0, subject=lambda t: t.index + 2)
    table = tidy[["contacts", "subset"]].assign(result=tidy["infected"].map({0: "NR", 1: "R"}))
    table.to_csv(path := tmp_path / "survey.csv", index=False)
    message = refusal(path, model=model_of("vax004"), columns={"infected": "result"})
    flags = ["--constant interval=1", "--constant days=30", "--constant vaccine=none", "--event"]
    assert all(flag in message for flag in flags)
    flags = " ".join(flags) + " R --column infected=result"
    trial = assert_twins(path, flags, tidy, model_of("vax004"))
    assert not has_arms(trial) and has_arms(vestan.read_trial(tidy))
    assert "control" not in " ".join([str(trial), *trial.warnings])


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"where": {"site": "a"}}, "--where names 'site'"),
        ({"site": list("aabb")}, {"where": {"site": "a,c"}}, "names 'c', but column site"),
        ({"a": [1, 1, 2, 2], "b": [2, 2, 1, 1]}, {"where": {"a": 1, "b": 1}}, "meets every"),
        ({}, {"where": "site=a"}, "it must be a dictionary"),
        ({}, {"constants": {"days": 7}}, "a column that the file lacks"),
        ({}, {"constants": {"vaccine": 1}}, "vaccine=none"),
        ({}, {"event": 2}, "--event names '2'"),
        ({"infected": [2, 1, 2, 9]}, {"event": 1}, "'9' may mean that the result is unknown"),
        ({"interval": ["mid", "end"] * 2}, {}, "--order interval="),
        ({"interval": ["mid", "end"] * 2}, {"order": {"interval": "mid"}}, "leaves out 'end'"),
        ({}, {"recode": {"contacts": {88: 0}}}, "--recode names '88'"),
        ({}, {"time_unit": "fortnights"}, "'weeks' or 'months'"),
    ],
    ids=str,
)
def test_options_that_do_not_fit_the_file(changes, options, words):
    assert words in refusal(small(**changes), **options)


def test_a_filter_takes_values_with_commas_and_logical_columns():
    table = small(site=["Paris, TX", "Paris, TX", "Rome", "Paris"], kept=[True, True, True, False])
    assert len(vestan.read_trial(table, where={"site": "Paris, TX,rome"})) == 3
    assert len(vestan.read_trial(table, where={"kept": "TRUE"})) == 3


def test_only_an_ordered_factor_orders_visits():
    names = ["mid", "end"]
    assert_same(small(interval=pd.Categorical(names * 2, names, ordered=True)), small())
    assert "--order" in refusal(small(interval=pd.Categorical(names * 2)))
