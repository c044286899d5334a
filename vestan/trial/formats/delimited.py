"""Delimited text, in any usual encoding and with any usual separator."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Collection
from contextlib import suppress

import charset_normalizer

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats.raw import HEADER_WITHIN, Raw, from_rows, names_known

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]  # from the likeliest
# How we, and how Excel users, keep a cell from being run or changed.
_GUARDED = re.compile(r"""^'(?=[=+\-@\t\r'])|^="(.*)"$""")


def read(content: bytes, source: str, known: Collection[str], encoding: str | None = None) -> Raw:
    limits.require(source, max(map(content.count, (b"\n", b"\r"))) - 1, limits.MAX_ROWS, "rows")
    text, encoding = _decode(content, encoding, source)
    separator = _separator(text[:200_000], known, source)
    cells = text.count(separator)
    if separator == " ":
        cells //= 10  # most spaces only align the columns
        text = re.sub(r"(?m)^ +| +(?=\r|$)", "", text)
    limits.require(source, cells, limits.MAX_CELLS, "cells")
    reader = _reader(_with_stray_quotes_as_text(text, separator), separator, strict=True)
    rows, shared = {}, dict[str, str]()
    try:
        for row, found in enumerate(reader, 1):
            limits.require(source, len(found), limits.MAX_COLUMNS, "columns")
            if any(map(str.strip, found)):
                rows[row] = list(map(shared.setdefault, found, found))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: not valid CSV ({error}).") from error
    if changes := {c: _GUARDED.sub(r"\1", c) for c in shared if c[:1] in ("'", "=")}:
        rows = {row: [changes.get(cell, cell) for cell in found] for row, found in rows.items()}
    note = f"Read as {encoding} text separated by {_SEPARATORS[separator]}."
    raw = from_rows(rows, known, source, note, None if separator in ";\t" else ".")
    if "\n" in "".join(shared):
        _refuse_swallowed_rows(rows, separator, raw.table.shape[1], source)
    return raw


def _reader(text: str, separator: str, *, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _decode(content: bytes, stated: str | None, source: str) -> tuple[str, str]:
    encoding = stated or _encoding(content)
    with suppress(UnicodeError, LookupError):
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        head = text[:100_000]  # a stray control character in a note does not make it binary
        if len(re.findall(r"[\0-\x08]", head)) <= head.count("\n"):
            return text, encoding.upper().replace("_", "-").replace("CP", "Windows-")
    raise InputError(
        f"{source} is not {stated or 'UTF-8, UTF-16 or Windows-1252'} text, nor in another format "
        "that vestan reads: Excel, SAS, Stata, SPSS, Parquet or R. If it is text, name its "
        "encoding, as in --encoding cp1250."
    )


def _encoding(content: bytes) -> str:
    """The library's best match is the best as prose, and takes some UTF-8 tables for cp1252."""
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=100, preemptive_behaviour=False
    )
    found = [match.encoding for match in matches if re.match(r"[^\0\r\n]*[\r\n](?!\0)", str(match))]
    return min(found, key=_ENCODINGS.index, default="utf_8")


def _with_stray_quotes_as_text(text: str, separator: str) -> str:
    """A ditto mark would open a quoted cell, which swallows the rows up to the next.

    A cell that really spans lines leaves at least one of them too short to be a row.
    """
    if '"' not in text:
        return text
    lines = io.StringIO(text, newline="").readlines()
    unpaired = [k for k, line in enumerate(lines) if line.count('"') % 2]
    if not unpaired:
        return text
    gap = re.escape(separator)
    cell = re.compile(rf'(?:^|(?<={gap}))(?:( *"(?:[^"]|"")*" *)(?={gap}|[\r\n]|$)|[^{gap}\r\n]*)')
    width = statistics.mode(len(cell.findall(line)) for line in lines[:200] if line.strip())
    if width < 3 or any(len(cell.findall(lines[k])) != width for k in unpaired):
        return text

    def quoted(found: re.Match[str]) -> str:
        return found[1] or '"{}"'.format(found[0].replace('"', '""'))

    for k in unpaired:
        lines[k] = cell.sub(quoted, lines[k])
    return "".join(lines)


def _refuse_swallowed_rows(
    rows: dict[int, list[str]], separator: str, width: int, source: str
) -> None:
    for row, cells in rows.items() if separator != " " and width > 3 else ():
        later_lines = [line for cell in cells for line in cell.split("\n")[1:]]
        if any(
            line.count(separator) == width - 1 and re.search(r"\d", line) for line in later_lines
        ):
            raise InputError(
                f"{source}, row {row}: a quotation mark opens a cell that runs on over other "
                "rows. Remove the mark, or close it."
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
