"""Coarsening simulated and real reports alike, so that ranges and gaps cause no false alarm."""

from typing import Any, NamedTuple

import numpy as np

from vestan.model.components.reports import Reports
from vestan.model.spec.needs import scheme_of
from vestan.model.study import Study
from vestan.trial import ranges
from vestan.trial.categories import PARTS
from vestan.trial.columns import of_type
from vestan.trial.limits import MAX_COUNT

_STRAY = 0.05  # a range that holds less of the reports within it is read as its middle


class Recorded(NamedTuple):
    """Not a number where nothing is known."""

    contacts: np.ndarray
    share: np.ndarray


def recorded(study: Study, number: int, contacts: np.ndarray, subset: np.ndarray) -> Recorded:
    """Of the type with that `number`. A real range comes in as any counts that it allows."""
    own, index = study.by_type[number], study.levels.types[number]
    share = np.where(contacts > 0, subset / np.maximum(contacts, 1), np.nan)
    if not own.inexact.any():
        return Recorded(contacts.astype(float), share)
    scheme, (low, high, least_subset) = scheme_of(study.model), own.bounds[:, :3].T
    by_frequency, by_sharing = (
        study.model.categories == "ranges" and of_type(column, *index) in study.trial.table
        for column in ("frequency", "sharing")
    )
    # A missing count is open too, from its subset upwards.
    is_open, floor = high == MAX_COUNT, np.maximum(least_subset // PARTS, 1)
    no_count = is_open & (low < low[is_open & (low > floor)].min(initial=MAX_COUNT))
    no_share = no_count | ranges.subset_is_missing(own.bounds)
    bands: list[Any]
    if by_frequency:
        weekly, daily = scheme.first_counts(study.window)
        bands = [(1, weekly - 1), (weekly, daily - 1), (daily, MAX_COUNT)]
    else:
        bands = _bands(own, no_count)
    coarse, banded = contacts.astype(float), np.zeros(contacts.shape, bool)
    for least, most in bands:
        inside = (contacts >= least) & (contacts <= most)
        middle = np.where(most < MAX_COUNT, np.sqrt(least * (most + 0.0)), 1.5 * least)
        coarse, banded = np.where(inside, middle, coarse), banded | inside
    if by_sharing:
        a, b = (part / PARTS for part in scheme.sharing_parts)
        between = (share > 0) & (share < 1)
        middle = np.select([share < a, share <= b], [a / 2, (a + b) / 2], (1 + b) / 2)
        share = np.where(between, middle, share)
    else:
        no_share = no_share | (own.inexact & ~banded[0]) | banded
    return Recorded(np.where(no_count, np.nan, coarse), np.where(no_share, np.nan, share))


def _bands(own: Reports, no_count: np.ndarray) -> list[tuple[int, int]]:
    """The ranges in which this trial records counts, with those that overlap joined."""
    low, high = own.bounds[~no_count, :2].T
    found: list[tuple[int, int]] = []
    for (least, most), times in zip(
        *np.unique(np.column_stack([low, high])[low < high], axis=0, return_counts=True),
        strict=True,
    ):
        if times < _STRAY * np.sum((low >= least) & (high <= most)):
            continue
        if found and least <= found[-1][1]:
            found[-1] = (found[-1][0], max(most, found[-1][1]))
        else:
            found.append((least, most))
    return found
