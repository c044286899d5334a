"""The trial beside many copies simulated from its fit, all recorded alike.

Arrays are trials by intervals. The real trial is the first row.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vestan.assumptions.recording import Recorded, recorded
from vestan.model.components import behaviour, people
from vestan.model.components.reports import Counts, noise_of
from vestan.model.components.transmission import by_strain, joined
from vestan.model.regression.predictors import Predictors
from vestan.model.study import Study

SURE = 30.0  # a hazard beyond which infection is certain


class OfType(NamedTuple):
    reports: Recorded
    rate: np.ndarray | None  # the truth, in the copies only


@dataclass(frozen=True, eq=False)
class Replicas:
    study: Study  # with the intervals that the infected would have gone on to
    values: Mapping[str, float]
    by_type: list[OfType]
    hazard: np.ndarray  # the truth, in the copies only
    followed: np.ndarray  # up to the test that finds an infection in that trial

    def before(self, terms: np.ndarray) -> np.ndarray:
        """The sum over a subject's earlier intervals."""
        return sum_before(self.study, terms)

    def previous(self, terms: np.ndarray) -> np.ndarray:
        """That of the interval before, and zero in a subject's first."""
        return np.roll(terms, 1, axis=-1) * (np.diff(self.study.subject, prepend=-1) == 0)

    @property
    def time(self) -> np.ndarray:
        """Of each interval's middle, as a share of the usual length of a full follow-up."""
        days = self.study.days
        longest = np.quantile(np.bincount(self.study.subject, days), 0.95)
        return (self.before(days) + days / 2) / longest


def sum_before(study: Study, terms: np.ndarray) -> np.ndarray:
    running = np.cumsum(terms, axis=-1) - terms
    return running - running[..., study.first_interval[study.subject]]


def span_starts(study: Study) -> np.ndarray:
    """The first interval of each run that ends in a test or at the end of follow-up."""
    return np.union1d(study.first_interval[:-1], np.flatnonzero(study.tested[:-1]) + 1)


def simulate(study: Study, values: Mapping[str, float], rng: np.random.Generator) -> Replicas:
    rows = _planned_rows(study, rng)
    study, n = _with_rows(study, rows), len(rows)
    count = int(np.clip(60_000 // n, np.clip(1_000_000 // n, 8, 20), 400))
    copies = _repeated(study, count)
    subjects = people.draw(copies, values, rng) if study.model.outcome else None
    drawn = behaviour.draw(copies, values, rng, quick=True) if study.has_rates else []
    by_type, total = [], np.zeros(count * n)
    for k, (index, own) in enumerate(zip(study.levels.types, study.by_type, strict=True)):
        counts = Counts(np.tile(own.contacts, count), np.tile(own.subset, count))
        if drawn:
            counts = noise_of(copies, values, index)["report"].draw(drawn[k], rng)
        if study.model.outcome:
            risk = joined(by_strain(copies, values, index, subjects))
            if drawn:
                total -= risk.log_escape_thinned(drawn[k].rate, drawn[k].share, copies.days)
            else:
                total -= risk.log_escape(counts.contacts, counts.subset, copies.days)
        contacts, subset = (
            np.vstack([real, simulated.reshape(count, n)])
            for real, simulated in zip((own.contacts, own.subset), counts, strict=True)
        )
        rate = drawn[k].rate.reshape(count, n) if drawn else None
        by_type.append(OfType(recorded(study, k, contacts, subset), rate))
    hazard = np.minimum(total, SURE).reshape(count, n)
    starts = span_starts(study)
    borne = sum_before(study, hazard)[:, np.repeat(starts, np.diff(starts, append=n))]
    followed = borne < rng.standard_exponential((count, study.n_subjects))[:, study.subject]
    is_real = np.diff(rows, prepend=-1) > 0
    return Replicas(study, values, by_type, hazard, np.vstack([is_real, followed]))


def _planned_rows(study: Study, rng: np.random.Generator) -> np.ndarray:
    """Each interval, with an infected subject's last repeated until they would have left.

    Otherwise a copy would be cut short by the real infections as well as its own. That is harmless
    with exact reports, where only the copies' risks are used.
    """
    lengths, last = np.diff(study.first_interval), study.first_interval[1:] - 1
    infected, times = study.infected()[last], np.ones(len(study.days), int)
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


def _repeated(study: Study, count: int) -> Predictors:
    copy, rows = np.divmod(np.arange(count * len(study.days)), len(study.days))
    return study.taken(rows, study.subject[rows] + study.n_subjects * copy)
