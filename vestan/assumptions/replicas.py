"""The trial beside many copies simulated from its fit, all recorded alike.

Arrays are trials by intervals. The real trial is the first row.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vestan.assumptions.recording import Recorded, recorded
from vestan.model.components import behaviour, markers, people
from vestan.model.components.reports import Counts, noise_of
from vestan.model.components.transmission import by_strain, joined
from vestan.model.regression.markers import UNKNOWN
from vestan.model.regression.predictors import Predictors
from vestan.model.study import Study

SURE = 30.0  # a hazard beyond which infection is certain
_ALIKE = 0.1  # the coefficient of variation below which rates of contact are all but equal

# For each type: its rates and shares, or with exact reports its contacts and their subset.
Exposure = Sequence[tuple[np.ndarray, np.ndarray]]


class OfType(NamedTuple):
    reports: Recorded
    rate: np.ndarray | None  # the truth, in the copies only


@dataclass(frozen=True, eq=False)
class Replicas:
    study: Study  # with the intervals that the infected would have gone on to, and no markers
    values: Mapping[str, float]
    by_type: list[OfType]
    hazard: np.ndarray  # the truth, in the copies only
    followed: np.ndarray  # uninfected in that trial, when the interval starts to count
    whole: np.ndarray  # reported in that trial, and not cut short by an infection

    def before(self, terms: np.ndarray) -> np.ndarray:
        """The sum over a subject's earlier intervals."""
        return sum_before(self.study, terms)

    def previous(self, terms: np.ndarray) -> np.ndarray:
        """That of the interval before, and zero in a subject's first."""
        return np.roll(terms, 1, axis=-1) * (np.diff(self.study.subject, prepend=-1) == 0)

    @property
    def time(self) -> np.ndarray:
        """Of each interval's middle, as a share of a full follow-up."""
        return (self.before(self.study.days) + self.study.days / 2) / full_follow_up(self.study)


def full_follow_up(study: Study) -> float:
    """Its usual length, in days."""
    return float(np.quantile(np.bincount(study.subject, study.days), 0.95))


def are_stopped(study: Study) -> bool:
    """Whether counts are of random contacts up to an infection, and not just the days at risk."""
    rate = study.contacts / study.days
    return study.model.timing == "event" and bool(rate.std() > _ALIKE * rate.mean())


def sum_before(study: Study, terms: np.ndarray) -> np.ndarray:
    running = np.cumsum(terms, axis=-1) - terms
    return running - running[..., study.first_interval[study.subject]]


def span_starts(study: Study) -> np.ndarray:
    """The first interval of each run that ends in a test or at the end of follow-up."""
    return np.union1d(study.first_interval[:-1], np.flatnonzero(study.tested[:-1]) + 1)


def hazards(
    rows: Predictors,
    values: Mapping[str, float],
    exposure: Exposure,
    subjects: people.People | None = None,
) -> np.ndarray:
    """Of each interval, over all types and strains."""
    found = np.zeros(1)
    for index, own in zip(rows.levels.types, exposure, strict=True):
        risk = joined(by_strain(rows, values, index, subjects))
        escape = risk.log_escape if rows.model.reports == "exact" else risk.log_escape_thinned
        found = found - escape(own[0], own[1], rows.days)
    return np.minimum(found, SURE)


def without_markers(study: Study) -> Study:
    """Who was measured may depend on the outcome, so no prediction of that can use the values."""
    return dataclasses.replace(study, markers=np.broadcast_to(UNKNOWN, study.markers.shape))


def repeated(rows: Predictors, count: int) -> Predictors:
    copy, row = np.divmod(np.arange(count * len(rows.days)), len(rows.days))
    return rows.taken(row, rows.subject[row] + rows.n_subjects * copy)


