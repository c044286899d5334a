"""A dropped visit's time is not at risk, but it is time since entry. A window has a unit."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import INPUTS, refusal, small
from vestan.model.study import prepare
from vestan.privacy import for_terminal
from vestan.trial.columns import SINCE_ENTRY
from vestan.trial.meanings import coded
from vestan.trial.reading import codes
from vestan.trial.trial import (
    checksum,
    columns_validated,
    days_since_entry,
    how_read,
    origin_of,
)

DAY = np.array([100, 210, 330, 460])
DAYS = np.diff(DAY, prepend=0)


def dated(day):
    return (pd.Timestamp("2001-03-15") + pd.to_timedelta(day, unit="D")).strftime("%Y-%m-%d")


def visits(**columns):
    one = pd.DataFrame({"contacts": 5, "infected": 0, **columns})
    return pd.concat([one.assign(subject=k, vaccine=k - 1) for k in (1, 2)], ignore_index=True)


def times(source, **options):
    """The first subject's lengths, and their times since entry."""
    trial = vestan.read_trial(source, **options)
    first = trial.table["subject"] == "1"
    return trial.table["days"][first].tolist(), days_since_entry(trial)[first].tolist()


def test_visits_outside_their_window(by_flags, tmp_path):
    path = INPUTS / "visit_windows.csv"
    trial = by_flags(path, "--prevalence", 0.06, "--where", "in_window=Y")
    assert trial.table["days"].sum() == 26_843
    whole = pd.read_csv(path)
    starts = whole.groupby("subject")["day"].shift(fill_value=0)[whole["in_window"] == "Y"]
    assert origin_of(trial).dropped == {"rows where in_window is not Y": len(whole) - len(starts)}
    trial.to_csv(tmp_path / "t.csv")
    for each in (trial, vestan.read_trial(tmp_path / "t.csv")):
        assert days_since_entry(each).tolist() == starts.tolist()
        assert SINCE_ENTRY in columns_validated(each) and checksum(each) == checksum(trial)


