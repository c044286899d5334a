"""A table as its file holds it: every cell as text."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vestan.errors import InputError

HEADER_WITHIN = 50  # rows


@dataclass(frozen=True, eq=False)
class Raw:
    """The index is the row that a user would look for."""

    table: pd.DataFrame
    notes: list[str]
    labels: Mapping[str, dict[str, str]] = field(default_factory=dict)  # by column, then code
    decimal: str | None = "."  # the mark that the format implies
    dropped: Mapping[str, int] = field(default_factory=dict)


def cell_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame's cells as text, with missing values empty and whole numbers undotted."""
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()

    def column(values: pd.Series) -> np.ndarray:
        if pd.api.types.is_timedelta64_dtype(values):
            values = values / pd.Timedelta(days=1)
        try:
            codes, distinct = pd.factorize(values)  # missing values get the code -1
        except TypeError:  # cells that are lists
            codes, distinct = pd.factorize(values.astype(str))
        return np.array([*map(cell_text, distinct.tolist()), ""], dtype=object)[codes]

    cells = {k: column(frame.iloc[:, k]) for k in range(frame.shape[1])}
    return pd.DataFrame(cells, index=frame.index, dtype=object).set_axis(frame.columns, axis=1)


def names_known(cells: Collection[str], known: Collection[str]) -> int:
    """How many different cells look like the names of a trial's columns."""
    words = {" ".join(cell.replace("_", " ").split()).casefold() for cell in cells}
    words |= {cell.strip().casefold() for cell in cells}
    words |= {re.sub(r"[\s.]*\d+$", "", word) for word in words}
    return sum(word in known for word in words)


def from_rows(
    rows: dict[int, list[str]], known: Collection[str], source: str
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The table under its header, from rows that are not empty. Also counts the rows above it."""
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
    return table, {"rows above the header": len(above)} if above else {}
