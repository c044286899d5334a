"""Slips in names, codes among numbers and empty covariates."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import REFERENCE, model_of
from tests.trial.forms import INPUTS, refusal, small
from vestan.trial.options import for_standard_form
from vestan.trial.trial import options_to_repeat

RANDOM = np.random.default_rng(1)
AGES = RANDOM.integers(18, 61, 200)
LOADS = np.round(10 ** RANDOM.normal(4, 0.8, 200))
WITH_X = model_of("vax004", subset=False, covariates=["x"])


def people(x):
    k = np.arange(len(x))
    return pd.DataFrame(
        {"subject": k, "days": 30, "contacts": 3, "vaccine": k % 2, "infected": k % 5 == 0, "x": x}
    )


def test_subjects_that_differ_in_case():
    table = pd.read_csv(INPUTS / "subject_case.csv")
    trial = vestan.read_trial(INPUTS / "subject_case.csv")
    assert trial.n_subjects == 40 and len(trial) == len(table)


@pytest.mark.parametrize("names", ["1 1.0 2.0 2", "a1 A1 b b.", "P-1 P1 7 7.0"])
def test_one_subject_in_two_spellings(names):
    assert vestan.read_trial(small(subject=names.split())).n_subjects == 2


@pytest.mark.parametrize("names", ["aB aB Ab Ab", "1.1 1.1 1.10 1.10", "1-11 1-11 11-1 11-1"])
def test_two_subjects_in_like_spellings(names):
    assert vestan.read_trial(small(subject=names.split())).n_subjects == 2


def test_an_arm_with_a_stray_full_stop():
    path, model = INPUTS / "arm_typo.csv", vestan.Model.challenge()
    assert "'Vaccine.' (rows: 1) and 'Vaccine' (" in refusal(path, model=model)
    table = vestan.read_trial(path, model=model, recode={"vaccine": {"Vaccine.": "Vaccine"}}).table
    assert "vaccine_arm" not in table and set(table["vaccine"]) == {0, 1}


@pytest.mark.parametrize("slip", ["Sao Paulo", "São-Paulo", "São Paulo.", "São Palo", "São Pualo"])
@pytest.mark.parametrize("use", [{"by": "x"}, {"covariates": ["x"]}, {"behaviour_by": "x"}])
def test_a_slip_in_any_level(slip, use):
    trial = vestan.read_trial(people(["São Paulo"] * 9 + [slip] + ["Lima"] * 5))
    with pytest.raises(vestan.InputError, match=f"'{slip}' .* and 'São Paulo'"):
        vestan.check(model_of("vax004", subset=False, **use), trial)


@pytest.mark.parametrize(
    "levels",
    [
        "Zambia,Gambia",
        "female,male",
        "HIV negative-,HIV negative+",
        "Vaccine A,Vaccine B",
        "Vaccine,Vaccine B",
        "dose 1.5 mg,dose 15 mg",
        "Group II,Group III",
        "18-25,18-2.5",
    ],
)
def test_levels_that_really_differ(levels):
    usual, rare = levels.split(",")
    assert vestan.check(WITH_X, people([usual] * 19 + [rare])).table["x"].nunique() == 2


def test_ages_of_999():
    model = model_of("vax004", subset=False, reports="exact", covariates=["age"])
    assert "column age: is 999 in 5 of the rows" in refusal(INPUTS / "age_codes.csv", model=model)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [999]),
        (AGES, [99] * 4),
        (AGES, [-1]),
        (AGES, [998, 999]),
        (AGES, [-9, 999]),
        (AGES / 2, [99.9]),
        (AGES % 2, [9]),
        (AGES + 1950, [9999]),
        (AGES + 1950, [-99]),
        (LOADS, [-9]),
        (np.log10(LOADS) - 4, [-99]),
    ],
)
def test_a_code_among_numbers(values, codes):
    message = refusal(people([*values, *codes]), model=WITH_X)
    assert all(f"--recode x:{code}=." in message for code in codes)


@pytest.mark.parametrize(
    "values",
    [
        [*LOADS, 999, 9999, 99999, 9999999],
        [*AGES + 1939, 1999],
        [*AGES, 77, 88],
        [10, 20, 40, 80, 160, 320, 640] * 5 + [999],
        [*RANDOM.geometric(0.2, 200), 99],
        [-1, 0, 1] * 5,
        [1, 3, 9] * 5,
        [*range(-9, 20)],
        [*range(60, 100), 99, 99, 99],
    ],
)
def test_numbers_that_are_no_codes(values):
    assert vestan.check(WITH_X, people(values)).table["x"].sum() == pytest.approx(sum(values))


def test_a_genuine_value_is_genuine_in_the_standard_form_too(tmp_path):
    trial = vestan.read_trial(people([*AGES, 999]), model=WITH_X, genuine={"x": 999})
    trial.to_csv(tmp_path / "t.csv")
    options = for_standard_form(options_to_repeat(trial))
    assert vestan.read_trial(tmp_path / "t.csv", model=WITH_X, **options).table["x"].max() == 999


def test_a_marker_in_a_sample_is_not_to_be_dropped():
    model = vestan.Model.challenge(covariates=["titre"])
    message = refusal(INPUTS / "marker_in_a_sample.csv", model=model)
    assert "column titre: must not be missing" in message and "3 of the 6 subjects" in message
    assert (
        "biases efficacy" in message and "--drop-missing" not in message and "factor" not in message
    )


def test_nor_are_a_few_that_are_all_cases():
    table = people(AGES.astype(float))
    table.loc[table["infected"] & (table.index < 100), "x"] = np.nan
    assert "--drop-missing" not in refusal(table, model=WITH_X)


@pytest.mark.parametrize(
    "use",
    [{"by": "days"}, {"covariates": ["factor(days)"]}, {"by": "x", "rate_covariates": ["x"]}],
)
def test_the_limit_of_levels(use):
    table, model = people(range(1, 52)), model_of("vax004", subset=False, **use)
    table["days"] = table["x"]
    assert "has 51 different values, and the limit is 50" in refusal(table, model=model)
    assert len(vestan.check(model, table.head(50))) == 50


def test_a_subset_of_777_among_778_contacts_is_no_code():
    table = pd.read_csv(REFERENCE / "vax004_trial.csv")
    part = table[(table["contacts"] < 300) | (table["subset"] == 777)]
    for rows in (table, part):
        assert not any("777" in each for each in vestan.read_trial(rows).warnings)