def simulate(study: Study, values: Mapping[str, float], rng: np.random.Generator) -> Replicas:
    rows = _planned_rows(study, rng)
    study, n = _with_rows(without_markers(study), rows), len(rows)
    is_real = np.diff(rows, prepend=-1) > 0
    count = int(np.clip(60_000 // n, np.clip(1_000_000 // n, 8, 20), 400))
    copies = markers.drawn(repeated(study, count), values, rng)
    subjects = people.draw(copies, values, rng) if study.model.outcome else None
    drawn = behaviour.draw(copies, values, rng, quick=True) if study.has_rates else []
    by_type, reports = [], []
    for k, (index, own) in enumerate(zip(study.levels.types, study.by_type, strict=True)):
        counts = Counts(np.tile(own.contacts, count), np.tile(own.subset, count))
        if drawn:
            counts = noise_of(copies, values, index)["report"].draw(drawn[k], rng)
        reports.append(counts)
        contacts, subset = (
            np.vstack([real, simulated.reshape(count, n)])
            for real, simulated in zip((own.contacts, own.subset), counts, strict=True)
        )
        rate = drawn[k].rate.reshape(count, n) if drawn else None
        by_type.append(OfType(recorded(study, k, contacts, subset), rate))
    hazard, early = np.zeros((2, count, n))
    if study.model.outcome:
        hazard = hazards(copies, values, drawn or reports, subjects).reshape(count, n)
    if study.model.from_day and drawn:
        early = _uncounted(study, copies, values, drawn, is_real)
    starts = span_starts(study)
    borne = sum_before(study, early + hazard)[:, np.repeat(starts, np.diff(starts, append=n))]
    left = rng.standard_exponential((count, study.n_subjects))[:, study.subject] - borne
    whole = np.vstack([is_real, left > 0])
    if study.model.timing == "event":
        whole = np.vstack([is_real & ~_is_positive(study), left > early + hazard])
    return Replicas(study, values, by_type, hazard, np.vstack([is_real, left > early]), whole)


def _is_positive(study: Study) -> np.ndarray:
    """Whether an interval ends in an infection, even one that does not count."""
    if not study.model.outcome:
        return study.infected()
    return study.table["infected"].eq(1).fillna(False).to_numpy(bool)[study.row]


def _uncounted(
    study: Study,
    copies: Predictors,
    values: Mapping[str, float],
    exposure: Exposure,
    is_real: np.ndarray,
) -> np.ndarray:
    """The hazard before --from-day. The model has none, but it removes the most exposed.

    So it follows the exposure, and is scaled to give each arm as many infections as it had.
    """
    before = dataclasses.replace(copies, counted=1 - copies.counted)
    hazard = hazards(before, values, exposure).reshape(-1, len(study.days))
    real, first = _is_positive(study) & ~study.infected() & is_real, study.first_interval[:-1]
    for arm in np.unique(study.arm):
        own, scale = np.add.reduceat(hazard, first, axis=1)[:, study.arm[first] == arm], 1.0
        for _ in range(5):
            expected = -np.expm1(-scale * own).sum() / len(own)
            scale *= real[study.arm == arm].sum() / (expected + 1e-12)
        hazard[:, study.arm == arm] *= scale
    return hazard


def _planned_rows(study: Study, rng: np.random.Generator) -> np.ndarray:
    """Each interval, with an infected subject's last repeated until they would have left.

    Otherwise a copy would be cut short by the real infections as well as its own. That is harmless
    with exact reports, where only the copies' risks are used.
    """
    lengths, last = np.diff(study.first_interval), study.first_interval[1:] - 1
    infected, times = _is_positive(study)[last], np.ones(len(study.days), int)
    if study.has_rates:
        left, ended = (
            np.bincount(lengths[each], minlength=lengths.max() + 1)
            for each in (~infected, infected)
        )
        could_leave = np.cumsum((left + ended)[::-1])[::-1] - ended
        # Minus the log of the Kaplan-Meier curve of staying, with infection as the censoring.
        leaving = np.cumsum(-np.log1p(-left / (could_leave + 1e-9)))
        own = lengths[infected]
        planned = np.searchsorted(leaving, leaving[own - 1] + rng.standard_exponential(len(own)))
        times[last[infected]] += planned.clip(own, lengths.max()) - own
    return np.repeat(np.arange(len(times)), times)


def _with_rows(study: Study, rows: np.ndarray) -> Study:
    def taken(owner: Any, **more: Any) -> Any:
        arrays = {k: v[rows] for k, v in vars(owner).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(owner, **arrays, **more)

    return taken(study, by_type=[taken(each) for each in study.by_type])