LAYOUTS = {
    "day": ({"day": DAY}, {}),
    "weeks": ({"day": DAY / 7}, {"time_unit": "weeks"}),
    "enrolment": ({"date": dated(DAY), "start": dated(DAY * 0)}, {}),
    "start and end": ({"date": dated(DAY), "start": dated(DAY - DAYS)}, {}),
    "lengths": ({"interval": [1, 2, 3, 4], "days": DAYS}, {}),
    "named": ({"interval": [*"dcba"], "days": DAYS}, {"order": {"interval": "d,c,b,a"}}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kept", ["NYNY", "YNNY"])
@pytest.mark.parametrize("how", [{"where": {"ok": "Y"}}, {"drop_missing": "ok"}])
def test_every_filter_in_every_layout(layout, kept, how):
    columns, options = LAYOUTS[layout]
    keep = np.array([*kept]) == "Y"
    table = visits(**columns, ok=np.where(keep, "Y", "")).sample(frac=1, random_state=1)
    days, since = times(table, **options, **how)
    assert days == pytest.approx(DAYS[keep]) and since == pytest.approx((DAY - DAYS)[keep])


def test_no_column_is_added_if_the_lengths_say_it():
    trial = vestan.read_trial(visits(day=DAY, ok=[*"YYYN"]), where={"ok": "Y"})
    assert SINCE_ENTRY not in trial.table
    assert days_since_entry(trial).tolist() == [0, 100, 210] * 2


def test_a_dropped_baseline_is_still_the_baseline():
    table = visits(date=dated([0, *DAY]), ok="Y")
    table.loc[[0, 2], "ok"] = "N"
    assert times(table, where={"ok": "Y"}, drop_baseline=True) == ([100, 120, 130], [0, 210, 330])
    table = visits(day=[0, *DAY], ok=[*"NYYYY"])
    for flag in (True, False):
        assert times(table, where={"ok": "Y"}, drop_baseline=flag)[0] == DAYS.tolist()


@pytest.mark.parametrize("name", ["Screening", "S"])
def test_a_screening_is_not_the_baseline(name):
    table = visits(date=dated([-14, 0, *DAY]), kind=[name, *"VVVVV"])
    assert times(table, where={"kind": "V"}, drop_baseline=True) == ([*DAYS], [*(DAY - DAYS)])


@pytest.mark.parametrize(
    ("column", "others"),
    [
        ("PARAMCD", {"day": DAY - 7}),
        ("form", {"day": DAY}),
        ("form", {"day": DAY - 7, "contacts": "", "infected": ""}),
        ("study", {"day": DAY - 7}),
    ],
)
def test_other_records_end_no_interval(column, others):
    other = visits(**others, **{column: "B"})
    if column == "study":  # whose subjects have the same numbers
        other["vaccine"] = 1 - other["vaccine"]
    table = pd.concat([visits(day=DAY, **{column: "A"}), other])
    assert times(table, where={column: "A"}) == ([*DAYS], [*(DAY - DAYS)])


def test_a_dropped_visit_is_not_judged():
    table = visits(interval=["1", "extra", "2", "3"], days=DAYS, contacts=[1, "?", 2, 3])
    assert times(table, where={"interval": "1,2,3"}) == ([100, 120, 130], [0, 210, 330])


def test_a_dropped_challenge_keeps_its_place():
    table, model = visits(ok=[*"YNYY"], contacts=1), vestan.Model.challenge()
    assert times(table, where={"ok": "Y"}, model=model) == ([1, 1, 1], [0, 2, 3])


def test_nobody_is_at_risk_after_an_infection_that_was_dropped():
    table = visits(day=DAY, infected=[0, 1, 1, 1], ok=[*"YNYY"])
    assert "--drop-after-infection" in refusal(table, where={"ok": "Y"})
    assert times(table, where={"ok": "Y"}, drop_after_infection=True)[0] == [100]
    trial = vestan.read_trial(table, where={"ok": "Y"}, drop_after_infection=True)
    assert "their infection was dropped: 2." in " ".join(trial.warnings)


@pytest.mark.parametrize("column", ["subject", "name"])
def test_what_is_said_of_a_trial_names_subjects_only_on_the_terminal(column):
    names = np.repeat(["Zq1", "Zq2", "ZQ2", "Zq4", "Zq5"], [3, 2, 1, 1, 2])
    table = pd.DataFrame({"subject": names, "name": names, "days": 30, "contacts": 1})
    table["interval"] = [0, 1, 3, 0, 1, 2, 0, 0, 1]
    trial = vestan.read_trial(table, where={column: "Zq1,Zq2,Zq4"}, drop_baseline=True)
    said = [*how_read(trial), *trial.warnings, *origin_of(trial).dropped]
    assert "zq" not in " ".join(said).lower()
    named = " ".join(map(for_terminal, said))
    assert "left out (1): 'Zq4'" in named and "'ZQ2', 'Zq2'" in named
    assert f"rows where {column} is not Zq1,Zq2,Zq4 (2)" in repr(trial)


@pytest.mark.parametrize("recall", [1, "window"])
def test_a_window_is_in_the_files_unit(tmp_path, recall):
    model = model_of("vax004", recall=recall)
    trial = vestan.read_trial(INPUTS / "months.csv", time_unit="months")
    trial.to_csv(tmp_path / "t.csv")
    for each in (trial, vestan.read_trial(tmp_path / "t.csv")):
        study = prepare(model, each)
        assert set(study.window) == {365.25 / 12} and set(study.days) == {365.25 / 2}


def test_a_window_in_days_beside_intervals_in_months():
    table, months = small(days=6, window_days=7), {"time_unit": "months"}
    by_name = vestan.read_trial(table, **months)
    stated = vestan.read_trial(table, **months, constants={"recall_unit": "days"})
    for recall, trial in (("window_days", by_name), (7, stated)):
        assert set(prepare(model_of("vax004", recall=recall), trial).window) == {7}


@pytest.mark.parametrize("unit", [None, "weeks"])
def test_one_column_is_both_the_length_and_the_window(tmp_path, unit):
    table, model = small(fu=[4, 5, 6, 7]).drop(columns="days"), model_of("vax004", recall="fu")
    trial = vestan.read_trial(table, model=model, columns={"days": "fu"}, time_unit=unit)
    trial.to_csv(tmp_path / "t.csv")
    for each in (trial, vestan.read_trial(tmp_path / "t.csv")):
        study = prepare(model, each)
        assert [*study.window] == [*study.days] == [*table["fu"] * (7 if unit else 1)]


def test_thousands_of_values_are_found_at_once(monkeypatch):
    """The work is counted, as a time would depend on the machine."""
    calls = []
    monkeypatch.setattr(coded, "folded", lambda text: calls.append(text) or codes.folded(text))
    ids = ["a,b,c", *(f"P{k}" for k in range(2000))]
    table = pd.DataFrame({"subject": ids, "days": 30, "contacts": 1})
    trial = vestan.read_trial(table, where={"subject": ",".join(ids[:1500])})
    assert set(trial.table["subject"]) == set(ids[:1500])
    assert len(calls) < 10 * len(ids)


def test_dropped_subjects_are_counted_under_the_files_own_name():
    table = small(site=["A", "A", "B", "B"]).rename(columns={"subject": "USUBJID"})
    trial = vestan.read_trial(table, columns={"subject": "USUBJID"}, where={"site": "A"})
    assert list(origin_of(trial).dropped_subjects.values()) == [1]
