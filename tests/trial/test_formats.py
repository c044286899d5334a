"""Each file format, and each way of writing text, gives the same trial as the clean file."""

import gzip
import shutil
import subprocess
import sys
import tempfile
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import vestan
from tests.trial.forms import PATH, assert_same, clean, refusal, small, with_dates
from vestan.trial.trial import checksum

ARMS = {"vaccine": {1: "Placebo", 2: "Vaccine"}, "infected": {1: "Yes", 2: "No"}}


def labelled():
    table = clean()
    return table.assign(vaccine=table["vaccine"] + 1, infected=2 - table["infected"])


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(PATH, "trial.csv")


def old_workbook(path, table=None, **shown):
    table = clean() if table is None else table
    sheet = (book := xlwt.Workbook()).add_sheet("Trial")
    for k, name in enumerate(table):
        style = xlwt.easyxf(num_format_str=shown.get(name, "General"))
        for row, value in enumerate([name, *table[name].tolist()]):
            sheet.write(row, k, value, style)
    book.save(path)


WRITERS = {
    "t.xls": old_workbook,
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


@pytest.mark.parametrize(
    "name", ["t.csv.gz", "t.xlsx", "t.xls", "t.dta", "labels.sav", "t.parquet"]
)
def test_a_file_that_was_cut_short_is_refused(tmp_path, run, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    result = run("check", path, "--model", "vax003")
    assert result.exit_code == 2 and "damaged or cut short" in result.stderr


@pytest.mark.parametrize("name", ["t.dta", "labels.sav", "t.xpt", "t.sas7bdat", "t.xls"])
def test_reading_needs_no_temporary_folder(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert_same(tmp_path / name)


def test_a_sound_file_that_cannot_be_read_is_not_called_damaged(tmp_path):
    zipped(path := tmp_path / "t.zip")
    content = bytearray(path.read_bytes())
    content[content.rindex(b"PK\x01\x02") + 10] = 9  # Deflate64, which Windows uses
    path.write_bytes(content)
    assert "vestan does not read" in refusal(path) and "damaged" not in refusal(path)


def test_an_old_workbook_has_dates_and_is_read_as_it_is_shown(tmp_path):
    table = with_dates().drop(columns="day").assign(date=lambda t: pd.to_datetime(t["date"]))
    old_workbook(tmp_path / "t.xls", table, date="DD/MM/YYYY", subject="000")
    expected = clean().assign(subject=lambda t: t["subject"].map("{:03}".format))
    assert_same(tmp_path / "t.xls", expected, drop_baseline=True)


def test_unused_columns_never_refuse_a_file(tmp_path):
    far = pd.Series([2**62] * 4).astype("datetime64[ms]")
    odd = small(far=far, lists=[[1], [], [2], [3]], nested=[{"a": 1}] * 4, raw=[b"\xff"] * 4)
    odd.to_parquet(tmp_path / "t.parquet")
    assert_same(tmp_path / "t.parquet", small())
    assert_same(odd, small())
    twice = pd.concat(
        [small(note="a", Date="x"), small(note="b\x01", date="y")[["note", "date"]]], axis=1
    )
    twice = pd.concat([twice.assign(subject=twice["subject"] + 2 * k) for k in range(9)])
    twice.to_csv(tmp_path / "t.csv", index=False)
    assert len(vestan.read_trial(tmp_path / "t.csv")) == 36
    model = vestan.Model.vax004(by="note")
    assert "more than one column named note" in refusal(tmp_path / "t.csv", model=model)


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


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_anything_else_may_be_in_an_r_workspace(tmp_path):
    clean().to_csv(tmp_path / "in.csv", index=False)
    script = """
        x <- read.csv("in.csv", na.strings = "")
        x$days <- as.difftime(x$days / 7, units = "weeks")
        x$vaccine <- structure(2 - x$vaccine, labels = c(Vaccine = 1, Placebo = 2),
                               class = "haven_labelled")
        x$contacts <- factor(x$contacts); x$subject <- as.character(x$subject)
        x$list <- as.list(x$subset); x$matrix <- cbind(x$subset, 1); x$raw <- as.raw(1)
        x$far <- as.Date(1e9, origin = "1970-01-01"); x$complex <- 1i; x$frame <- x[1:2]
        x$gone <- as.character(c(NA, seq_len(nrow(x) - 1))); x$time <- as.POSIXlt(Sys.time())
        model <- glm(infected ~ subset, binomial, x); curve <- loess(subset ~ as.numeric(days), x)
        Person <- setRefClass("Person", fields = list(a = "numeric")); person <- Person(a = 1)
        setClass("S", representation(a = "list")); s4 <- new("S"); steps <- ecdf(1:3)
        bytes <- serialize(1, NULL); base <- mean; package <- as.environment("package:stats")
        compiled <- compiler::cmpfun(function(a) function(b) a + b); link <- stdin()
        for (k in 1:1500) assign(paste0("v", k), k)
        save.image("all.RData"); saveRDS(list(model = model, data = x), "list.rds")
        saveRDS(x[1:9], "text.rds", ascii = TRUE); saveRDS(x, "cut.rds", compress = FALSE)
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    for name in ("all.RData", "list.rds", "text.rds"):
        assert_same(tmp_path / name)
    (tmp_path / "cut.rds").write_bytes((tmp_path / "cut.rds").read_bytes()[:9000])
    assert "damaged or cut short" in refusal(tmp_path / "cut.rds")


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


names = st.text("=+-@'\" ,;07NAé", min_size=1, max_size=4).map(str.strip)
names = names.filter(lambda name: name not in ("", '"', "''"))  # ditto marks are refused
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


def test_full_width_digits():
    assert_same(small(days="\uff13\uff10", subject=["\uff11", "1", "2", "2"]), small())
