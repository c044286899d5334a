"""Excel's xlsx, and the older xls."""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from datetime import timedelta
from typing import Any

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats.raw import (
    HEADER_WITHIN,
    Raw,
    cell_text,
    chosen_table,
    from_rows,
    names_known,
)
from vestan.trial.reading.codes import unusable

Sheets = dict[str, Callable[[], Iterator[list[str]]]]  # by name, a way to go through its rows
# Excel's "Strict Open XML" differs in the names of its namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number's format


def read(content: bytes, source: str, known: Collection[str], sheet: str | None) -> Raw:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        sheets = _xlsx(content) if content.startswith(b"PK") else _xls(content, source)
        names = list(sheets) if sheet else _likely_trials(sheets, known)
        chosen = chosen_table(names, sheet or None, source, "sheets")
        rows, cells = {}, 0
        for number, texts in enumerate(sheets[chosen](), 1):
            while texts and not texts[-1].strip():  # cells that only have a format
                texts.pop()
            cells += len(texts)
            limits.require(source, cells, limits.MAX_CELLS, "cells")
            limits.require(source, number, 1_048_576, "rows")
            if any(map(str.strip, texts)):
                rows[number] = texts
    width = max(map(len, rows.values()), default=0)
    limits.require_shape(source, len(rows), width)
    rows = {number: texts + [""] * (width - len(texts)) for number, texts in rows.items()}
    return from_rows(rows, known, source, f"Read as Excel, sheet {chosen!r}.", ".")


def _xlsx(content: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if _STRICT.search(parts.get("xl/workbook.xml", b"")):
        content = _transitional(parts)
    has_formulas = any(re.search(rb"[<:]f[ >/]", parts[n]) for n in parts if "worksheets/" in n)
    never_opened = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")

    @functools.cache
    def book(*, values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)

    def cells(name: str, *, values: bool = True) -> Iterator[tuple[Any, ...]]:
        sheet = book(values=values)[name]
        sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table
        return sheet.iter_rows()

    @functools.cache
    def uncalculated(name: str) -> set[tuple[int, int]]:
        """Programs other than a spreadsheet save a formula with no value, or all of them as 0."""
        flat = itertools.chain.from_iterable
        pairs = zip(flat(cells(name, values=False)), flat(cells(name)), strict=True)
        saved = [value for formula, value in pairs if formula.data_type == "f"]
        if never_opened and not any(cell.value for cell in saved):
            return {(cell.row, cell.column) for cell in saved}
        return {(c.row, c.column) for c in saved if c.value is None and c.data_type != "str"}

    def text(cell: Any, unsaved: Collection[tuple[int, int]]) -> str:
        if unsaved and (getattr(cell, "row", 0), getattr(cell, "column", 0)) in unsaved:
            return unusable(
                f"cell {cell.coordinate} holds a formula with no saved value. Open the workbook "
                "in a spreadsheet program, recalculate it and save it"
            )
        return "" if cell.value is None else _text(cell.value, cell.number_format or "")

    def rows(name: str) -> Iterator[list[str]]:
        unsaved = uncalculated(name) if has_formulas else ()
        return ([text(cell, unsaved) for cell in row] for row in cells(name))

    return {s.title: functools.partial(rows, s.title) for s in book(values=True).worksheets}


def _transitional(parts: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(
                name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", part)
            )
    return packed.getvalue()


def _xls(content: bytes, source: str) -> Sheets:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{source} is locked with a password. Save a copy without one.")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        shown = style.format_str or "" if style else ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype != xlrd.XL_CELL_DATE:
            return _text(cell.value, shown)
        try:
            if shown.lower().startswith(("[h", "[m]", "[s")):  # elapsed time
                return cell_text(timedelta(days=cell.value))
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        except OverflowError:
            return "#VALUE!"

    def rows(sheet: Any) -> Iterator[list[str]]:
        return (list(map(text, row)) for row in sheet.get_rows())

    return {sheet.name: functools.partial(rows, sheet) for sheet in book.sheets()}


def _text(value: object, shown: str) -> str:
    """What the sheet shows, where its format changes the meaning: 007 or 50%."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in shown:
            scale = 100 if "%" in _LITERAL.sub("", shown) else 1
            return f"{scale * value:.12g}%"
        if len(shown) > 1 and not shown.strip("0") and value == int(value):
            return f"{int(value):0{len(shown)}}"
    return cell_text(value)


def _likely_trials(sheets: Sheets, known: Collection[str]) -> list[str]:
    tops = {name: list(itertools.islice(rows(), HEADER_WITHIN)) for name, rows in sheets.items()}
    headed = [name for name in tops if any(names_known(row, known) > 2 for row in tops[name])]
    return headed or [name for name in tops if tops[name]] or list(sheets)[:1]
