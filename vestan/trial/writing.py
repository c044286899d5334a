"""Writing tables as CSV so that a spreadsheet never runs a cell as a formula."""

import contextlib
import re
import secrets
from pathlib import Path

import pandas as pd

from vestan.errors import InputError
from vestan.trial.columns import SIMULATED

# Text that starts like a formula gets an apostrophe, and so does text that starts with one,
# so that removing one apostrophe always restores it. A plain number is harmless.
_RISKY = r"^(?![+-][0-9.]+(?:[eE][+-]?[0-9]+)?$)(?=[=+\-@\t\r'])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the whole file or nothing."""
    draft = path.with_name(f".{path.name}-{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _substitute(table, _RISKY, "'").to_csv(draft, index=False, lineterminator="\n")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_replaceable(path: Path, *, overwrite: bool) -> None:
    """Refuse to replace a file that may hold real data. A simulated trial can be made again."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Name a CSV file to write.")
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            header = file.readline(1000).decode(errors="replace").strip()
        if header and SIMULATED not in header.split(","):
            raise InputError(f"{path} exists. Name another file, or use --overwrite.")


def read_back(path: Path) -> pd.DataFrame:
    """The text that write_csv() was given, with nothing interpreted."""
    table = pd.read_csv(path, dtype=object, na_filter=False)
    table.index += 2
    return _substitute(table, r"^'(?=[=+\-@\t\r'])", "")


def _substitute(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    compiled = re.compile(pattern)

    def change(cells: pd.Series) -> pd.Series:
        texts = (cell for cell in cells.unique() if isinstance(cell, str))
        changed = {t: new for t in texts if (new := compiled.sub(replacement, t)) != t}
        return cells.astype(object).map(lambda cell: changed.get(cell, cell)) if changed else cells

    text = {c: change(table[c]) for c in table if not pd.api.types.is_numeric_dtype(table[c])}
    names = change(table.columns.to_series())
    return pd.DataFrame({c: text.get(c, table[c]) for c in table}).set_axis(list(names), axis=1)
