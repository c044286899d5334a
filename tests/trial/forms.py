"""A clean reference trial, to write in other forms."""

import pandas as pd

import vestan
from tests.support import REFERENCE
from vestan.trial.trial import checksum

PATH = REFERENCE / "vax003_small.csv"


def clean():
    return pd.read_csv(PATH).fillna({"subtype": ""})


def assert_same(source, expected=PATH, **options):
    trial = vestan.read_trial(source, **options)
    assert checksum(trial) == checksum(vestan.read_trial(expected))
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
