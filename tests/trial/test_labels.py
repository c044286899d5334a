"""Value labels carry meaning, in every column that is used and in every format."""

import shutil
import unicodedata

import pandas as pd
import pyreadstat
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import FILES, assert_same, clean, refusal, small
from vestan.model.spec.config import as_toml
from vestan.trial.trial import options_to_repeat, stated_levels


@pytest.fixture(params=["dta", "sav"])
def write(request, tmp_path):
    def written(table, **labels):
        path = tmp_path / f"t.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(table, path, variable_value_labels=labels)
        return path

    return written


@pytest.mark.parametrize(
    ("column", "codes", "labels", "expected"),
    [
        ("vaccine", [0, 0, 1, 1], {0: "Vaccine", 1: "Placebo"}, [1, 1, 0, 0]),
        ("vaccine", [0, 0, 1, 1], {0: "Saline placebo", 1: "AIDSVAX"}, [0, 0, 1, 1]),
        ("vaccine", [1, 1, 2, 2], {1: "0", 2: "1"}, [0, 0, 1, 1]),
        ("infected", [1, 0, 1, 1], {0: "Yes", 1: "No"}, [0, 1, 0, 0]),
        ("infected", [0, 1, 0, 0], {0: "HIV negative", 1: "HIV positive"}, [0, 1, 0, 0]),
        ("contacts", [0, 2, 3, 4], {0: "No partners", 99: "Refused"}, [0, 2, 3, 4]),
        (
            "contacts",
            [1, 2, 3, 4],
            {1: "Never", 2: "Once", 3: "5 times", 4: "1,000"},
            [0, 1, 5, 1000],
        ),
        ("days", [1, 2, 1, 2], {1: "180", 2: "90"}, [180, 90, 180, 90]),
        ("days", [180] * 4, {180: "6 months"}, [180] * 4),
        ("interval", [2, 1, 2, 1], {1: "12", 2: "6"}, [6, 12, 6, 12]),
        ("interval", [1, 2, 1, 2], {1: "Month 6", 2: "Month 12"}, [1, 2, 1, 2]),
    ],
    ids=str,
)
def test_labels_that_are_read(write, column, codes, labels, expected):
    path = write(small(**{column: codes}), **{column: labels})
    assert vestan.read_trial(path).table[column].tolist() == expected


@pytest.mark.parametrize(
    ("column", "codes", "labels", "words"),
    [
        ("vaccine", [0, 0, 1, 1], {0: "RTS,S", 1: "Rabies vaccine"}, "--control NAME"),
        ("vaccine", [0, 0, 1, 1], {0: "Vaccine + placebo", 1: "Alum"}, "--control NAME"),
        ("vaccine", [0, 0, 1, 1], {0: "Vaccine"}, "0 = 'Vaccine', '1'"),
        ("vaccine", [0, 0, 1, 1], {1: "Placebo"}, "--control Placebo"),
        ("infected", [1, 0, 1, 1], {0: "Seroconverted", 1: "Censored"}, "--event Seroconverted"),
        ("contacts", [88, 2, 3, 4], {88: "None"}, "88 = 'None'"),
        ("contacts", [1, 2, 1, 2], {1: "Rarely", 2: "Often"}, "--recode contacts:1=VALUE"),
        ("contacts", [1, 2, 1, 2], {1: "1-2 a week", 2: "3+ a week"}, "1 = '1-2 a week'"),
        ("contacts", [1, 2, 3, 50], {50: "50 or more"}, "--categories ranges"),
        ("contacts", [1, 2, 3, 99], {99: "Refused"}, "are missing: 99 = 'Refused'"),
        ("days", [30, 30, 30, 999], {999: "Don't know"}, '999 = "Don\'t know"'),
        ("days", [6] * 4, {6: "6 months"}, "--time-unit"),
        ("interval", [2, 1, 2, 1], {1: "Month 12", 2: "Month 6"}, "--order interval="),
        ("interval", [2, 1, 2, 1], {1: "Final", 2: "Midline"}, "--order interval="),
    ],
    ids=str,
)
def test_labels_that_refuse_their_codes(write, column, codes, labels, words):
    assert words in refusal(write(small(**{column: codes}), **{column: labels}))


def test_each_refusal_has_its_way_out(write):
    path = write(
        small(infected=[1, 0, 1, 1], contacts=[88, 2, 3, 4], interval=[2, 1, 2, 1]),
        infected={0: "Seroconverted", 1: "Censored"},
        contacts={88: "None"},
        interval={1: "Month 12", 2: "Month 6"},
    )
    options = {"recode": {"contacts": {88: 0}}, "order": {"interval": ["Month 6", "Month 12"]}}
    assert_same(path, small(contacts=[0, 2, 3, 4]), event="Seroconverted", **options)


def test_labels_of_an_unused_column_are_not_judged(write):
    path = write(small(subset=[88, 0, 0, 0]), subset={88: "None"}, vaccine={0: "A", 1: "B"})
    assert len(vestan.check(model_of("vax004", subset=False, outcome=False), path)) == 4


def test_a_refusal_to_answer_is_no_value_of_a_covariate(write):
    model = model_of("vax004", covariates=["age"])
    for label in ("Refused", "None"):
        path = write(small(age=[20, 20, 99, 99]), age={99: label})
        assert f"99 = '{label}'" in refusal(path, model=model)


def test_a_value_that_is_a_code_and_a_label_is_not_guessed(write):
    path = write(small(vaccine=[1, 1, 2, 2]), vaccine={1: "2", 2: "3"})
    assert "Write 2=3 or 1=2" in refusal(path, control=2)
    assert_same(path, small(), control="1=2")


