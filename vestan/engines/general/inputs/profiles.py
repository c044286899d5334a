"""Subjects with the same data share a profile, whose likelihood is computed once."""

import functools
from dataclasses import dataclass

import numpy as np

from vestan.engines.general.inputs.cells import cells_of
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study


@dataclass(frozen=True, eq=False)
class Profiles:
    subject: np.ndarray  # an example of each
    of_subject: np.ndarray
    cell: np.ndarray  # among all Cells: each profile's, by type and then by interval
    first_cell: np.ndarray  # positions in `cell`, and then its length


def runs(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths laid end to end: each item's run, and its position in that."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


@functools.lru_cache(maxsize=2)
def profiles_of(study: Study, *, merged: bool) -> Profiles:
    """Without `merged`, every subject has their own, in order."""
    first, n_types = study.first_interval, len(study.by_type)
    subject = of_subject = np.arange(study.n_subjects)
    if merged:
        kind, seen = _kinds_of_interval(study), dict[bytes, int]()
        example = [
            seen.setdefault(kind[first[i] : first[i + 1]].tobytes(), i) for i in range(len(subject))
        ]
        # By group and then by contacts, so that the kernel finds like reports in its cache.
        level = np.bincount(study.subject, np.log1p(study.contacts)) / np.diff(first)
        subject = np.array(list(seen.values()))
        subject = subject[np.lexsort((-level[subject], study.group[first[subject]]))]
        place = np.empty(study.n_subjects, dtype=np.int64)
        place[subject] = np.arange(len(subject))
        of_subject = place[example]
    lengths = np.diff(first)[subject]
    profile, position = runs(n_types * lengths)
    contact_type, step = np.divmod(position, lengths[profile])
    cell = contact_type * len(study.days) + first[subject][profile] + step
    return Profiles(subject, of_subject, cell, np.r_[0, np.cumsum(n_types * lengths)])


def _kinds_of_interval(study: Study) -> np.ndarray:
    """Equal for intervals that are alike in all that the likelihood reads."""
    cells, n = cells_of(study), len(study.days)
    reported = np.vstack(
        [cells.bounds.T, cells.counts, cells.total, cells.part, cells.log_coefficients]
    )
    parts = [study.outcome, study.tested, study.group, study.counted, study.arm, study.risk_inputs]
    parts += [study.rate_covariates, study.prevalence, reported.reshape(-1, n).T]
    parts += [np.hstack([each.true.subset[:, None] for each in study.by_type])]
    if study.has_rates or study.model.background or study.model.timing == "event":
        parts += [study.days, study.report_days]
    return distinct_rows(np.column_stack(parts))[1]
