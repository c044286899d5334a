import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vestan
from tests.support import REFERENCE, model_of
from vestan.trial import categories
from vestan.trial.columns import Needs
from vestan.trial.trial import checksum, meeting
from vestan.trial.writing import read_back, write_csv

SMALL = REFERENCE / "vax003_small.csv"


def test_a_file_and_its_shuffled_dataframe_are_the_same_trial():
    from_file = vestan.read_trial(SMALL)
    from_frame = vestan.read_trial(pd.read_csv(SMALL).sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(from_file.table, from_frame.table)
    assert checksum(from_file) == checksum(from_frame)
    assert from_file.table["contacts"].tolist() == pd.read_csv(SMALL)["contacts"].tolist()


def test_the_checksum_follows_the_data():
    table = pd.read_csv(SMALL)
    changed = table.assign(days=table["days"].mask(table.index == 5, 99))
    assert checksum(vestan.read_trial(table)) != checksum(vestan.read_trial(changed))


def test_a_subject_split_by_a_slip_of_the_hand_shows_as_a_gap():
    table = pd.read_csv(SMALL, dtype={"subject": str})
    assert "gap" not in str(vestan.read_trial(table))
    table.loc[(table["subject"] == "100") & (table["interval"] == 2), "subject"] = "1OO"
    assert "subjects with a gap    2, such as 100, 1OO\n" in str(vestan.read_trial(table))


def test_own_column_names_win_over_standard_ones():
    table = pd.read_csv(SMALL).rename(columns={"contacts": "NSEX"}).assign(contacts="junk")
    trial = vestan.read_trial(table, columns={"contacts": "NSEX"})
    assert checksum(trial) == checksum(vestan.read_trial(SMALL))


def test_subjects_are_text(tmp_path):
    rows = "\ufeffsubject,interval,days,contacts\r\n7,1,9,1\r\n007,1,9,2\r\n\r\nNA,1,9,3\r\n"
    (tmp_path / "t.csv").write_bytes(rows.encode())
    assert vestan.read_trial(tmp_path / "t.csv").table["subject"].tolist() == ["7", "NA", "007"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"subject,interval,days,contacts\n", "no rows"),
        (b"subject,interval,days,vaccine,contacts,subset,subtype,infected\n", "no rows"),
        (b"subject,interval,days,contacts\n1,1,5,1\n1,2,5\n", "row 3: 3 cells"),
        (b"subject,days,days\n1,1,5\n", "more than one column named days"),
        (b"subject\n1\n", "Separate columns by commas"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "nor in another format"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(vestan.InputError, match=message):
        vestan.read_trial(tmp_path / "t.csv")


def test_categories_become_the_papers_values_with_halves_up():
    table = pd.DataFrame(
        {
            "subject": range(5),
            "interval": 1,
            "days": [182, 7, 182, 10, 100],
            "incarcerated": 0,
            "frequency": ["none", "<1/week", "weekly", "daily", "Daily"],
            "sharing": ["always", "half", "most", "occasionally", "none"],
        }
    )
    read = vestan.check(model_of("vax003", outcome=False, categories="values"), table).table
    assert read["contacts"].tolist() == [0, 1, 104, 10, 100]
    assert read["subset"].tolist() == [0, 1, 88, 2, 1]


def test_counts_are_preferred_unless_categories_are_asked_for():
    both = pd.read_csv(REFERENCE / "vax003_categories.csv").head(50).assign(contacts=3, subset=1)
    trial = vestan.read_trial(both)
    assert set(vestan.check(model_of("vax003"), trial).table["contacts"]) == {3}
    assert vestan.check(model_of("vax003", categories="values"), trial).table["contacts"].max() > 99


def test_categorising_matches_the_reference():
    counts = pd.read_csv(REFERENCE / "vax003_trial.csv")
    expected = pd.read_csv(REFERENCE / "vax003_categories.csv")
    found = categories.Scheme().categorise(
        *(counts[c].to_numpy() for c in ("contacts", "subset", "days"))
    )
    for column, values in found.items():
        np.testing.assert_array_equal(values, expected[column])


@given(st.lists(st.text("=+-@'\" ,1a.é", min_size=1, max_size=5), min_size=1, max_size=5))
def test_written_text_is_never_a_formula_and_reads_back(tmp_path_factory, cells):
    path = tmp_path_factory.mktemp("text") / "t.csv"
    write_csv(pd.DataFrame({"=name": cells, "n": 1}), path)
    written = pd.read_csv(path, dtype=str, na_filter=False)
    for cell in [written.columns[0], *written.iloc[:, 0]]:
        assert cell[0] not in "=+-@" or set(cell[1:]) <= set("1.")
    assert read_back(path)["=name"].tolist() == cells


def test_strains_have_the_names_that_the_model_gives():
    table = pd.DataFrame({"subject": range(4), "interval": 1, "days": 9, "contacts": 1})
    table = table.assign(infected=[1, 1, 1, 0], subtype=["hpv16", "Other", "untyped", ""])
    trial = vestan.read_trial(table)
    assert "1 Other, 1 hpv16, 1 U" in str(trial)
    needs = Needs(("contacts", "infected", "subtype"), subtypes=("HPV16", "other"))
    assert meeting(trial, needs).table["subtype"].tolist() == ["HPV16", "other", "U", ""]
    with pytest.raises(vestan.InputError, match="must be E, B or U"):
        meeting(trial, Needs(needs.columns))
