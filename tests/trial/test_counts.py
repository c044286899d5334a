"""Types of contact, recall windows, untested visits, true counts and second reports."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.trial.forms import refusal, small
from vestan.model.spec.needs import needs_of
from vestan.model.study import prepare
from vestan.trial import ranges
from vestan.trial.checking.concerns import extreme_reports
from vestan.trial.trial import Trial, checksum, report_bounds
from vestan.trial.writing import read_back

EVERYTHING = {"types": "a,b", "recall": "window", "untested_visits": True}
EVERYTHING |= {"validation": True, "second_report": True}
TYPED = {"contacts_a": [1, 2, 3, 4], "subset_a": [0, 1, 1, 2], "contacts_b": [5, 0, 0, 7]}


def model(**options):
    return vestan.Model.vax004(prevalence=0.4, **options)


def read(table, reading=None, **options):
    return vestan.read_trial(table, model=model(**options), **reading or {})


def refused(table, **options):
    return refusal(table, model=model(**options))


def typed(**changes):
    return small(**TYPED | changes).drop(columns=["contacts", "subset"])


def values(trial, column):
    return trial.table[column].astype(object).where(trial.table[column].notna(), None).tolist()


@pytest.fixture(scope="module")
def full():
    """Two types, one without a subset, and every other column."""
    more = {
        "true_contacts_a": ["", 3, 0, ""],
        "true_subset_a": ["", 1, 0, ""],
        "window": [7, 30] * 2,
    }
    more |= {"true_contacts_b": [9, "", "", ""], "second_contacts_a": [2, 2, "", ""]}
    more |= {"second_subset_a": [1, "", "", ""], "second_contacts_b": ["", "", 1200, ""]}
    return typed(infected=["", 1, 0, ""], **more).astype(str)


def wide(table, separator="_"):
    rows = table.pivot(index=["subject", "vaccine"], columns="interval")
    rows.columns = [f"{name}{separator}{visit}" for name, visit in rows.columns]
    return rows.reset_index()


def test_each_type_has_its_counts_and_the_totals_replace_any_in_the_file():
    trial = read(small(**TYPED), types="a,b")
    assert values(trial, "contacts") == [6, 2, 3, 11]
    assert values(trial, "subset") == [0, 1, 1, 2]
    assert prepare(model(types="a,b"), trial).levels.with_subset == [("a",)]
    assert "type b, with no subset" in str(trial)


def test_an_unused_subset_is_not_judged():
    given = model(types="a,b", subset=False)
    assert not prepare(given, vestan.check(given, typed(subset_a=["", "x", 9, 9]))).subset.any()


def test_each_type_has_its_own_bounds():
    table = typed(contacts_a=[1, "10+", 3, ""], subset_a=[0, 1, 1, ""])
    trial = read(table, types="a,b", categories="ranges", missing_reports=True)
    assert report_bounds(trial, "a")[:, 0].tolist() == [1, 10, 3, 0]
    assert tuple(report_bounds(trial, "a")[3]) == ranges.MISSING
    assert report_bounds(trial, "b") is None
    assert values(trial, "contacts") == [6, None, 3, None]
    assert not [name for name in trial.table if name.startswith("_")]


@pytest.mark.parametrize("recall", [14, "window"])
def test_categories_cover_the_window(recall):
    table = small(frequency=["none", "<1/week", "weekly", "daily"], window=14)
    options = {"recall": recall, "subset": False}
    assert values(read(table, categories="values", **options), "contacts") == [0, 1, 8, 14]
    bounds = report_bounds(read(table, categories="ranges", **options))
    assert bounds[:, 0].tolist() == [0, 1, 2, 14]
    assert bounds[:3, 1].tolist() == [0, 1, 13]


def test_one_type_may_be_in_categories():
    table = typed(frequency_b=["None", "Weekly", "daily", "none"]).drop(columns="contacts_b")
    trial = read(table, types="a,b", categories="ranges")
    assert report_bounds(trial, "b")[:, 0].tolist() == [0, 5, 30, 0]
    assert report_bounds(trial, "a") is None


def test_other_counts_and_tests_are_missing_where_empty(full):
    trial = read(full.assign(true_subset_a=["", 1, "", ""]), **EVERYTHING)
    assert values(trial, "infected") == [None, 1, 0, None]
    assert values(trial, "true_subset_a") == [None, 1, 0, None]
    assert values(trial, "second_subset_a") == [1, None, None, None]
    for fact in ("2, of which 1 have no later test", "true counts", "from 7 to 30"):
        assert fact in str(trial)


def test_only_a_row_with_no_report_may_lack_its_window():
    table = small(contacts=[1, "", 3, 4], subset=[0, "", 0, 0], window=[7, "", 7, 30])
    assert values(read(table, recall="window", missing_reports=True), "window") == [7, 7, 7, 30]
    table["window"] = [7, 7, "", 30]
    assert "positive number" in refused(table, recall="window", missing_reports=True)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (typed(), {}, "use --types a,b."),
        (typed(), {"types": "a,c"}, "column contacts_c: is missing"),
        (typed().drop(columns="subset_a"), {"types": "a,b"}, "--no-subset"),
        (typed(subset_a=2), {"types": "a,b"}, "subset_a: must not be above contacts_a"),
        (typed(contacts_b=""), {"types": "a,b"}, "--missing-reports"),
        (small(infected=[0, "", 0, 0]), {}, "use --untested-visits"),
        (small(infected=[0, "not done", 0, 0]), {}, "--recode 'infected:not done=' --untested"),
        (small(infected=[1, "", 0, 0]), {"untested_visits": True}, "--drop-after-infection"),
        (small(window=[7, 0, 7, 7]), {"recall": "window"}, "must be a positive number"),
        (small(), {"recall": "window"}, "column window: is missing"),
        (small(), {"recall": "contacts"}, "cannot also be the days"),
        (small(true_contacts=1), {"validation": True}, "column true_subset: is missing"),
        (small(true_contacts=1, true_subset=""), {"validation": True}, "given wherever"),
        (small(true_contacts=1, true_subset=2), {"validation": True}, "not be above true_contacts"),
        (small(true_contacts="5+", true_subset=0), {"validation": True}, "whole number"),
        (small(second_contacts="", second_subset=0), {"second_report": True}, "must be empty"),
    ],
)
def test_refusals(table, options, message):
    assert message in refused(table, **options)


def test_an_empty_outcome_is_never_taken_as_no_infection():
    trial = vestan.read_trial(small(infected=[2, 1, 2, None]), event=1)
    assert values(trial, "infected") == [0, 1, 0, None]
    with pytest.raises(vestan.InputError, match=r"(?s)--untested-visits.*found an empty cell"):
        vestan.check(model(), trial)


def test_a_model_in_which_only_the_subset_infects_needs_each_subset():
    needles = vestan.Model.vax003(types="a,b")
    assert "column subset_b: is missing" in refusal(typed(incarcerated=0), model=needles)


def test_an_untested_visit_has_no_subtype():
    table = small(infected=["", 1, 0, 0], subtype=["E", "E", "", ""], incarcerated=0)
    given = vestan.Model.vax003_subtype(untested_visits=True)
    assert "where there was no test" in refusal(table, model=given)


@pytest.mark.parametrize(
    ("first_test", "a", "b", "possible"),
    [
        (0, [3, 0], [0, 0], False),
        ("", [3, 0], [0, 0], True),
        ("", [0, 0], [0, 0], False),
        ("", [0, 0], [1, 0], True),
        (0, [0, 0], [0, 1], True),
    ],
)
@pytest.mark.parametrize("prefix", ["", "true_"])
def test_an_infection_needs_a_contact_since_the_last_negative(first_test, a, b, possible, prefix):
    known = {f"{prefix}contacts_a": [*a, 0, 0], f"{prefix}contacts_b": [*b, 0, 0]}
    table = typed(infected=[first_test, 1, 0, 0], **known)[::-1]
    options = {"types": "a,b", "untested_visits": True, "subset": False}
    options |= {"validation": True} if prefix else {"reports": "exact"}
    assert len(read(table, background=True, **options)) == 4
    if possible:
        assert len(read(table, **options)) == 4
    else:
        assert "use --background" in refused(table, **options)


def test_an_interval_without_true_counts_may_have_infected():
    table = small(infected=["", 1, 0, 0], true_contacts=["", 0, "", ""], true_subset="")
    assert len(read(table, validation=True, untested_visits=True)) == 4


def test_the_checksum_covers_each_column(full):
    sums = {checksum(read(full, **EVERYTHING))}
    columns = [name for name in full if name not in ("subject", "interval", "vaccine", "infected")]
    for column in columns:
        changed, row = full.copy(), full.index[full[column] != ""][0]
        changed.loc[row, column] = str(int(full.loc[row, column]) + 1)
        sums.add(checksum(read(changed, **EVERYTHING)))
    assert len(sums) == len(columns) + 1
    assert checksum(read(small(**TYPED, true_contacts=1))) == checksum(read(small()))


def test_every_layout_gives_the_same_trial(full, tmp_path):
    expected = checksum(read(full, **EVERYTHING))
    own = {"contacts_a": "RAI", "true_contacts_b": "diary"}
    full.to_excel(tmp_path / "t.xlsx", index=False)
    german = full.replace({"1200": "1.200", "7": "7,0"})
    german.to_csv(tmp_path / "t.csv", sep=";", index=False)
    for source, reading in [
        (wide(full), {}),
        (wide(full, "_v"), {}),
        (wide(full, ".").rename(columns=str.upper), {}),
        (full.rename(columns=str.upper), {}),
        (full.rename(columns=own), {"columns": own}),
        (wide(full.rename(columns=own)), {"columns": own}),
        (full.replace("", "NA"), {}),
        (full.replace("", "-9"), {"missing": [-9]}),
        (full.assign(infected=["9", "2", "1", "9"]), {"recode": {"infected": {9: ""}}, "event": 2}),
        (full.drop(columns="subset_a").assign(percent_a=[0, 50, 33, 50]), {}),
        (tmp_path / "t.xlsx", {}),
        (tmp_path / "t.csv", {}),
    ]:
        assert checksum(read(source, reading, **EVERYTHING)) == expected
        without_a_model = vestan.read_trial(source, **reading)
        assert checksum(vestan.check(model(**EVERYTHING), without_a_model)) == expected


@pytest.mark.parametrize("types", [("V", "A"), ("type1", "type2"), ("1", "2")])
def test_a_type_may_look_like_a_visit(types):
    names = {name: f"{name[:-1]}{types[name[-1] == 'b']}" for name in TYPED}
    table = typed().rename(columns=names)
    for source in (table, wide(table)):
        assert values(read(source, types=types), f"contacts_{types[1]}") == TYPED["contacts_b"]


def test_types_are_matched_in_any_case():
    trial = vestan.check(model(types="A,B"), vestan.read_trial(typed()))
    assert values(trial, "subset_A") == TYPED["subset_a"]
    assert "type B" in str(trial)


def test_value_labels_are_read_for_every_count(tmp_path):
    table = typed(contacts_b=[1, 2, 3, 1], infected=[9, 1, 0, 0])
    labels = {"contacts_b": {1: "None", 2: "1-10", 3: "Refused"}}
    labels["infected"] = {0: "No", 1: "Yes", 9: "Not tested"}
    table.to_stata(tmp_path / "t.dta", value_labels=labels, write_index=False)
    options = {"categories": "ranges", "missing_reports": True, "untested_visits": True}
    trial = read(tmp_path / "t.dta", types="a,b", **options)
    assert report_bounds(trial, "b")[:, 1].tolist() == [0, 10, ranges.MISSING[1], 0]
    assert values(trial, "infected") == [None, 1, 0, 0]


def test_a_slip_in_a_type_is_refused():
    table = typed(condom=0)
    message = refusal(table, model=model(types="a,b"), columns={"subset_bb": "condom"})
    assert "no column contacts_bb" in message


def test_a_wide_table_invents_neither_diaries_nor_tests():
    table = wide(small().drop(columns="infected")).assign(infected=["", 1])
    assert values(read(table, untested_visits=True), "infected") == [None, None, 0, 1]
    table = table.assign(infected=0, true_contacts=3)
    assert "given once a subject" in refused(table, validation=True, subset=False)
    table = table.rename(columns={"true_contacts": "true_contacts_2"})
    assert values(read(table, validation=True, subset=False), "true_contacts") == [None, 3] * 2


def test_visits_are_dropped_around_untested_ones():
    rows = {"subject": np.repeat([1, 2], 5), "day": [0, 30, 60, 90, 120] * 2, "vaccine": 0}
    rows |= {"contacts": 1, "subset": 0, "infected": [0, "", 1, "", 1, "", "", 0, "", ""]}
    reading = {"drop_baseline": True, "drop_after_infection": True}
    trial = read(pd.DataFrame(rows), reading, untested_visits=True)
    assert values(trial, "infected") == [None, 1, None, 0, None, None]


def test_unused_counts_are_noted():
    table = small(true_contacts=1, true_subset=0, second_contacts=2)
    assert "true_contacts is not used. To use it, add --validation" in str(read(table))
    described = str(read(table, validation=True))
    assert "add --second-report" in described
    assert "add --validation" not in described


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (small(), {"recall": 90}, "longer than 100% of the intervals"),
        (small(recall_weeks=1), {"recall": "recall_weeks"}, "was read as days"),
        (small(), {"untested_visits": True}, "every row has a result"),
        (small(second_contacts=""), {"second_report": True}, "learns nothing"),
        (typed(contacts_b=[1, 999, 2, 999]), {"types": "a,b"}, "contacts_b is 999"),
    ],
)
def test_warnings(table, options, message):
    assert message in " ".join(read(table, **options).warnings)
    assert message not in " ".join(read(small(), recall=30).warnings)


def test_extreme_reports_are_judged_by_their_window():
    table = read(small(contacts=[1, 2, 3, 120])).table
    assert not extreme_reports(table)
    assert "120 contacts in 7 days" in extreme_reports(table, 7)[1]


@pytest.mark.parametrize(
    ("options", "top_code"),
    [
        *(({name: value}, None) for name, value in EVERYTHING.items()),
        (EVERYTHING | {"missing_reports": True}, None),
        ({"types": "a,b", "recall": 7, "categories": "ranges", "missing_reports": True}, None),
        ({"types": "a,b", "categories": "ranges", "missing_reports": True}, 5),
    ],
)
def test_a_simulated_trial_is_saved_and_loaded(options, top_code, tmp_path):
    given = model(**options)
    trial = vestan.simulate(given, subjects=30, seed=1, top_code=top_code)
    trial.to_csv(tmp_path / "t.csv")
    loaded = Trial(read_back(tmp_path / "t.csv"), "t.csv", needs_of(given))
    pd.testing.assert_frame_equal(loaded.table, trial.table)
    assert checksum(vestan.check(given, tmp_path / "t.csv")) == checksum(trial)


def test_the_layouts_in_the_manual_are_read():
    page = (Path(__file__).parents[2] / "docs/reference/data.md").read_text(encoding="utf-8")
    options = [{"recall": "window"}, {"untested_visits": True}, {"types": "receptive,insertive"}]
    options += [{"validation": True}, {"second_report": True}]
    by_subject = re.findall(r"```csv\n(subject,.*?)```", page, re.S)
    (by_group,) = re.findall(r"```csv\n(vaccine,dose.*?)```", page, re.S)
    doses = vestan.Model.challenge(dose="dose")
    table = pd.read_csv(io.StringIO(by_group))
    assert vestan.read_trial(table, model=doses, total="total").n_subjects == table["total"].sum()
    for rows, own in zip(by_subject, options, strict=True):
        assert read(pd.read_csv(io.StringIO(rows)), **own).n_subjects == 2
