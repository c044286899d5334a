"""Infections among the subjects of small groups, shown so that no participant's outcome is."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.display.table import Table, chance

FEWEST = 3  # subjects behind any count of infections or any estimate that is shown
WITHHELD = (
    f"So that no participant's outcome can be told, * stands for the infections among fewer than "
    f"{FEWEST} subjects, and for any that would give those by subtraction. A level of fewer than "
    f"{FEWEST} subjects shows no estimate."
)


def withheld(subjects: np.ndarray) -> np.ndarray:
    """Which of one arm's levels must not show their infections, given that the total is known."""
    hidden = (subjects > 0) & (subjects < FEWEST)
    others = np.flatnonzero(subjects >= FEWEST)
    if 0 < subjects[hidden].sum() < FEWEST and len(others):
        hidden[others[np.argmin(subjects[others])]] = True
    return hidden


def fractions(rows: pd.DataFrame, prefix: str) -> list[str]:
    """As in 12/300, from the columns `subjects` and `infections` with this prefix."""
    return [
        "" if pd.isna(n) else f"{'*' if pd.isna(cases) else f'{cases:,}'}/{n:,}"
        for cases, n in zip(rows[f"{prefix}infections"], rows[f"{prefix}subjects"], strict=True)
    ]


@dataclass(frozen=True, eq=False, repr=False)
class CountedTable(Table):
    """Each arm's infections and subjects are shown in one column, and written in two."""

    def shown(self) -> pd.DataFrame:
        rows, names = self.rows.copy(), {"heterogeneity_p": "p_value"}
        for column in [each for each in rows if each.endswith("subjects")]:
            prefix = column.removesuffix("subjects")
            rows[column] = fractions(rows, prefix)
            names[column] = prefix.rstrip("_") or "infected"
            del rows[f"{prefix}infections"]
        if "chance_higher" in rows:
            rows["chance_higher"] = rows["chance_higher"].map(chance, na_action="ignore")
        shown = Table.shown(dataclasses.replace(self, rows=rows.rename(columns=names)))
        return shown.rename(columns={"p-value": "heterogeneity p"})
