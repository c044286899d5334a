"""Collecting everything that is wrong with a table, to report it all at once."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial.reading.codes import UNUSABLE, find_column

_ROWS_SHOWN = 5


class Problems:
    def __init__(self, text: pd.DataFrame, source: str, own_names: Mapping[str, str]) -> None:
        self._text, self._source, self._own_names = text, source, own_names
        self._found: list[str] = []

    @property
    def any(self) -> bool:
        return bool(self._found)

    def add(self, message: str) -> None:
        self._found.append(message)

    def column(self, column: str, message: str) -> None:
        self.add(f"{self._heading(column)}: {message}")

    def rows(
        self, bad: pd.Series, column: str, rule: str, detail: Callable[[int], str] | None = None
    ) -> None:
        """Record the rows where `bad` is true. `bad` is indexed by position in the table."""
        positions = np.sort(bad.index[bad.to_numpy(bool)])
        if len(positions) == 0 or self.unusable(column):
            return
        lines = [f"{self._heading(column)}: {rule}"]
        for position in positions[:_ROWS_SHOWN]:
            found = detail(position) if detail else f"found {self.cell(position, column)}"
            lines.append(f"    {self._place(position)}: {found}")
        if len(positions) > _ROWS_SHOWN:
            lines.append(f"    and {len(positions) - _ROWS_SHOWN:,} more")
        self._found.append("\n".join(lines))

    def unusable(self, column: str) -> bool:
        """Record why a column that is now needed could not be read, if it could not."""
        found = find_column(self._text, column)
        cells = self._text[found].unique() if found else []
        reason = next((cell for cell in cells if cell.startswith(UNUSABLE)), None)
        if (
            reason
            and (message := f"{self._heading(column)}: {reason[len(UNUSABLE) :]}")
            not in self._found
        ):
            self._found.append(message)
        return reason is not None

    def cell(self, position: int, column: str) -> str:
        value = self._text[find_column(self._text, column)].iloc[position].strip()
        return repr(value[:40]) if value else "an empty cell"

    def row(self, position: int) -> str:
        return f"row {self._text.index[position]}"

    def raise_if_any(self) -> None:
        if self._found:
            count = f"{len(self._found)} problems" if len(self._found) > 1 else "a problem"
            raise InputError("\n  ".join([f"{self._source} has {count}:", *self._found]))

    def _heading(self, column: str) -> str:
        own = self._own_names.get(column)
        return f"column {own} ({column})" if own else f"column {column}"

    def _place(self, position: int) -> str:
        cells = self._text.iloc[position]
        known = [f"{c} {cells[c][:40]}" for c in ("subject", "interval") if cells.get(c, "")]
        return self.row(position) + (f" ({', '.join(known)})" if known else "")
