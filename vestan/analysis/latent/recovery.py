"""Recovering the true counts, rates, shares and frailties from the draws of any engine.

For each draw of the parameters, a Gibbs sampler goes on from where the last left it. A sweep
updates the subjects (people.py), the cell in which each infection came
(infections.py), and the rates and shares (behaviour.py). The counts are drawn last.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.analysis.latent.behaviour import RatesAndShares
from vestan.analysis.latent.infections import Hazards, Spans
from vestan.analysis.latent.onsets import Onsets
from vestan.analysis.latent.people import Subjects, subject_quantities
from vestan.errors import InputError
from vestan.machine import available_cores, process_pool
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.reports import Counts
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results.record import Record
from vestan.trial.categories import IN_PLACE_OF
from vestan.trial.columns import of_type

QUANTITIES = ("true_contacts", "true_subset", "rate", "share")

_DRAWS_PER_TASK = 50
_BURN_IN = 60
_SMALL_TRIAL = 3000  # intervals; its parameters jump further between draws, and sweeps cost less
_SWEEPS_PER_DRAW, _SWEEPS_PER_DRAW_IF_SMALL = 10, 25


@dataclass(frozen=True, eq=False, repr=False)
class LatentCounts:
    """What `vestan.latent` returns.

    `draws` maps "true_contacts", "true_subset", "rate" and "share" to arrays of draws by
    intervals, in the order of `fit.trial.table`. With types of contact these are over all of
    them, and "rate_a" and so on are those of type a. "frailty", "immune", "protected" and
    "partner_infectious" are draws by subjects, as is "mi_x" for a number mi(x), and "mi_x[a]" for
    each level of a factor. A quantity that was not modelled is absent.
    """

    draws: Mapping[str, np.ndarray]
    _record: Record

    def summary(self) -> pd.DataFrame:
        """A row per interval, with its reports and each quantity's mean and 95% interval."""
        others = (*QUANTITIES, *subject_quantities(self._record.study))
        names = [*QUANTITIES, *(name for name in self.draws if name not in others)]
        table, model = self._record.trial.table, self._record.model
        counts = [of_type(count, each) for each in model.types or [""] for count in IN_PLACE_OF]
        reported = table[[name for name in counts if name in table]].add_prefix("reported_")
        return self._summarised(table[["subject", "interval"]].join(reported), names)

    def subjects(self) -> pd.DataFrame:
        """A row per subject: `latent_subjects.csv`.

        A frailty has its mean and 95% interval, and is the subject's own p0 if it is beta. So has
        a number in mi(). The other columns are the chances of being immune, protected or with an
        infectious partner, and of each level of a factor in mi().
        """
        keys = self._record.trial.table[["subject"]].drop_duplicates(ignore_index=True)
        return self._summarised(keys, subject_quantities(self._record.study))

    def _summarised(self, keys: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        columns: dict[str, object] = {}
        for name in names:
            draws = self.draws.get(name, np.full((1, len(keys)), np.nan))
            mean = draws.mean(axis=0, dtype=float)
            if draws.dtype == bool:
                columns[name] = mean
                continue
            lower, upper = np.quantile(draws, [0.025, 0.975], 0, method="inverted_cdf")
            columns |= {f"{name}_mean": mean, f"{name}_lower": lower, f"{name}_upper": upper}
        if self._record.failures:
            columns["failed"] = "the fit missed its diagnostics"
        return keys.assign(**columns)

    def __repr__(self) -> str:
        draws, intervals = self.draws["true_contacts"].shape
        label = " of SIMULATED data" if self._record.trial.simulated else ""
        failed = " DO NOT USE: the fit missed its diagnostics." if self._record.failures else ""
        of_subjects = subject_quantities(self._record.study)
        names = ", ".join(name for name in self.draws if name not in of_subjects)
        text = f"{draws:,} draws of {names} for {intervals:,} intervals"
        if of_subjects:
            text += (
                f", and of {', '.join(of_subjects)} for {self._record.trial.n_subjects:,} subjects"
            )
        return f"{text}{label}.{failed}"


def recover(record: Record, n_draws: int, seed: int, progress: Progress) -> LatentCounts:
    if record.sample.program is not None:
        raise InputError("The latent pass knows only vestan's own model, not an edited program's.")
    study = record.study
    chosen = record.spaced_draws(n_draws)
    parts = [chosen[k : k + _DRAWS_PER_TASK] for k in range(0, n_draws, _DRAWS_PER_TASK)]
    results: list[dict[str, np.ndarray]] = []
    with (
        process_pool(min(available_cores(), len(parts))) as pool,
        progress.counting("Recovering the latent counts", len(parts)) as report,
    ):
        rngs = np.random.default_rng(seed).spawn(len(parts))
        for result in pool.map(draw_latent, [study] * len(parts), parts, rngs):
            results.append(result)
            report(len(results))
    names = list(results[0])
    return LatentCounts(
        {k: np.concatenate([each.pop(k) for each in results]) for k in names}, record
    )


def draw_latent(
    study: Study, parameter_draws: Sequence[Mapping[str, float]], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """One draw of each modelled quantity for each draw of the parameters."""
    draws = list(_chain(study, parameter_draws, rng))
    return {name: np.array([each.pop(name) for each in draws]) for name in list(draws[0])}


def _chain(
    study: Study, parameter_draws: Sequence[Mapping[str, float]], rng: np.random.Generator
) -> Iterator[dict[str, np.ndarray]]:
    spans, differ = Spans(study), bool(subject_quantities(study))
    subjects, contacts = Subjects(spans, rng), RatesAndShares(study, rng)
    unused = Behaviour(*np.zeros((2, *spans.known.shape)))  # if the counts are exact
    for number, values in enumerate(parameter_draws):
        sweeps = _sweeps(study, is_first=number == 0)
        subjects.prepare(values)
        if not study.has_rates:
            for _ in range(sweeps if differ else 0):
                subjects.sweep(unused)
            yield _of_intervals(study, spans.true, unused) | subjects.quantities()
            continue
        contacts.prepare(values)
        for sweep in range(sweeps):
            if differ:
                subjects.sweep(contacts.now)
            if differ or sweep == 0:
                hazards = Hazards(spans, values, subjects.now, subjects.markers.now)
            if differ or sweep == 0 or not spans.onsets_are_known:
                onsets = Onsets(hazards, *hazards.draw_onsets(contacts.now, rng))
            contacts.sweep(onsets.log_likelihood)
        counts = onsets.draw_counts(contacts.now, rng)
        yield _of_intervals(study, counts, contacts.now) | subjects.quantities()


def _sweeps(study: Study, *, is_first: bool) -> int:
    if not (study.has_rates or study.model.sums_over_frailty or study.regression.markers):
        return 1  # it is exact
    usual = _SWEEPS_PER_DRAW if len(study.days) > _SMALL_TRIAL else _SWEEPS_PER_DRAW_IF_SMALL
    slower = 2 if study.inexact.any() else 1  # a range rejects more proposals
    return slower * (_BURN_IN if is_first else usual)


def _of_intervals(study: Study, counts: Counts, behaviour: Behaviour) -> dict[str, np.ndarray]:
    """Over all types, and then for each."""
    (rate, share), levels, found = behaviour, study.levels, {}
    weight = (rate + 1e-300) / (rate + 1e-300).sum(axis=0)
    totals = [each.sum(axis=0) for each in (*counts, rate, weight * share)]
    rows = {"": (totals, bool(levels.with_subset))} | {
        name: ([each[k] for each in (*counts, *behaviour)], (name,) in levels.with_subset)
        for k, name in enumerate(study.model.types)
    }
    for contact_type, (own, has_subset) in rows.items():
        modelled = (True, has_subset, study.has_rates, study.has_rates and has_subset)
        for name, drawn, wanted in zip(QUANTITIES, own, modelled, strict=True):
            if wanted:
                kind = np.int32 if "true" in name else np.float32
                found[of_type(name, contact_type)] = drawn.astype(kind)
    return found
