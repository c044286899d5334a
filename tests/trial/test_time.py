"""A unit of time, stored in the file or stated by the user, is converted to days."""

import subprocess
import sys

import pandas as pd
import pyreadstat
import pytest

import vestan
from tests.trial.forms import assert_same, clean, refusal, small


def visits(**changes):
    return pd.DataFrame({"subject": 1, "contacts": [1, 2, 3], **changes})


def days_of(source, **options):
    return vestan.read_trial(source, **options).table["days"].tolist()


@pytest.mark.parametrize(
    ("kind", "shown", "numbers", "expected"),
    [
        ("dta", "%tw", [2132, 2158, 2184], [182, 183]),
        ("dta", "%tmCCYY-NN", [492, 498, 504], [181, 184]),
        ("dta", "%tq", [164, 166, 168], [181, 184]),
        ("dta", "%th", [82, 83, 84], [181, 184]),
        ("dta", "%ty", [2003, 2004, 2005], [365, 366]),
        ("dta", "%tdDD/NN/CCYY", [15000, 15010, 15030], [10, 20]),
        ("dta", "%tcDDmonCCYY", [864e5 * d for d in (15000, 15010, 15030)], [10, 20]),
        ("xport", "E8601DT19.", [86400 * d for d in (15000, 15010, 15030)], [10, 20]),
        ("xport", "MONYY7.", [15000, 15010, 15030], [10, 20]),
        ("sav", "MOYR8", [86400 * d for d in (153000, 153010, 153030)], [10, 20]),
    ],
)
def test_stored_dates(tmp_path, kind, shown, numbers, expected):
    write = getattr(pyreadstat, f"write_{kind}")
    write(visits(date=numbers).astype(float), tmp_path / "t", variable_format={"date": shown})
    assert days_of(tmp_path / "t", drop_baseline=True) == expected
    assert "must be a number" in refusal(tmp_path / "t", columns={"day": "date"})


@pytest.mark.parametrize(("kind", "shown"), [("sav", "DTIME11"), ("xport", "TIME8.")])
def test_stored_lengths(tmp_path, kind, shown):
    write = getattr(pyreadstat, f"write_{kind}")
    write(small(days=30 * 86400), tmp_path / "t", variable_format={"days": shown})
    assert_same(tmp_path / "t", small())
    assert "Leave the flag out" in refusal(tmp_path / "t", time_unit="weeks")


def test_the_types_of_pandas(tmp_path):
    months = visits(date=pd.period_range("2001-01", periods=3, freq="M"))
    assert days_of(months, drop_baseline=True) == [31, 28]
    months.to_parquet(path := tmp_path / "t.parquet")
    # In a new process, where pandas has not yet told pyarrow of its periods.
    code = f"import vestan; print(vestan.read_trial({str(path)!r}, drop_baseline=True))"
    assert b"from 28 to 31" in subprocess.check_output([sys.executable, "-c", code])
    small(days=pd.Timedelta(hours=720)).to_parquet(path)
    assert_same(path, small())


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_a_stated_unit(unit, days):
    assert_same(clean().assign(days=lambda t: t["days"] / days), time_unit=unit)
    assert days_of(visits(day=[1, 6, 12]), time_unit=unit) == [days, 5 * days, 6 * days]
    assert days_of(visits(date=[0, 1, 3]), time_unit=unit, drop_baseline=True) == [days, 2 * days]


def test_what_may_not_be_days_is_pointed_out():
    table, columns = small(fu_months=6), {"days": "fu_months"}
    assert "add --time-unit months" in vestan.read_trial(table, columns=columns).warnings[0]
    assert len(vestan.read_trial(table, columns=columns, time_unit="days").warnings) == 1
    assert "--time-unit years" in refusal(visits(date=[2001, 2002, 2003]), drop_baseline=True)


def test_day_one_is_enrolment_except_in_a_diary():
    assert "--drop-baseline" in refusal(visits(day=[1, 183, 365]))
    assert days_of(visits(day=[1, 2, 4])) == [1, 1, 2]
    assert "--constant days=1" in refusal(visits(day=[0, 1, 2]))
    assert days_of(visits(day=[0, 1, 2]), constants={"days": 1}) == [1, 1, 1]
