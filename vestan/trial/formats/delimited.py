"""Delimited text, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats.raw import HEADER_WITHIN, Raw, from_rows, names_known

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# How we, and how Excel users, keep a cell from being run or changed.
_GUARDED = re.compile(r"""^'(?=[=+\-@\t\r'])|^="(.*)"$""")


def read(content: bytes, source: str, known: Collection[str], encoding: str | None = None) -> Raw:
    limits.require(source, max(map(content.count, (b"\n", b"\r"))) - 1, limits.MAX_ROWS, "rows")
    cells = max(map(content.count, (b",", b";", b"\t", b"|")))
    limits.require(source, cells, 2 * limits.MAX_CELLS, "cells")
    text, encoding = _decode(content, encoding, source)
    separator = _separator(text[:200_000], known, source)
    limits.require(
        source, text.count(separator) // (1 + 9 * (separator == " ")), limits.MAX_CELLS, "cells"
    )
    if separator == " ":
        text = re.sub(r"(?m)^ +| +(?=\r|$)", "", text)
    reader = _reader(text, separator, strict=True)
    rows, shared, blank = {}, dict[str, str](), []
    try:
        for row, found in enumerate(reader, 1):
            limits.require(source, len(found), limits.MAX_COLUMNS, "columns")
            if any(map(str.strip, found)):
                rows[row] = list(map(shared.setdefault, found, found))
            else:
                blank.append(row)
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: not valid CSV ({error}).") from error
    if changes := {c: _GUARDED.sub(r"\1", c) for c in shared if c[:1] in ("'", "=")}:
        rows = {row: [changes.get(cell, cell) for cell in found] for row, found in rows.items()}
    table, dropped = from_rows(rows, known, source)
    if among := sum(table.index[0] < row < table.index[-1] for row in blank if len(table)):
        dropped["empty rows"] = int(among)
    note = f"Read as {encoding} text separated by {_SEPARATORS[separator]}."
    decimal = {",": ".", " ": ".", "|": "."}.get(separator)
    return Raw(table, [note], decimal=decimal, dropped=dropped)


def _reader(text: str, separator: str, *, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _decode(content: bytes, stated: str | None, source: str) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:200]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    candidates = [stated or marked] if stated or marked else ["utf-8", "cp1252", "latin-1"]
    for encoding in filter(None, candidates):
        try:
            text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        except (UnicodeError, LookupError):
            continue
        head_of_text = text[:100_000]  # a stray control character in a note does not make it binary
        if len(re.findall(r"[\0-\x08]", head_of_text)) <= head_of_text.count("\n"):
            return text, encoding.upper().replace("CP", "Windows-")
    raise InputError(
        f"{source} is not {stated or marked or 'delimited'} text, nor in another format that "
        "vestan reads: Excel, SAS, Stata, SPSS, Parquet or R."
    )


def _separator(head: str, known: Collection[str], source: str) -> str:
    """The one that shows a header, or else gives the most rows of equal width."""
    if stated := re.match(r'"?sep=([,;\t|])', head):
        return stated[1]

    def merit(separator: str) -> tuple[int, int]:
        try:
            found = list(itertools.islice(_reader(head, separator, strict=False), HEADER_WITHIN))
        except csv.Error:
            return 0, 0
        widths = [len(cells) for cells in found if len(cells) > 1]
        names = max((names_known(cells, known) for cells in found if len(cells) > 1), default=0)
        return min(names, 2), max(map(widths.count, widths), default=0)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    if any(merits[each][0] == 2 for each in ",;\t|"):
        del merits[" "]
    best = max(merits, key=lambda separator: merits[separator])
    if merits[best] == (0, 0) and head.strip():
        raise InputError(
            f"{source} has one column, {head.split()[0][:80]!r}. Separate columns by commas, "
            "semicolons or tabs."
        )
    return best
