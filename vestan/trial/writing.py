"""Writing tables as CSV so that a spreadsheet never runs a cell as a formula."""

import re
from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd

from vestan.disk import drafts
from vestan.disk.manifest import Manifest
from vestan.errors import InputError
from vestan.trial.columns import SIMULATED

_TABLE, _SIMULATION = "table", "simulation"  # kinds of file in a folder's manifest

# Text that starts like a formula gets an apostrophe, and so does text that starts with one,
# so that removing one apostrophe always restores it. A plain number is harmless.
_RISKY = r"^(?![+-][0-9.]+(?:[eE][+-]?[0-9]+)?$)(?=[=+\-@\t\r'])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the whole file or nothing. It replaces only an unchanged table that vestan wrote."""
    if drafts.is_draft(path):
        _substitute(table, _RISKY, "'").to_csv(path, index=False, lineterminator="\n")
        return
    simulated = SIMULATED in table and bool((table[SIMULATED] == "1").all())
    with replacing(path, simulated=simulated) as scratch:
        write_csv(table, scratch / path.name)


def replacing(
    path: Path, *, simulated: bool, overwrite: bool = False
) -> AbstractContextManager[Path]:
    """Yield a scratch folder in which to write the one file of this name, or refuse at once.

    A simulation replaces a table only with `overwrite`, since that may hold real data.
    """

    def moves(listed: Manifest, _files: object = None) -> drafts.Moves:
        if path.is_dir():
            raise InputError(f"{path} is not a file. Name a CSV file to write.")
        if objection := listed.objection(path.name, _TABLE, _SIMULATION):
            raise InputError(
                f"{path} {objection}, so vestan will not replace it. Name another file, or move "
                "that one."
            )
        if simulated and not overwrite and listed.objection(path.name, _SIMULATION):
            raise InputError(
                f"{path} holds data that were not simulated. Name another file, or use "
                "vestan simulate --overwrite."
            )
        return drafts.Moves(_SIMULATION if simulated else _TABLE, {path.name: path.name})

    with drafts.writing_errors(path.parent):
        moves(Manifest(path.parent))
    return drafts.drafting(path.parent, moves)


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
