"""What a user gives to predict, and what they get back: files, refusals and privacy."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.prediction import by_hand
from tests.prediction.by_hand import fit_of, followed
from vestan.analysis.fit import Fit, record_of

PEOPLE = by_hand.subjects().assign(name=lambda t: "Name " + t["subject"])
PEOPLE["job"] = ["astronaut", *["clerk"] * 23]
TABLE, SAVED = followed(PEOPLE), Path(__file__).parents[1] / "saved"
OTHERS = pd.DataFrame({"age": [25, 30], "sex": ["m", "f"]})


@pytest.fixture(scope="module")
def fit():
    return fit_of(TABLE, formula="vaccine * sex + log(age) + (1 | site)")[0]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"over": OTHERS[["age"]]}, "column sex: is missing"),
        ({"over": OTHERS.assign(sex=["m", "x"])}, r"(?s)sex: has a level that.*row 1: found 'x'"),
        ({"over": OTHERS.assign(site="z")}, "(?s)For a new site, leave its cell empty.*'z'"),
        ({"over": TABLE.assign(site="z")}, "For a new site"),
        ({"over": OTHERS.assign(age=[30, None])}, "column age: must not be empty"),
        ({"over": OTHERS.assign(age=[30, "old"])}, "column age: must be a number"),
        ({"over": OTHERS.assign(age=[30, 0])}, r"log\(age\) is not a finite number.*row 1"),
        ({"over": OTHERS[:0]}, "no rows"),
        ({"at": {"sex": "x"}}, "sex the value 'x', a level that the fit never saw. It has: f, m"),
        ({"at": {"age": "old"}}, "must be a number"),
        ({"at": {"age": 0}}, r"age the value 0, at which the fit has no value of log\(age\)"),
        ({"at": {"age": []}}, "no value"),
        ({"at": {"region": "east"}}, "does not depend. It has: sex, age, site"),
        ({"at": {"vaccine": 1}}, "cannot set the arm"),
        ({"at": {"sex": "m"}, "by": "sex"}, "cannot also be set"),
        ({"by": "subject"}, "list the participants"),
        ({"by": "name"}, "list participants"),
        ({"by": "name", "over": PEOPLE}, "list participants"),
        ({"by": ["age", "site"]}, "list participants"),
        ({"by": "infected"}, "during follow-up"),
        ({"by": "height"}, "not a column of the trial"),
        ({"curve": "sex"}, "has levels"),
        ({"contacts": 0}, "1 or more"),
        ({"contacts": 2, "day": 100}, "not both"),
        ({"day": np.nan}, "above 0"),
        ({"day": 1e9}, "over 100 years"),
    ],
)
@pytest.mark.one_in(3)
def test_refusals(fit, asked, message):
    with pytest.raises(vestan.InputError, match=message):
        vestan.predict(fit, **asked)


def test_a_level_that_one_subject_has_is_not_shown(fit):
    found = vestan.predict(fit, by="job")
    assert set(found["job"]) == {"clerk"} and "astronaut" not in str(found.attrs)
    assert "left out" in repr(found) and "left out" not in repr(found[:1])


def test_the_advice_on_a_saved_fit_works_and_other_people_take_its_codes(tmp_path):
    own = TABLE.assign(sex=TABLE["sex"].map({"f": 1, "m": 2}), keep=TABLE["site"] != "c")
    own.rename(columns={"subject": "ID"}).to_csv(file := tmp_path / "own.csv", index=False)
    reading = {"columns": {"subject": "ID"}, "where": {"keep": "True"}}
    reading["recode"] = {"sex": {1: "f", 2: "m"}}
    fresh = fit_of(file, reading=reading, formula="vaccine * sex + titre")[0]
    saved = Fit(record_of(fresh))
    with pytest.raises(vestan.InputError, match="add --over"):
        vestan.predict(saved, by="region")
    found = vestan.predict(saved, by="region", over=file)
    pd.testing.assert_frame_equal(found, vestan.predict(fresh, by="region"))
    pd.DataFrame({"SEX": [2, 2]}).to_stata(tmp_path / "men.dta")
    men = vestan.predict(saved, over=tmp_path / "men.dta", at={"titre": 2})
    np.testing.assert_allclose(
        men.draws(), vestan.predict(saved, at={"sex": "m", "titre": 2}).draws()
    )


def test_draws_follow_their_rows(fit):
    found = vestan.predict(fit, by="sex")
    some = found.sort_values("median").reset_index(drop=True)[:3]
    np.testing.assert_allclose(some.draws().median(), some["median"])
    assert some.draws().index.tolist() == fit.draws()[".draw"].tolist()
    with pytest.raises(vestan.InputError, match="finds rows by sex"):
        found.drop(columns="sex").draws()


def test_a_failed_fit_says_so(fit):
    failed = Fit(dataclasses.replace(record_of(fit), failures=("R-hat is high.",)))
    with pytest.warns(vestan.FitWarning):
        assert vestan.predict(failed)["failed"].str.contains("DO NOT USE").all()


@pytest.mark.ci
def test_the_command_prints_and_writes_but_spares_its_inputs(run, tmp_path):
    folder = shutil.copytree(SAVED / "format-4", tmp_path / "fit")
    files = {name: tmp_path / f"{name}.csv" for name in ("out", "draws", "thresholds")}
    flags = [part for name, file in files.items() for part in (f"--{name}", file)]
    for _ in range(2):
        result = run("predict", folder, "--curve", "age", "--contacts", 5, *flags)
        assert result.exit_code == 0, result.output
    assert "after 5 infectious contacts" in result.stdout and "SIMULATED" in result.stdout
    table, draws = pd.read_csv(files["out"]), pd.read_csv(files["draws"])
    assert list(table)[:3] == ["age", "arm", "quantity"] and table["simulated"].all()
    medians = draws.groupby(["age", "arm", "quantity"], sort=False)["value"].median()
    np.testing.assert_allclose(medians, table["median"])
    assert pd.read_csv(files["thresholds"])["efficacy"].unique().tolist() == [0.5, 0.7, 0.9]
    before = (folder / "trial.csv").read_bytes()
    assert run("predict", folder, "--at", "age=0,1", "--out", folder / "trial.csv").exit_code == 2
    assert (folder / "trial.csv").read_bytes() == before
