"""Repeated challenges, as a row for each challenge or for each animal."""

import pandas as pd
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import refusal
from vestan.trial.columns import Needs
from vestan.trial.options import ReadOptions
from vestan.trial.reading.steps import load_trial
from vestan.trial.trial import checksum

NEEDS = Needs(("vaccine", "contacts", "infected"), exact=True, challenges=True)
ANIMALS = pd.DataFrame(
    {
        "subject": ["a", "b", "c"],
        "vaccine": ["Control", "ALVAC", "NYVAC"],
        "challenges": [1, 3, 2],
        "infected": [1, 0, 1],
        "sex": ["f", "m", "f"],
    }
)
LONG = pd.DataFrame(
    {
        "subject": list("abbbcc"),
        "interval": [1, 1, 2, 3, 1, 2],
        "days": 1,
        "vaccine": ["Control", *["ALVAC"] * 3, *["NYVAC"] * 2],
        "contacts": 1,
        "infected": [1, 0, 0, 0, 0, 1],
    }
)


def read(source, **options):
    return load_trial(source, NEEDS, ReadOptions(**options))


@pytest.mark.parametrize(
    "table",
    [
        ANIMALS,
        LONG.drop(columns=["days", "contacts", "interval"]),
        LONG.drop(columns=["days", "contacts"]).rename(columns={"interval": "Challenge"})[::-1],
        LONG.assign(challenges=[1, 3, 3, 3, 2, 2]),
    ],
)
def test_each_layout_and_its_saved_copy(tmp_path, table):
    trial = read(table)
    trial.to_csv(tmp_path / "t.csv")
    assert checksum(trial) == checksum(read(LONG)) == checksum(read(tmp_path / "t.csv"))
    assert not any("challenge" in warning for warning in trial.warnings)


def test_other_columns_are_repeated():
    assert "".join(read(ANIMALS).table["sex"]) == "fmmmff"
    assert set(read(ANIMALS, constants={"days": 7}).table["days"]) == {7}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (ANIMALS.assign(challenges=[0, 1.5, 2]), "whole number from 1 to 1,000"),
        (pd.concat([ANIMALS.assign(study="x"), ANIMALS.assign(study="y")]), "--where study="),
        (ANIMALS.rename(columns={"challenges": "challenge"}), "--column challenges=NAME"),
    ],
)
def test_refusals(table, words):
    with pytest.raises(vestan.InputError, match=words):
        read(table)


@pytest.mark.parametrize("name", ["exposures", "contacts"])
def test_a_count_by_another_name_is_warned_of(name):
    trial = read(ANIMALS.rename(columns={"challenges": name}))
    assert any("--column challenges=NAME" in warning for warning in trial.warnings)


def test_another_model_points_to_this_one():
    def pointed(table, **options):
        model = model_of("vax004", reports="exact", subset=False)
        trial = vestan.read_trial(table, model=model, constants={"days": 1}, **options)
        return any("--model challenge" in warning for warning in trial.warnings)

    assert "--model challenge" in refusal(ANIMALS)
    assert pointed(ANIMALS, columns={"contacts": "challenges"})
    assert pointed(ANIMALS.rename(columns={"challenges": "contacts"}))
    assert not pointed(ANIMALS.drop(columns="challenges").assign(contacts=[9, 2, 5]))
