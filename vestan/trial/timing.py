"""When infections happened: whether a file dates them, and which count from a given day."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.trial.checking.cells import as_numbers
from vestan.trial.checking.concerns import arm_names
from vestan.trial.columns import Needs
from vestan.trial.reading.codes import folded

_ADAM = {"days": "aval", "day": "aval", "infected": "cnsr"}
_MUCH_SHORTER = 0.8  # event times are about half as long, or two thirds with staggered entry
_CLEAR = 0.01


def is_adam(text: pd.DataFrame, own_names: Mapping[str, str]) -> bool:
    """Whether this is a time-to-event table of CDISC's."""
    named = any(folded(own_names.get(name, "")) == own for name, own in _ADAM.items())
    return named and "subject" in text and text["subject"].is_unique


def cut_short(text: pd.DataFrame) -> float | None:
    """How long infected intervals are beside the others, if they are plainly much shorter.

    Between scheduled tests they would be longer, if anything, as a long interval has more risk.
    Each is set against the uninfected intervals that have the same place in a subject's follow-up.
    """
    if not {"subject", "interval", "days", "infected"} <= set(text):
        return None
    text = text.reset_index(drop=True)
    days, infected, interval = (as_numbers(text[c]) for c in ("days", "infected", "interval"))
    place = interval.groupby(text["subject"]).rank()
    relative = days / days.where(infected == 0).groupby(place).transform("mean")
    own, others = (relative[infected == status].dropna() for status in (1, 0))
    if not own.mean() < _MUCH_SHORTER:
        return None
    from scipy import stats  # which is slow to import, and few files need

    is_clear = stats.mannwhitneyu(own, others, alternative="less").pvalue < _CLEAR
    return float(own.mean()) if is_clear else None


def counted(table: pd.DataFrame, start: np.ndarray, needs: Needs) -> np.ndarray:
    """The share of each interval, at its end, in which an infection is known to follow `from_day`.

    Between two tests it has no date, so the count starts at the first test on or after that day.
    `table` is sorted by subject and interval, and `start` is in days since entry.
    """
    days = table["days"].to_numpy(float)
    if not needs.from_day:
        return np.ones(len(days))
    if needs.timing == "event":
        return np.clip((start + days - needs.from_day) / days, 0, 1)
    tested = table["infected"].notna().shift(fill_value=True)
    follows_test = (tested | ~table["subject"].duplicated()).to_numpy()
    last_test = start[follows_test][np.cumsum(follows_test) - 1]
    return (last_test >= needs.from_day - 1e-6).astype(float)


def counts_by_arm(table: pd.DataFrame, start: np.ndarray, needs: Needs) -> pd.DataFrame:
    """See `model.study.from_day_counts`."""
    counts, infected = counted(table, start, needs) > 0, table["infected"] == 1
    ends_before = start + table["days"] <= (needs.from_day or 0) + 1e-6
    rows = {
        "subjects": True,
        "at_risk": counts & table["infected"].notna(),
        "infections": infected & counts,
        "before": infected & ~counts & ends_before,
        "undated": infected & ~counts & ~ends_before,
    }
    subjects = pd.DataFrame(rows).groupby([arm_names(table).rename("arm"), table["subject"]]).any()
    return subjects.groupby("arm").sum().sort_index(key=lambda arms: arms != "control")
