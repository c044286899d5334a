"""Files as spreadsheets, Stata and R really save them."""

import io
import re
import time
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import vestan
from tests.trial.forms import INPUTS, assert_same, refusal, small


def table_of(source, **options):
    return vestan.read_trial(source, **options).table


def workbook(path, table, change):
    table.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    change(book.active)
    book.save(path)
    return path


def edit_sheet(path, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))


@pytest.mark.parametrize("order", [None, "day-first", "month-first"])
def test_dates_that_a_spreadsheet_half_converted(order):
    message = refusal(INPUTS / "half_converted_dates.xlsx", drop_baseline=True, dates=order)
    assert "column date: mixes stored dates" in message and "'15/06/2002'" in message


def test_dates_in_two_sound_forms_are_read():
    clean = pd.read_csv(INPUTS / "half_converted_dates_clean.csv")
    iso = pd.to_datetime(clean["date"], dayfirst=True).dt.strftime("%Y-%m-%d")
    mixed = clean.assign(date=clean["date"].where(clean["subject"] % 2 == 0, iso))
    assert_same(mixed, vestan.read_trial(clean, drop_baseline=True), drop_baseline=True)


def test_single_precision_in_stata():
    assert table_of(INPUTS / "float_shares.dta")["subset"].tolist() == [4, 5, 7, 10, 4, 5]
    bmi = table_of(INPUTS / "float_codes.dta", missing=99.9)["bmi"]
    assert bmi.tolist() == ["22.1", "", "25.3", "30.2", "", "21"]
    assert len(table_of(INPUTS / "float_codes.dta", where={"dose": 0.1})) == 4


WRITERS = {
    "parquet": lambda table, path: table.to_parquet(path),
    "sav": lambda table, path: pyreadstat.write_sav(table.astype(float), path),
    "xpt": lambda table, path: pyreadstat.write_xport(table.astype(float), path),
    "xlsx": lambda table, path: table.astype(float).to_excel(path, index=False),
    "csv": lambda table, path: table.to_csv(path, index=False, float_format="%.8g"),
}


@pytest.mark.parametrize("kind", ["frame", *WRITERS])
def test_single_precision_in_any_format(tmp_path, kind):
    share, bmi = np.float32([[0.35, 0.45, 0.65, 0.95], [22.1, 99.9, 25, 99.9]])
    source = small(contacts=10, share=share, bmi=bmi).drop(columns="subset")
    if kind in WRITERS:
        WRITERS[kind](source, source := tmp_path / f"t.{kind}")
    table = table_of(source, missing=99.9)
    assert table["subset"].tolist() == [4, 5, 7, 10]
    assert (table["bmi"] == "").tolist() == [False, True, False, True]


def test_double_precision_is_kept():
    values = [1 / 3, 0.1 + 0.2, 1234567.125, 2**-10]
    assert table_of(small(x=values))["x"].astype(float).tolist() == values


def test_ditto_marks():
    table = table_of(INPUTS / "ditto_marks.tsv")
    assert table["note"].tolist() == ["left", '"', "x", "y", '"', "z"]
    assert 'row 1 (subject ", interval 2): found' in refusal(small(subject=["b", '"', "a", "a"]))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("written", "read"),
    [
        (['"', "a", "b", "c"], None),
        (['"late', "a", 'tall 6"', "c"], None),
        (['"two\nlines"', "a", '"say ""no"""', "c"], ["two\nlines", "a", 'say "no"', "c"]),
    ],
)
def test_stray_quotes_are_text(tmp_path, separator, written, read):
    rows = [["subject", "note", "days", "contacts"]]
    rows += [[str(k), note, "30", "2"] for k, note in enumerate(written)]
    (tmp_path / "t").write_text("\n".join(map(separator.join, rows)))
    assert table_of(tmp_path / "t")["note"].tolist() == (read or written)


def test_ditto_marks_beside_a_cell_of_two_lines_lose_no_row(tmp_path):
    text = 'subject,days,contacts,note\n1,9,1,"a\nb"\n2,9,1,"\n3,9,1,x\n4,9,1,"\n'
    (tmp_path / "t").write_text(text)
    assert "row 3: a quotation mark opens a cell" in refusal(tmp_path / "t")


def test_a_formula_with_no_saved_value(run):
    result = run("check", INPUTS / "uncalculated.xlsx", "--prevalence", 0.06, "--untested-visits")
    assert result.exit_code == 2 and "cell G4 holds a formula with no saved" in result.stderr


