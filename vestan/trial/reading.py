"""From a file or a DataFrame to a table of text, indexed by the row a user would look for."""

import csv
import io
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from vestan.errors import InputError
from vestan.trial.columns import STANDARD


def read_csv(path: Path) -> pd.DataFrame:
    """Every cell as text. The index is the row as a spreadsheet numbers it."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        row = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: not UTF-8 text. Save it as CSV UTF-8.") from error
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    try:
        rows = {row: cells for row, cells in enumerate(reader, 1) if any(map(str.strip, cells))}
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: not valid CSV ({error}).") from error
    if not rows:
        raise InputError(f"{path} is empty.")
    header = rows.pop(next(iter(rows)))
    if len(header) == 1:
        raise InputError(f"{path} has one column, {header[0][:80]!r}. Separate columns by commas.")
    for row, cells in rows.items():
        if len(cells) != len(header):
            raise InputError(
                f"{path}, row {row}: {len(cells)} cells, but the header has {len(header)}."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame's cells as text, with missing values empty and whole numbers undotted."""

    def cell(value: object) -> str:
        if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
            return str(int(value))
        return str(value)

    def column(values: pd.Series) -> pd.Series:
        codes, distinct = pd.factorize(values)  # missing values get the code -1
        return pd.Series([*map(cell, distinct.tolist()), ""], dtype=object).iloc[codes]

    cells = {k: column(frame.iloc[:, k]).to_numpy() for k in range(frame.shape[1])}
    return pd.DataFrame(cells, index=frame.index, dtype=object).set_axis(frame.columns, axis=1)


def name_columns(table: pd.DataFrame, own_names: Mapping[str, str], source: str) -> pd.DataFrame:
    """Give the user's columns their standard names. `own_names` maps standard to own."""
    names = [str(name).strip() or f"column {k + 1}" for k, name in enumerate(table.columns)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} has more than one column named {', '.join(repeated)}.")
    table = table.set_axis(names, axis=1)
    for standard, own in own_names.items():
        if standard not in STANDARD:
            raise InputError(
                f"{standard!r} is not a standard column. They are: {', '.join(STANDARD)}."
            )
        if own not in names:
            raise InputError(
                f"{source} has no column {own!r} to use as {standard}. "
                f"Its columns are: {', '.join(names)}."
            )
    mapped = {standard: table[own] for standard, own in own_names.items()}
    return table.drop(columns=list(own_names.values())).assign(**mapped)
