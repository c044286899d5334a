"""When each subject was at risk, and Kaplan and Meier's estimate from that.

Time is in days from the start of a subject's first interval, or else in challenges.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vestan.estimands.copies import Copies
from vestan.model.study import Study
from vestan.trial.trial import days_since_entry

_ROUND_DAYS = (7, 14, 28, 91, 182, 365, 730, 1826)
_MOST_LANDMARKS = 4
_ENTERED = 0.1  # the proportion of subjects who are at risk when the curves open


class KaplanMeier(NamedTuple):
    times: np.ndarray  # of the infections
    risks: np.ndarray  # from each of them on

    def evaluate(self, time: Any) -> Any:
        return np.r_[0, self.risks][np.searchsorted(self.times, time, "right")]


def clock(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each row, whether or not an infection counts in it.

    Rows that were dropped take no time, unless they came before the count began.
    """
    length = study.contacts.astype(float) if study.model.traits.challenges else study.days
    start = Copies.of_all(study).before(length)
    if study.model.from_day:
        dropped = pd.Series(days_since_entry(study.trial) - start).where(study.counted > 0)
        start += dropped.groupby(study.subject).transform("first").fillna(0).to_numpy()
    return start, length


def counted_clock(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The same of the part of each row in which an infection counts."""
    start, length = clock(study)
    return (start + length * (1 - study.counted)).round(6), length * study.counted


def follow_up(study: Study) -> pd.DataFrame:
    """A row per subject: the `arm`, whether `infected`, and the `time` of that or of censoring.

    They are at risk after their `entry`, which is 0 without --from-day. Both times are 0 for those
    in whom no infection could count. As trials do, this dates an infection midway between the last
    negative test and the positive one, unless the timing is by event. In a challenge study it is
    at the challenge before the positive test. One that is dated before the `opening` is `early`.
    """
    length, first = counted_clock(study)[1], study.first_interval[:-1]
    infected = np.bincount(study.subject, study.infected()) > 0
    share = 1 if study.model.traits.challenges or study.model.timing == "event" else 0.5
    at_risk = np.where(study.since_negative(), share * infected[study.subject], 1)
    followed = np.bincount(study.subject, length * at_risk)
    entry = np.where(followed > 0, _entries(study), 0)
    time = (entry + followed).round(6)
    own = {"time": time, "infected": infected, "entry": entry}
    return pd.DataFrame(
        {"arm": study.arm[first], **own, "early": infected & (time <= opening(study))}
    )


def opening(study: Study) -> float:
    """When the curves start: at the day of --from-day, or once enough have had a test since.

    A few subjects may have theirs a whole interval before the others. No curve can rest on them.
    """
    entries = _entries(study)
    return float(np.quantile(entries[np.isfinite(entries)], _ENTERED, method="lower"))


def _entries(study: Study) -> np.ndarray:
    start = np.where(study.counted > 0, counted_clock(study)[0], np.inf)
    return np.minimum.reduceat(start, study.first_interval[:-1])


def undated(study: Study, challenge: float) -> np.ndarray:
    """Per subject: whether their infection may have come either by that challenge or after it."""
    subjects = follow_up(study)
    negative = np.bincount(study.subject, study.contacts * ~study.since_negative())
    return (
        subjects["infected"] & (negative < challenge) & (challenge < subjects["time"])
    ).to_numpy()


def at_risk(subjects: pd.DataFrame, time: Any) -> Any:
    """How many of these rows of `follow_up` are at risk just before each time."""
    entered, left = (np.searchsorted(np.sort(subjects[each]), time) for each in ("entry", "time"))
    return entered - left


def kaplan_meier(subjects: pd.DataFrame) -> KaplanMeier:
    """From rows of `follow_up`. SciPy's has no late entry."""
    dated = subjects["time"][subjects["infected"] & ~subjects["early"]]
    times, events = np.unique(dated, return_counts=True)
    return KaplanMeier(times, 1 - np.cumprod(1 - events / at_risk(subjects, times)))


def landmarks(study: Study) -> list[float]:
    """A few round times. The last is about when a quarter of the uninfected are still followed."""
    subjects, (start, length) = follow_up(study), clock(study)
    if study.model.traits.challenges:
        last = max(subjects["time"].max(), 1)
        return sorted({1.0, float(math.ceil(last / 2)), float(last)})
    stayed, first = subjects["time"][~subjects["infected"] & (subjects["time"] > 0)], opening(study)
    end = stayed.quantile(0.75) if len(stayed) else (start + length).max()
    end = math.floor(end) if math.floor(end) > first else end
    least = (end - first) / (_MOST_LANDMARKS + 0.4)
    if study.model.timing != "event":  # Kaplan-Meier says nothing between two tests
        least = max(least, 0.9 * np.median(np.bincount(Copies.of_all(study).span, length)))
    unit = next((days for days in _ROUND_DAYS if days >= least), math.inf)
    found = [float(unit * k) for k in range(1, int(end // unit) + 1) if unit * (k - 0.5) > first]
    return found if found and end < 1.1 * found[-1] else [*found, float(end)]