@pytest.mark.parametrize(
    ("saved", "read"), [(b"><f>1</f><v>1</v>", 1), (b' t="str"><f>1</f><v></v>', np.nan)]
)
def test_a_formula_with_a_saved_value(tmp_path, saved, read):
    path = workbook(tmp_path / "t.xlsx", small(), lambda sheet: sheet.cell(3, 7, "=1"))
    edit_sheet(path, rb'fullCalcOnLoad="1"', b"")
    edit_sheet(path, rb"><f>1</f><v ?(/>|></v>)", saved)
    np.testing.assert_equal(table_of(path)["infected"][1], read)


def test_formulas_that_were_all_saved_as_zero(tmp_path):
    path = workbook(tmp_path / "t.xlsx", small(), lambda sheet: sheet.cell(3, 7, "=1"))
    edit_sheet(path, rb"<v ?(/>|></v>)", b"<v>0</v>")
    assert "cell G3 holds a formula" in refusal(path)


def test_a_percent_sign_that_does_not_scale():
    assert table_of(INPUTS / "literal_percent.xlsx")["subset"].tolist() == [5, 2, 0, 10, 3, 1]


@pytest.mark.parametrize(("value", "shown"), [(50, '0.0" %"'), (0.5, "0%_);(0%)"), (0.5, "0%")])
def test_formats_of_a_percentage(tmp_path, value, shown):
    def change(sheet):
        for cell in sheet["G"][1:]:
            cell.number_format = shown

    table = small(contacts=10, percent=value).drop(columns="subset")
    assert set(table_of(workbook(tmp_path / "t.xlsx", table, change))["subset"]) == {5}


def test_strict_open_xml():
    table = table_of(INPUTS / "strict.xlsx")
    assert (len(table), table["days"].sum(), table["infected"].sum()) == (6, 1080, 2)


def test_a_formatted_empty_cell_in_the_last_column(tmp_path):
    def change(sheet):
        sheet["XFD2"].number_format = "0.00"

    assert_same(workbook(tmp_path / "t.xlsx", small(), change), small())


def test_a_footnote():
    expected = vestan.read_trial(pd.read_csv(INPUTS / "footnote.csv", comment="*"))
    assert "notes below the table (1)" in str(assert_same(INPUTS / "footnote.csv", expected))


@pytest.mark.parametrize(
    "note", ["Source: logs, 2004", "(4 rows)", "Notes:\n1 Self-reported,,,,,,"]
)
def test_other_footnotes(tmp_path, note):
    (tmp_path / "t").write_text(small().to_csv(index=False) + note)
    assert_same(tmp_path / "t", small())


@pytest.mark.parametrize(("names", "last"), [("{}", "3"), ("P{}", "P3,1"), ("Ape {}", "Ape 3,1")])
def test_a_row_that_was_cut_short_is_no_footnote(tmp_path, names, last):
    table = small(subject=[names.format(k) for k in (1, 1, 2, 2)])
    (tmp_path / "t").write_text(table.to_csv(index=False) + last)
    assert "row 6" in refusal(tmp_path / "t")


def test_vectors_that_arrow_gave_to_r():
    table = table_of(INPUTS / "arrow.rds")
    assert table["subject"].tolist() == [f"s{k}" for k in range(1, 7)]
    assert table["infected"].tolist() == [0, 0, 1, 0, 0, 1]


def test_the_encoding_of_an_r_file():
    assert set(table_of(INPUTS / "cp1250.rds", encoding="cp1250")["site"]) == {"Łódź", "Plzeň"}


@pytest.mark.parametrize("zone", ["Europe/London", "UTC", "America/New_York", "Asia/Tokyo"])
def test_r_times_with_no_zone(monkeypatch, zone):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        try:
            days = table_of(INPUTS / "local_time.rds", drop_baseline=True)["days"].tolist()
        finally:
            patch.undo()
            time.tzset()
    assert days == [181, 184, 181, 184]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("sites", [("Åre", "ÉÈ"), ("€5 ±", "µg"), ("Zürich", "a"), ("≥5", "Åre")])
def test_short_files_are_decoded(tmp_path, encoding, sites):
    content = small(site=sites * 2).to_csv(index=False).encode(encoding, "replace")
    (tmp_path / "t").write_bytes(content)
    expected = [site.encode(encoding, "replace").decode(encoding) for site in sites]
    assert table_of(tmp_path / "t")["site"].tolist() == expected * 2
