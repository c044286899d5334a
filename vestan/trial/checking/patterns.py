"""Patterns that counts do not have by nature: multiples of a step, and heaps on round numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vestan.trial.columns import DAYS_IN

_WINDOWS = (7, 30, 1, 2, 3, 10, 14, 28, 60, 90, 91, 180, 182)  # days. Of equals, the first wins
_WEEKS_IN_A_MONTH = (30 / 7, 4.3, 4.33, DAYS_IN["months"] / 7)
_LARGEST_FACTOR = 366
_MOST = 0.95  # of the counts must be multiples, which leaves room for a few that were edited
_FEWEST_VALUES = 6  # more than a question has categories
_OVERWHELMING, _CLEAR = 1e-12, 1e-6  # chances of so many multiples among ordinary counts
HEAPS_FROM = 8  # so that each multiple of 5 is the middle of five counts
_HEAPED = 1 / 3  # where 1/5 is expected


class Multiplied(NamedTuple):
    window: float  # days
    by: str  # in words


def multiplied(table: pd.DataFrame, column: str) -> Multiplied | None:
    """Whether nearly every count is a whole number times days / window, or times a constant."""
    rows = table[table[column] > 0].drop_duplicates(["subject", column])
    if rows[column].nunique() < _FEWEST_VALUES:
        return None
    pairs = rows.groupby([column, "days"]).size()
    counts, days = (pairs.index.get_level_values(k).to_numpy(float) for k in range(2))
    usual = float(table["days"].median())
    steps = {Multiplied(w, f"days / {w}"): days / w for w in _WINDOWS}
    steps[Multiplied(30, "the interval's length in months")] = days / DAYS_IN["months"]
    commonest = rows[column].value_counts().index[:3].to_numpy()
    factors = [f for f in range(2, _LARGEST_FACTOR + 1) if (commonest % f == 0).any()]
    for factor in (*factors, *_WEEKS_IN_A_MONTH):
        steps[Multiplied(_likely_window(usual / factor), f"{factor:.3g}")] = 0 * days + factor
    evidence = {found: _evidence(counts, step, pairs.to_numpy()) for found, step in steps.items()}
    best = max(evidence, key=evidence.__getitem__)
    only_rounded = best.by in ("5", "10") and best.window not in _WINDOWS
    return best if evidence[best] and not only_rounded else None


def heaped(table: pd.DataFrame, column: str) -> float | None:
    """The share of the larger counts that are multiples of 5, if that is clearly too many."""
    rows = table[table[column] >= HEAPS_FROM]
    counts = rows.drop_duplicates(["subject", column])[column]
    on_heaps = counts[counts % 5 == 0]
    if on_heaps.nunique() < 3 or len(on_heaps) < _HEAPED * len(counts):
        return None
    clear = special.bdtrc(len(on_heaps) - 1, len(counts), 1 / 5) < _CLEAR
    return float((rows[column] % 5 == 0).mean()) if clear else None


def _evidence(counts: np.ndarray, step: np.ndarray, times: np.ndarray) -> float:
    """Minus the log chance of the multiples found, or 0 unless they are overwhelming.

    An ordinary count is a multiple by chance once in `step`, so a step under 2 tells nothing.
    """
    counts, step, times = (each[step >= 2] for each in (counts, step, times))
    whole = np.maximum(np.round(counts / step), 1)
    off = counts - whole * step
    exact = abs(off) < 1e-6
    nearest, down, up = abs(off) < 0.5 + 1e-6, abs(off + 0.5) < 0.5, abs(off - 0.5) < 0.5
    fits = max(nearest, exact | down, exact | up, key=lambda each: times @ each)
    if times @ fits < _MOST * times.sum() or len(np.unique(whole[fits])) < _FEWEST_VALUES:
        return 0.0
    chance = special.bdtrc(times @ fits - 1, times.sum(), np.average(1 / step, weights=times))
    return float((times * fits) @ np.log(step)) if chance < _OVERWHELMING else 0.0


def _likely_window(days: float) -> float:
    """Four weeks make a month, and 13 a quarter, only roughly."""
    nearest = min(_WINDOWS, key=lambda window: abs(np.log(window / days)))
    return nearest if abs(np.log(nearest / days)) < 0.1 else float(f"{days:.2g}")
