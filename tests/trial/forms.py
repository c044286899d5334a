"""A clean reference trial, to write in other forms."""

from pathlib import Path

import pandas as pd
import pytest

import vestan
from tests.support import REFERENCE
from vestan.trial.trial import checksum

PATH = REFERENCE / "vax003_small.csv"
FILES = Path(__file__).with_name("files")
INPUTS = Path(__file__).parents[1] / "inputs"


def clean():
    return pd.read_csv(PATH).fillna({"subtype": ""})


def assert_same(source, expected=PATH, **options):
    trial = vestan.read_trial(source, **options)
    twin = expected if isinstance(expected, vestan.Trial) else vestan.read_trial(expected)
    assert checksum(trial) == checksum(twin)
    return trial


def with_dates(form="%Y-%m-%d"):
    """Visit dates in place of days and interval, with an empty baseline visit."""
    table = clean()
    table["day"] = table.groupby("subject")["days"].cumsum()
    first = table.drop_duplicates("subject").assign(
        day=0, contacts=5, subset=1, infected=0, subtype=""
    )
    table = pd.concat([first, table], ignore_index=True)
    start = pd.Timestamp("2001-01-01") + pd.to_timedelta(table["subject"], unit="D")
    table["date"] = (start + pd.to_timedelta(table["day"], unit="D")).dt.strftime(form)
    return table.drop(columns=["days", "interval"])


def refusal(source, **options):
    with pytest.raises(vestan.InputError) as caught:
        vestan.read_trial(source, **options)
    return str(caught.value)


def small(**changes):
    rows = {"subject": [1, 1, 2, 2], "interval": [1, 2, 1, 2], "days": 30, "vaccine": [0, 0, 1, 1]}
    rows |= {"contacts": [1, 2, 3, 4], "subset": 0, "infected": [0, 1, 0, 0]}
    return pd.DataFrame(rows | changes)
