"""A table as its file holds it: every cell as text."""

import importlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.reading.codes import folded, normalised, unusable

HEADER_WITHIN = 50  # rows
_PROSE = re.compile(r"^[*#\u2020\u2021]|:$|^notes?$|[^\W\d]\S*\s+\S|\s[^\W\d]", re.IGNORECASE)


class Stored(NamedTuple):
    """What a file says of a column, besides its cells."""

    labels: Mapping[str, str] = {}  # by code
    levels: tuple[str, ...] = ()  # of a factor
    ordered: bool = False  # whether the levels are a scale
    in_days: bool = False  # lengths of time, which were converted from their stored unit
    dates: Mapping[str, str] = {}  # the first day of each numbered week, month or quarter
    title: str = ""
    unread: str = ""  # why labels that the column may have were not read
    # By row, the codes of the cells that are empty because the file declares those codes missing.
    # None in a format whose codes of that kind cannot be read.
    declared_missing: Mapping[int, str] | None = {}

    def with_labels(self, labels: Mapping[Any, Any], **more: Any) -> "Stored":
        texts = {normalised(cell_text(k)): normalised(cell_text(v)) for k, v in labels.items()}
        return self._replace(labels={k: label for k, label in texts.items() if label}, **more)


class Column(NamedTuple):
    name: str
    values: pd.Series
    stored: Stored = Stored()


@dataclass(frozen=True, eq=False)
class Raw:
    """The index is the row that a user would look for."""

    table: pd.DataFrame
    notes: list[str]
    stored: Sequence[Stored] = ()  # for each column, in the formats that have types
    decimal: str | None = "."  # the mark that the format implies
    dropped: Mapping[str, int] = field(default_factory=dict)


def cell_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, timedelta | np.timedelta64):
        value = pd.Timedelta(value) / pd.Timedelta(days=1)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, float) and _was_single(value):
        return str(np.float32(value))
    if isinstance(value, pd.Period):
        return value.asfreq("D", "start").strftime("%Y-%m-%d")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def _was_single(number: float) -> bool:
    """As 99.9000015258789 was: 99.9 in single precision, widened by whatever read or wrote it."""
    return abs(number) < 2**24 and float(np.float32(number)) == number and len(str(number)) > 12


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame's cells as text, with missing values empty and whole numbers undotted."""

    def column(values: pd.Series) -> np.ndarray:
        try:
            codes, distinct = pd.factorize(values)  # missing values get the code -1
        except (TypeError, NotImplementedError):  # cells that are lists
            codes, distinct = pd.factorize(np.array(list(map(str, values)), dtype=object))
        return np.array([*map(cell_text, distinct.tolist()), ""], dtype=object)[codes]

    cells = {k: column(frame.iloc[:, k]) for k in range(frame.shape[1])}
    return pd.DataFrame(cells, index=frame.index, dtype=object).set_axis(frame.columns, axis=1)


def by_row(codes: pd.Series) -> dict[int, str]:
    """Those that are not missing, by their rows as `from_columns` numbers them."""
    return {row + 1: normalised(cell_text(code)) for row, code in codes.dropna().items()}


def stored_in(values: pd.Series) -> Stored:
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = tuple(map(cell_text, values.cat.categories))
        return Stored(levels=levels, ordered=bool(values.cat.ordered))
    return Stored(in_days=pd.api.types.infer_dtype(values).startswith("timedelta"))


def from_frame(frame: pd.DataFrame, source: str) -> Raw:
    limits.require_shape(source, *frame.shape)
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return Raw(as_text(frame), [], [stored_in(values) for _, values in frame.items()])


def from_columns(columns: Sequence[Column], source: str, notes: list[str]) -> Raw:
    frame = pd.DataFrame({k: each.values for k, each in enumerate(columns)})
    limits.require_shape(source, *frame.shape)
    frame = frame.set_axis([each.name for each in columns], axis=1)
    table = as_text(frame).set_axis(range(1, len(frame) + 1))
    return Raw(table, notes, [each.stored for each in columns])


def unreadable(name: str, reason: str, rows: int) -> Column:
    return Column(name, pd.Series([unusable(reason)] * rows, dtype=object))


def chosen_table(names: Sequence[str], stated: str | None, source: str, what: str) -> str:
    """The one that --sheet names, or the only one."""
    if stated is not None and stated in names:
        return stated
    found = [name for name in names if stated is None or folded(name) == folded(stated)]
    if len(found) != 1:
        listed = ", ".join(map(repr, names))
        raise InputError(f"{source} has the {what} {listed}. Choose one with --sheet.")
    return found[0]


def extra(module: str, name: str, source: str) -> ModuleType:
    """Import what one of vestan's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {source} needs {package}, from vestan's extra {name!r}: pip install {package}"
        ) from None


def names_known(cells: Collection[str], known: Collection[str]) -> int:
    """How many different cells look like the names of a trial's columns."""
    words = {" ".join(cell.replace("_", " ").split()).casefold() for cell in cells}
    words |= {cell.strip().casefold() for cell in cells}
    words |= {re.sub(r"[\s.]*\d+$", "", word) for word in words}
    return sum(word in known for word in words)


def from_rows(
    rows: dict[int, list[str]], known: Collection[str], source: str, note: str, decimal: str | None
) -> Raw:
    """The table under its header, from the rows that are not empty, by their numbers."""
    if not rows:
        raise InputError(f"{source} is empty.")
    top = list(rows)[:HEADER_WITHIN]
    filled = {row: sum(bool(cell.strip()) for cell in rows[row]) for row in top}
    wide_enough = [row for row in top if 2 * filled[row] > max(filled.values())]
    first = max(wide_enough, key=lambda row: (names_known(rows[row], known), -row))
    above = top[: top.index(first)]
    for row in above:  # a sort can move the header down among the data
        if filled[row] >= filled[first] - 1 and sum(c[:1].isdigit() for c in rows[row]) > 2:
            raise InputError(f"{source}: row {row} looks like data, but the header is row {first}.")
    header = rows[first]
    body = {row: cells for row, cells in rows.items() if row > first}
    below = _footnotes(body, filled[first])
    for row in below:
        del body[row]
    if (
        body
        and all(len(c) == len(header) + 1 for c in body.values())
        and any(cells[-1].strip() for cells in body.values())
    ):
        header = ["", *header]  # R's write.table() gives its row names no heading
    width = needed = len(header)
    while needed and header[needed - 1].strip().lower() in ("", "subtype"):
        needed -= 1  # some programs leave out the empty cells at the end of a row
    for row, cells in body.items():
        if len(cells) != width:
            if len(cells) < needed or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{source}, row {row}: {len(cells)} cells, but the header has {width}."
                )
            body[row] = (cells + [""] * width)[:width]
    table = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    dropped = {
        "rows above the header": len(above),
        "notes below the table": len(below),
        "empty rows": max(body) - min(body) + 1 - len(body) if body else 0,
    }
    return Raw(table, [note], decimal=decimal, dropped={k: n for k, n in dropped.items() if n})


def _footnotes(body: dict[int, list[str]], width: int) -> list[int]:
    """The last rows, if they are prose. A row that was cut short must still be refused."""
    notes: list[int] = []
    for row in reversed(body):
        first, *rest = [cell.strip() for cell in body[row] if cell.strip()]
        if not _PROSE.search(first) or len(rest) >= width / 2:
            break
        notes.append(row)
    starts = {re.sub(r"\d+", "0", cells[0]) for row, cells in body.items() if row not in notes}
    like_data = any(re.sub(r"\d+", "0", body[row][0]) in starts - {""} for row in notes)
    return [] if like_data else notes
