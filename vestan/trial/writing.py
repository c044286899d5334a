"""Writing tables as CSV so that a spreadsheet never runs a cell as a formula."""

from pathlib import Path

import pandas as pd

# Text that starts like a formula gets an apostrophe, and so does text that starts with one,
# so that removing one apostrophe always restores it. A plain number is harmless.
_RISKY = r"^(?![+-][0-9.]+(?:[eE][+-]?[0-9]+)?$)(?=[=+\-@\t\r'])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    _substitute(table, _RISKY, "'").to_csv(path, index=False, lineterminator="\n")


def restore_text(table: pd.DataFrame) -> pd.DataFrame:
    """Undo what write_csv() did to text."""
    return _substitute(table, "^'", "")


def _substitute(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    def change(cells: pd.Series) -> pd.Series:
        return cells.astype(object).replace(pattern, replacement, regex=True)

    text = {c: change(table[c]) for c in table if not pd.api.types.is_numeric_dtype(table[c])}
    names = change(table.columns.to_series())
    return table.assign(**text).set_axis(list(names), axis=1)
