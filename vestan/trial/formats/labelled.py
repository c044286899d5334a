"""The files of SAS, Stata and SPSS, with their value labels and their units of time."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.errors import InputError
from vestan.machine import user_path
from vestan.trial import limits
from vestan.trial.formats import clocks
from vestan.trial.formats.raw import Column, Raw, by_row, cell_text, chosen_table, from_columns
from vestan.trial.options import ReadOptions

_READERS = {
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "Stata": "read_dta",
    "SPSS": "read_sav",
}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_RECORD = 80  # bytes, in a transport file
_PLAIN_SAS_FORMATS = re.compile(r"\$?(|BESTD?|CHAR|COMMAX?|D|DOLLARX?|E|F|NUMX|PERCENTN?|Z)")


def read(content: bytes, path: Path, kind: str, options: ReadOptions) -> Raw:
    source, notes = str(path), [f"Read as a {kind} file."]
    if kind == "SAS transport":
        members = _members(content)
        content = members[chosen_table(list(members), options.sheet, source, "data sets")]
    frame, about = _parsed(content, source, kind, options.encoding)
    coded = None
    if kind != "SAS transport":  # whose reader has no such option
        coded = _parsed(content, source, kind, options.encoding, user_missing=True)[0]
    package, catalog = kind.split()[0], {}
    if package == "SAS" and (file := _catalog_file(path, options.catalog)):
        catalog = _catalog(file, options.encoding)
        notes.append(f"Value labels are from {file.name}.")
    columns = []
    for name in frame:
        shown = about.original_variable_types.get(name) or ""
        column = clocks.converted(name, frame[name], clocks.unit_of(package, shown))
        labels, unread = about.variable_value_labels.get(name, {}), ""
        if package == "SAS" and not clocks.unit_of(package, shown):
            labels = catalog.get(own := clocks.format_name(shown), {})
            if not (labels or _PLAIN_SAS_FORMATS.fullmatch(own)):
                unread = f"The labels of its SAS format {own} were not found. Add --catalog FILE."
        title = about.column_names_to_labels.get(name) or ""
        declared = None if coded is None else by_row(coded[name][frame[name].isna()])
        stored = column.stored.with_labels(
            labels, title=title, unread=unread, declared_missing=declared
        )
        columns.append(Column(name, column.values, stored))
    return from_columns(columns, source, notes)


def _parsed(
    content: bytes, source: str, kind: str, encoding: str | None, **more: bool
) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    def parse(**how: Any) -> Any:
        reader = getattr(pyreadstat, _READERS[kind])
        return reader(io.BytesIO(content), disable_datetime_conversion=True, **how, **more)

    about = parse(metadataonly=True, encoding=encoding or "latin1")[1]
    limits.require_shape(source, about.number_rows or 0, about.number_columns)
    most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(about.number_columns, 1)) + 1
    # The older formats do not say how their text is encoded, and a note may end in half a letter.
    *likely, last = [encoding] if encoding else [None, "windows-1252", "latin1"]
    for each in likely:
        with contextlib.suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
            return parse(row_limit=most, encoding=each)
    return parse(row_limit=most, encoding=last)


def _members(content: bytes) -> dict[str, bytes]:
    """Each data set of a transport library, as a library of its own."""
    headers = [found for found in _MEMBER.finditer(content) if found.start() % _RECORD == 0]
    starts = [found.start() for found in headers]
    members = {}
    for header, start, end in zip(headers, starts, [*starts[1:], len(content)], strict=False):
        at, width = start + 2 * _RECORD + 8, 32 if header[1] == b"V8" else 8
        name = content[at : at + width].decode("latin1").strip()
        members[name] = content[: starts[0]] + content[start:end]
    return members or {"": content}


def _catalog_file(path: Path, stated: str | None) -> Path | None:
    if stated is None:
        beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        return next(filter(Path.is_file, beside), None)
    for file in (user_path(stated), path.parent / stated):
        if file.is_file():
            return file
    raise InputError(f"--catalog is {stated}, but there is no such file.")


def _catalog(file: Path, encoding: str | None) -> dict[str, dict[str, str]]:
    """Value labels by the name of their format."""
    import pyreadstat

    try:
        formats = pyreadstat.read_sas7bcat(str(file), encoding=encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(f"Cannot read {file} as a catalogue of SAS formats: {error}.") from error
    return {
        clocks.format_name(name): {cell_text(code): label for code, label in labels.items()}
        for name, labels in formats.items()
    }
