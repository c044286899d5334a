"""A study's cells, one for each interval and type of contact, and what was counted in each."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from vestan.errors import InputError
from vestan.model.components.reports import ABSENT
from vestan.model.study import Study
from vestan.trial import ranges
from vestan.trial.limits import MAX_COUNT


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays end in an axis of cells: every interval of the first type, and then of the next."""

    interval: np.ndarray
    type: np.ndarray
    group: np.ndarray  # each type has its own
    n_groups: int
    # The report, as in Reports.
    contacts: np.ndarray
    subset: np.ndarray
    bounds: np.ndarray  # cells by bounds
    inexact: np.ndarray
    ranged: np.ndarray  # inexact, and more than a count or nothing at all
    # The report, the true count and a second report, as far as the model has them.
    counts: np.ndarray
    days: np.ndarray  # the interval's, and then those that each count covers
    # Their subsets are binomials of one share, so they act as one, times a constant.
    total: np.ndarray
    part: np.ndarray
    log_coefficients: np.ndarray

    @property
    def report_days(self) -> np.ndarray:
        return self.days[1]

    @property
    def largest_count(self) -> int:
        """The largest count that a cell names, also as the end of a range."""
        return int(
            max(self.contacts.max(), self.total.max(), (self.bounds[:, 1] % MAX_COUNT).max())
        )


def log_choose(total: np.ndarray, part: np.ndarray) -> np.ndarray:
    return -special.betaln(part + 1, total - part + 1) - np.log1p(total)


@functools.lru_cache(maxsize=2)
def cells_of(study: Study) -> Cells:
    model, n_types, n = study.model, len(study.by_type), len(study.days)
    contacts, subset, bounds, inexact = (
        np.concatenate([getattr(each, name) for each in study.by_type])
        for name in ("contacts", "subset", "bounds", "inexact")
    )
    known = bounds[:, 0] == bounds[:, 1]
    has_subset = np.repeat([each in study.levels.with_subset for each in study.levels.types], n)
    any_subset = ranges.subset_is_missing(bounds) | ~has_subset
    ranged = inexact & ~(any_subset & (known | ranges.count_is_missing(bounds)))
    counts: list[Any] = [(np.where(known, contacts, ABSENT), np.where(inexact, ABSENT, subset))]
    others = ["true", "second"][: 2 if model.second_report else model.validation]
    counts += [np.hstack([getattr(each, name) for each in study.by_type]) for name in others]
    wholes, parts = np.transpose(counts, (1, 0, 2))
    if len(rows := np.flatnonzero(ranged & (wholes[1:] != ABSENT).any(axis=0)) % n):
        subject, interval = study.table[["subject", "interval"]].iloc[rows[0]]
        raise InputError(
            f"{study.trial.source}: subject {subject}, interval {interval:g} has a subset but no "
            "contacts, which cannot go with a true count or a second report. Leave its subset "
            "empty too."
        )
    totals, parts = np.where((parts == ABSENT) | ~has_subset, 0, [wholes, parts])
    days = [study.days, study.report_days, study.days, study.report_days][: 1 + len(counts)]
    contact_type = np.repeat(np.arange(n_types), n)
    return Cells(
        interval=np.tile(np.arange(n), n_types),
        type=contact_type,
        group=contact_type * len(study.groups) + np.tile(study.group, n_types),
        n_groups=n_types * len(study.groups),
        contacts=contacts,
        subset=subset,
        bounds=bounds,
        inexact=inexact,
        ranged=ranged,
        counts=wholes,
        days=np.tile(days, n_types),
        total=totals.sum(axis=0),
        part=parts.sum(axis=0),
        log_coefficients=log_choose(totals, parts).sum(axis=0),
    )
