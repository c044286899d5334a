"""Everybody's follow-up, continued to a given day.

Where the trial shows all that matters of a subject at entry, everyone counts throughout. Otherwise
those who are still followed stand for those who are not, as in copies.py. After the last landmark,
the uninfected go on as in their last interval.
"""

import numpy as np
import pandas as pd

from vestan.estimands import observed
from vestan.estimands.prediction import columns
from vestan.estimands.prediction.cohort import Cohort
from vestan.model.regression.expressions import TIME
from vestan.model.regression.variables import changes_within_subjects
from vestan.model.study import Study
from vestan.trial.trial import days_since_entry

_STEPS, _MOST_INTERVALS = 12, 200
_LAST_RESORT = 1e-9  # the weight of a subject who counts only if nobody is followed


class Schedule:
    """Arrays have an entry per planned interval. `source` is the cohort's row that it repeats."""

    def __init__(self, study: Study, cohort: Cohort, day: float) -> None:
        rows, self.opening = cohort.rows, opening(study, cohort)
        start = since_entry = np.zeros(len(rows.days))
        if isinstance(rows, Study):
            start, since_entry = observed.clock(rows)[0], days_since_entry(rows.trial)
        first, last = rows.first_interval[:-1], rows.first_interval[1:] - 1
        length, usual = rows.days.copy(), _usual_length(study, day)
        if study.model.timing == "event" or usual == day:  # a last row was cut short
            length[last] = np.maximum(length[last], np.minimum(usual, day - start[last]))
        end = start[last] + length[last]
        count = last + 1 - first + np.ceil((day - end) / usual - 1e-9).clip(0).astype(int)
        subject = np.repeat(np.arange(len(count)), count)
        row = first[subject] + np.arange(len(subject)) - np.searchsorted(subject, subject)
        source = np.minimum(row, last[subject])
        added = row - source
        begins = np.where(added, end[subject] + (added - 1) * usual, start[source])
        kept = (begins < day) | (row == first[subject])
        self.subject, self.source, self.start = subject[kept], source[kept], begins[kept]
        self.length = np.where(added, usual, length[source])[kept]
        self.midpoint = (since_entry - start)[self.source] + self.start + self.length / 2
        self.first = np.searchsorted(self.subject, np.arange(len(count) + 1))

        self.is_weighted = _learnt_from_follow_up(cohort)
        self.times = np.array([self.opening, day])
        if self.is_weighted or study.model.strains:  # whose shares change from step to step
            step = usual / 2 ** np.round(np.log2(_STEPS * usual / (day - self.opening)))
            self.times = np.unique(np.clip(np.arange(0, day + step, step), self.opening, day))
        self._rows = rows

    def weights(self, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Subjects by steps: whether each counts, and the time by which they are known to have
        escaped. That has a first column more, for their entry."""
        study, middles = self._rows, (self.times[1:] + self.times[:-1]) / 2
        assert isinstance(study, Study)
        (start, length), own = observed.clock(study), observed.follow_up(study).iloc[subjects]
        entry, time, infected = (own[[c]].to_numpy() for c in ("entry", "time", "infected"))
        end = (start + length)[study.first_interval[subjects + 1] - 1, None]
        known = np.minimum(middles, end)
        if study.model.timing != "event":
            follows_test = np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)]
            last_test = start[follows_test][np.cumsum(follows_test) - 1]
            row = place(study.subject, start, subjects[:, None], known)
            known = np.where((middles >= end) & ~infected, time, last_test[row])
        goes_on = ~infected & (middles > observed.landmarks(study)[-1])
        counts = (middles >= entry) & ((middles < end) | goes_on)
        return np.where(counts, 1, _LAST_RESORT), np.hstack([entry, np.maximum(known, entry)])


def opening(study: Study, cohort: Cohort) -> float:
    return observed.opening(cohort.rows if isinstance(cohort.rows, Study) else study)


def place(subject: np.ndarray, start: np.ndarray, who: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The row of subject `who` that holds each time, or else their nearest. Rows are in order."""
    span = max(start.max(), time.max()) + 1
    row = np.searchsorted(subject * span + start, who * span + time, "right") - 1
    return np.maximum(row, np.searchsorted(subject, who))


def _usual_length(study: Study, day: float) -> float:
    """Of an interval. A trial with one each does not say how behaviour would change in the next."""
    whole = study.days[:-1][np.diff(study.subject) == 0]
    return max(float(np.median(whole)), day / _MOST_INTERVALS) if len(whole) else day


def _learnt_from_follow_up(cohort: Cohort) -> bool:
    """Whether an infection hides something of its subject's later exposure or covariates."""
    study = cohort.rows
    if not isinstance(study, Study):
        return False
    used = [name for name in columns.needed(study, by_day=True) if name != TIME]
    rates = pd.DataFrame()
    if not study.has_rates:
        if study.model.timing == "event":
            return True
        rates = pd.DataFrame(np.vstack(cohort.counts).T / study.days[:, None]).round(9)
    table = pd.concat([study.table[["subject", *used]], rates], axis=1)
    return changes_within_subjects(table, [*used, *rates])
