"""Excel's xlsx."""

import io
import itertools
import warnings
from collections.abc import Collection
from typing import Any

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats.raw import HEADER_WITHIN, Raw, cell_text, from_rows, names_known


def read(content: bytes, source: str, known: Collection[str], sheet: str | None) -> Raw:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {each.title: each for each in book.worksheets}
        for each in sheets.values():
            each.reset_dimensions()  # some programs state them wrongly, which would cut the table
        chosen = sheet or _only_trial(sheets, known, source)
        if chosen not in sheets:
            raise InputError(f"{source} has no sheet {chosen!r}. It has: {', '.join(sheets)}.")
        rows, cells = {}, 0
        for number, row in enumerate(sheets[chosen].iter_rows(), 1):
            cells += len(row)
            limits.require(source, cells, limits.MAX_CELLS, "cells")
            limits.require(source, number, 1_048_576, "rows")
            if any(map(str.strip, texts := [_text(cell) for cell in row])):
                rows[number] = texts
    limits.require_shape(source, len(rows), max(map(len, rows.values()), default=0))
    width = max(map(len, rows.values()), default=0)
    rows = {number: texts + [""] * (width - len(texts)) for number, texts in rows.items()}
    table, dropped = from_rows(rows, known, source)
    if len(table) and (gaps := table.index[-1] - table.index[0] + 1 - len(table)):
        dropped["empty rows"] = int(gaps)
    return Raw(table, [f"Read as Excel, sheet {chosen!r}."], dropped=dropped)


def _text(cell: Any) -> str:
    """What the sheet shows, where its format changes the meaning: 007 or 50%."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown = cell.number_format or ""
        if shown.endswith("%"):
            return f"{100 * value:.12g}%"
        if len(shown) > 1 and not shown.strip("0") and value == int(value):
            return f"{int(value):0{len(shown)}}"
    return cell_text(value)


def _only_trial(sheets: dict[str, Any], known: Collection[str], source: str) -> str:
    def has_header(sheet: Any) -> bool:
        top = itertools.islice(sheet.iter_rows(values_only=True), HEADER_WITHIN)
        return any(names_known([cell_text(value) for value in row], known) > 2 for row in top)

    likely = [name for name, sheet in sheets.items() if has_header(sheet)]
    likely = likely or [name for name, sheet in sheets.items() if next(sheet.iter_rows(), None)]
    if len(likely) > 1:
        raise InputError(
            f"{source} has the sheets {', '.join(map(repr, likely))}. Choose one with --sheet."
        )
    return (likely or list(sheets))[0]