def test_each_wide_column_has_its_own_labels(write):
    wide = pd.DataFrame({"subject": [1, 2], "days": 9, "contacts_1": [1, 2], "contacts_2": [1, 2]})
    path = write(wide, contacts_1={1: "10", 2: "20"}, contacts_2={1: "30", 2: "None"})
    assert vestan.read_trial(path).table["contacts"].tolist() == [10, 30, 20, 0]


@pytest.mark.parametrize("kind", [object, "category"])
def test_ranges_and_refusals_in_words(kind):
    model = model_of("vax004", categories="ranges", missing_reports=True)
    worded = pd.Series(["None", "Less than 5", "More than 50", "Refused"], dtype=kind)
    expected = vestan.check(model, small(contacts=["0", "1-4", "51+", ""]))
    assert_same(small(contacts=worded), expected, model=model)
    assert "found 'None'" in refusal(small(contacts=[1, 2, 3, "None"]))


def test_a_sas_catalogue(tmp_path):
    path, formats = tmp_path / "t.xpt", {"vaccine": "ARMF.", "contacts": "ACTSF."}
    pyreadstat.write_xport(small(contacts=[1, 2, 3, 99]), path, variable_format=formats)
    model = model_of("vax004", missing_reports=True)
    assert "SAS format ARMF were not found" in " ".join(vestan.check(model, path).warnings)
    expected = vestan.check(model, small(vaccine=[1, 1, 0, 0], contacts=[1, 2, 3, None]))
    assert_same(path, expected, model=model, catalog=FILES / "labels.sas7bcat")
    shutil.copy(FILES / "labels.sas7bcat", tmp_path / "formats.sas7bcat")
    assert not any("SAS" in each for each in assert_same(path, expected, model=model).warnings)


@pytest.mark.parametrize(
    ("arms", "hint"),
    [(["AIDSVAX", "Saline placebo"], "--control 'Saline placebo'"), (["A", "B"], "--control NAME")],
)
def test_a_hint_never_names_the_vaccine(arms, hint):
    assert hint in refusal(small(vaccine=sorted(arms * 2)))


def test_a_column_named_for_the_other_side_is_not_taken_at_its_codes():
    table = small(placebo=[1, 1, 0, 0], censored=[1, 0, 1, 1])
    assert "--control 1" in refusal(table, columns={"vaccine": "placebo"})
    assert "--event 0" in refusal(table, columns={"infected": "censored"})
    columns = {"vaccine": "placebo", "infected": "censored"}
    assert_same(table, small(), columns=columns, control=1, event=0)


def test_the_order_of_levels_in_each_format(write, tmp_path):
    sites = ["rural", "rural", "Urban", "urban"]
    table = small(site=pd.Categorical(sites, ["urban", "Urban", "unused", "rural"]))
    table.to_parquet(tmp_path / "t.parquet")
    labelled = write(small(site=[10, 10, 2, 2]), site={2: "urban", 10: "rural"})
    for source in (table, tmp_path / "t.parquet", labelled):
        trial = vestan.check(model_of("vax004", by="site"), source)
        assert stated_levels(trial) == {"site": ("urban", "rural")}
    small(site=sites).to_parquet(tmp_path / "t.parquet")
    assert stated_levels(vestan.read_trial(tmp_path / "t.parquet")) == {}


def test_a_fits_config_repeats_the_order_on_its_copy_of_the_trial(tmp_path):
    table = clean().assign(site=lambda t: pd.Categorical.from_codes(t["subject"] % 2, ["z", "a"]))
    arms = ["Placebo", "Low", "High"]
    table["vaccine"] = pd.Categorical.from_codes(table["subject"] % 3, arms)
    table["interval"] = table["interval"].map(lambda k: "abcdefghij"[k])
    model = model_of("vax004", by="site")
    trial = vestan.read_trial(table, model=model, order={"interval": list("bcdefghij")})
    expected = {"vaccine_arm": ("control", "Low", "High"), "site": ("z", "a")}
    (config := tmp_path / "config.toml").write_text(as_toml(options_to_repeat(trial)))
    trial.to_csv(tmp_path / "trial.csv")
    (tmp_path / "fit.json").touch()
    for source in (table, tmp_path / "trial.csv"):
        assert stated_levels(assert_same(source, trial, model=model, config=config)) == expected


def test_unicode_forms_are_one_subject_arm_and_level():
    def both(text):
        return [unicodedata.normalize(form, text) for form in ("NFC", "NFD")]

    table = small(
        subject=[*both("José"), "A1", "\uff211"], vaccine=both("Témoin") + both("Vacciné")
    )
    table[both("région")[1]] = both("Côte") * 2
    model = model_of("vax004", by="région")
    read = vestan.read_trial(table, model=model, control=both("Témoin")[1]).table
    assert [read[column].nunique() for column in ("subject", "vaccine", "région")] == [2, 2, 1]


def test_labels_on_some_codes_state_no_order(write):
    path = write(
        small(score=[3, 3, 5, 5], age=[9, 9, 10, 10]), score={5: "High"}, age={99: "Refused"}
    )
    trial = vestan.check(model_of("vax004", covariates=["score"]), path)
    assert stated_levels(trial) == {} and "not its labels: 5 = 'High'" in " ".join(trial.warnings)


def test_the_order_of_levels_that_are_numbers_or_recoded():
    table = small(dose=pd.Categorical(["0.50", "0.50", "2.0", "x"], ["x", "2.0", "0.50"]))
    model = model_of("vax004", by="dose")
    trial = vestan.read_trial(table, model=model, recode={"dose": {"x": 10}})
    again = vestan.read_trial(table.astype(str), model=model, **options_to_repeat(trial))
    assert stated_levels(trial) == stated_levels(again) == {"dose": ("10", "2", "0.5")}
