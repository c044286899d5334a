"""Recovering each interval's true counts, rate and share from the draws of any engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from vestan.analysis.latent_outcomes import Chances, Untyped, chances, untyped_infections
from vestan.analysis.latent_scores import RatesAndShares
from vestan.errors import InputError
from vestan.machine import available_cores, process_pool
from vestan.model.study import Study, prepare
from vestan.progress import Progress
from vestan.results.record import Record

QUANTITIES = ("true_contacts", "true_subset", "rate", "share")

_DRAWS_PER_TASK = 50
_BURN_IN = 60
_SMALL_TRIAL = 3000  # intervals; its parameters jump further between draws, and sweeps cost less
_SWEEPS_PER_DRAW, _SWEEPS_PER_DRAW_IF_SMALL = 10, 25


@dataclass(frozen=True, eq=False, repr=False)
class LatentCounts:
    """What `vestan.latent` returns.

    `draws` maps "true_contacts", "true_subset", "rate" and "share" to arrays of draws by
    intervals, in the order of `fit.trial.table`. A quantity that was not modelled is absent.
    """

    draws: Mapping[str, np.ndarray]
    _record: Record

    def summary(self) -> pd.DataFrame:
        """A row per interval, with each quantity's mean and 95% interval: `latent.csv`."""
        table = self._record.trial.table[["subject", "interval"]].copy()
        for name in QUANTITIES:
            mean = lower = upper = np.nan
            if name in self.draws:
                mean = self.draws[name].mean(axis=0, dtype=float)
                lower, upper = np.quantile(
                    self.draws[name], [0.025, 0.975], 0, method="inverted_cdf"
                )
            table[f"{name}_mean"], table[f"{name}_lower"], table[f"{name}_upper"] = (
                mean,
                lower,
                upper,
            )
        if self._record.failures:
            table["failed"] = "the fit missed its diagnostics"
        return table

    def __repr__(self) -> str:
        draws, intervals = self.draws["true_contacts"].shape
        label = " of SIMULATED data" if self._record.trial.simulated else ""
        failed = " DO NOT USE: the fit missed its diagnostics." if self._record.failures else ""
        names = ", ".join(self.draws)
        return f"{draws:,} draws of {names} for {intervals:,} intervals{label}.{failed}"


def recover(record: Record, n_draws: int, seed: int, progress: Progress) -> LatentCounts:
    if record.sample.program is not None:
        raise InputError("The latent pass knows only vestan's own model, not an edited program's.")
    study = prepare(record.model, record.trial)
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
    shape = (len(parameter_draws), len(study.days))
    modelled = (True, study.model.subset, study.has_rates, study.has_shares)
    drawn = {
        name: np.empty(shape, np.int32 if "true" in name else np.float32) for name in QUANTITIES
    }
    if study.has_rates:
        sampler = RatesAndShares(study, rng)
        sweeps = _SWEEPS_PER_DRAW if shape[1] > _SMALL_TRIAL else _SWEEPS_PER_DRAW_IF_SMALL
        slower = 2 if study.inexact.any() else 1  # a range rejects more proposals
        for row, values in enumerate(parameter_draws):
            rate, share = sampler.draw(values, slower * (sweeps if row else _BURN_IN))
            chance, untyped = chances(study, values), untyped_infections(study, values)
            counts = draw_counts(rate * study.days, share, chance, study.outcome > 0, rng, untyped)
            for name, values_drawn in zip(QUANTITIES, (*counts, rate, share), strict=True):
                drawn[name][row] = values_drawn
    else:
        drawn["true_contacts"][:], drawn["true_subset"][:] = study.contacts, study.subset
    return {name: drawn[name] for name, wanted in zip(QUANTITIES, modelled, strict=True) if wanted}


def draw_counts(
    expected: np.ndarray,
    share: np.ndarray,
    chance: Chances,
    infected: np.ndarray,
    rng: np.random.Generator,
    untyped: Untyped | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """n and m given the rate, the share and the outcome, exactly.

    By thinning, the contacts that did not transmit are Poisson whatever the outcome. Those that
    did are none after an escape, and Poisson but at least one after an infection.
    """
    inside = rng.poisson(expected * share * (1 - chance.inside))
    outside = rng.poisson(expected * (1 - share) * (1 - chance.outside))
    from_inside = (share * (chance.inside - chance.spared))[infected]
    from_outside = ((1 - share) * chance.outside)[infected]
    mean = expected[infected] * (from_inside + from_outside)
    first_arrival = -np.log1p(rng.random(len(mean)) * np.expm1(-mean))
    transmitted = 1 + rng.poisson(np.maximum(mean - first_arrival, 0))
    if untyped is not None and len(untyped.rows):  # several transmissions make that likelier
        among = np.searchsorted(np.flatnonzero(infected), untyped.rows)
        own = np.maximum(mean[among], 1e-300)[:, None]
        k = np.arange(1, own.max() + 10 * np.sqrt(own.max()) + 20, dtype=np.int64)
        log_mass = k * np.log(own) - special.gammaln(k + 1) + np.log(untyped.given_count(k))
        transmitted[among] = k[np.argmax(log_mass + rng.gumbel(size=log_mass.shape), axis=1)]
    outside_share = from_outside / np.maximum(from_inside + from_outside, 1e-300)
    transmitted_outside = rng.binomial(transmitted, outside_share)
    inside[infected] += transmitted - transmitted_outside
    outside[infected] += transmitted_outside
    return inside + outside, inside
