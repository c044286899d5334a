"""Each file format, and each way of writing text, gives the same trial as the clean file."""

import gzip
import shutil
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vestan
from tests.trial.forms import PATH, assert_same, clean, with_dates
from vestan.trial.trial import checksum

ARMS = {"vaccine": {1: "Placebo", 2: "Vaccine"}, "infected": {1: "Yes", 2: "No"}}


def labelled():
    table = clean()
    return table.assign(vaccine=table["vaccine"] + 1, infected=2 - table["infected"])


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(PATH, "trial.csv")


WRITERS = {
    "t.csv.gz": lambda path: path.write_bytes(gzip.compress(PATH.read_bytes())),
    "t.zip": zipped,
    "t.xlsx": lambda path: clean().to_excel(path, index=False),
    "titled.xlsx": lambda path: clean().to_excel(path, startrow=3, startcol=1),
    "t.sas7bdat": lambda path: shutil.copy(PATH.with_suffix(".sas7bdat"), path),
    "t.xpt": lambda path: pyreadstat.write_xport(clean(), path),
    "t.dta": lambda path: clean().to_stata(path, write_index=False),
    "labels.dta": lambda path: pyreadstat.write_dta(labelled(), path, variable_value_labels=ARMS),
    "labels.sav": lambda path: pyreadstat.write_sav(labelled(), path, variable_value_labels=ARMS),
    "t.parquet": lambda path: clean().to_parquet(path),
    "named-wrongly.csv": lambda path: clean().to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_same(tmp_path / name)


@pytest.mark.parametrize("name", ["t.csv.gz", "t.xlsx", "t.dta", "labels.sav", "t.parquet"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, run, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    result = run("check", path, "--model", "vax003")
    assert result.exit_code == 2 and "damaged or cut short" in result.stderr


def test_a_missing_extra_is_named(tmp_path, run, monkeypatch):
    clean().to_parquet(tmp_path / "t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    result = run("check", tmp_path / "t.parquet")
    assert result.exit_code == 2 and "pip install pyarrow" in result.stderr


def test_a_workbook_with_two_trials_needs_a_sheet(tmp_path, run):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Read me": ["notes"]}).to_excel(book, sheet_name="About")
        clean().head(9).to_excel(book, sheet_name="Interim", index=False)
        clean().to_excel(book, sheet_name="Final", index=False)
    result = run("check", tmp_path / "t.xlsx")
    assert result.exit_code == 2 and "'Interim', 'Final'. Choose one with --sheet" in result.stderr
    assert_same(tmp_path / "t.xlsx", sheet="Final")


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["subject", "interval", "days", "contacts", "percent"])
    for row in ([7, 1, 9, 10, 0.5], [7, 1, 9, 10, 1]):
        book.active.append(row)
    for cell, shown in (("A3", "000"), ("E2", "0%"), ("E3", "0%")):
        book.active[cell].number_format = shown
    book.save(tmp_path / "t.xlsx")
    table = vestan.read_trial(tmp_path / "t.xlsx").table
    assert (table["subject"].tolist(), table["subset"].tolist()) == (["7", "007"], [5, 10])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_files_written_by_r(tmp_path):
    halves = clean().assign(days=lambda table: table["days"] + 0.5)
    halves.to_csv(tmp_path / "in.csv", index=False)
    with_dates().drop(columns="day").to_csv(tmp_path / "dates.csv", index=False)
    script = """
        x <- read.csv("in.csv", na.strings = "")
        x$vaccine <- factor(x$vaccine, labels = c("Placebo", "Vaccine"))
        x$infected <- x$infected == 1
        write.csv(x, "a.csv"); write.csv2(x, "b.csv"); write.table(x, "c.txt")
        saveRDS(x, "d.rds"); saveRDS(x, "e.rds", compress = "xz"); save(x, file = "f.rda")
        y <- read.csv("dates.csv"); y$date <- as.Date(y$date); save(x, y, file = "two.rda")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for name in ("a.csv", "b.csv", "c.txt", "d.rds", "e.rds", "f.rda"):
        assert_same(tmp_path / name, halves)
    assert_same(tmp_path / "two.rda", sheet="y", drop_baseline=True)
    with pytest.raises(vestan.InputError, match="Choose one with --sheet"):
        vestan.read_trial(tmp_path / "two.rda")


def accented():
    table = clean()
    return table.assign(
        subject="é" + table["subject"].astype(str),
        days=table["days"] + 0.5,
        contacts=table["contacts"] * 11,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ","), (";", ".")])
def test_encodings_separators_and_decimal_marks(tmp_path, encoding, sep, decimal):
    how = {"encoding": encoding, "sep": sep, "decimal": decimal, "lineterminator": "\r\n"}
    accented().to_csv(tmp_path / "t.csv", **how)
    assert_same(tmp_path / "t.csv", accented())


@pytest.mark.parametrize(("sep", "decimal", "thousands"), [",.,", ";,.", ";, ", "\t.'"])
def test_thousands_separators(tmp_path, sep, decimal, thousands):
    table = accented()
    assert table["contacts"].max() > 1000
    table["contacts"] = table["contacts"].map(lambda n: f"{n:,}".replace(",", thousands))
    table.to_csv(tmp_path / "t.csv", sep=sep, decimal=decimal, index=False)
    assert_same(tmp_path / "t.csv", accented())


def test_a_title_and_empty_rows_are_dropped_and_counted(tmp_path):
    header, *rows = PATH.read_text().splitlines()
    lines = ["Trial export, 2004", "", header, *rows[:5], "", ",,,", *rows[5:], ""]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    trial = assert_same(tmp_path / "t.csv")
    assert "Dropped: rows above the header (1), empty rows (2)." in str(trial)


@pytest.mark.parametrize(
    ("arms", "outcomes"),
    [
        (("Placebo", "Vaccine"), ("no", "yes")),
        (("FALSE", "TRUE"), ("FALSE", "TRUE")),
        ((" control", "AIDSVAX "), ("N", " y")),
        (("0.0", "1.0"), ("Negative", "Positive")),
    ],
)
def test_case_spaces_and_words(arms, outcomes):
    table = clean()
    table["vaccine"] = table["vaccine"].map(dict(enumerate(arms)))
    table["infected"] = table["infected"].map(dict(enumerate(outcomes)))
    table["subtype"] = table["subtype"].str.lower()
    assert_same(table.rename(columns=lambda name: f" {name.upper()} "))


names = st.text("=+-@'\" ,;07NAé", min_size=1, max_size=4).map(str.strip).filter(bool)
intervals = st.tuples(st.floats(0.01, 2000), st.integers(0, 10**6))


@given(
    st.dictionaries(names, st.lists(intervals, min_size=1, max_size=3), min_size=1), st.randoms()
)
def test_any_trial_reads_back_as_written_and_in_any_order(tmp_path_factory, subjects, random):
    rows = [(s, k, *each) for s, own in subjects.items() for k, each in enumerate(own)]
    columns = ["subject", "interval", "days", "contacts"]
    trial = vestan.read_trial(pd.DataFrame(rows, columns=columns))
    trial.to_csv(path := tmp_path_factory.mktemp("any") / "t.csv")
    random.shuffle(rows)
    for again in (path, pd.DataFrame(rows, columns=columns)):
        assert checksum(vestan.read_trial(again)) == checksum(trial)
    assert set(trial.table["subject"]) == set(subjects)
