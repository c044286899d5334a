"""Summarising draws, and judging whether they can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from vestan.results.arviz_support import convergence
from vestan.results.sample import ERROR_LIMIT, Sample

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.01
_MOST_NAMED = 4  # of the parameters that miss one diagnostic


def quantiles(draws: np.ndarray) -> np.ndarray:
    """The median and the ends of the 95% interval over the last axis, which may hold infinity."""
    ends = [0.5, 0.025, 0.975]
    with np.errstate(invalid="ignore"):
        found = np.quantile(draws, ends, axis=-1)
    if np.isfinite(draws).all():
        return found
    return np.where(np.isnan(found), np.quantile(draws, ends, axis=-1, method="higher"), found)


def summarise(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    pooled = np.array([values.ravel() for values in draws.values()])
    median, lower, upper = quantiles(pooled)
    with np.errstate(invalid="ignore", over="ignore"):  # an id50 may be infinite
        moments = {"mean": pooled.mean(axis=1), "sd": pooled.std(axis=1, ddof=1)}
    moments["sd"][np.isinf(moments["mean"])] = np.inf
    return pd.DataFrame(
        {"median": median, "lower": lower, "upper": upper, **moments, **_convergence(draws)},
        index=pd.Index(list(draws), name="parameter"),
    )


def shortfall(draws: Mapping[str, np.ndarray], min_ess: int = MIN_ESS) -> float:
    """Roughly how many times more draws the targets need. They are met if it is at most 1."""
    found = _convergence(draws)
    ess = np.minimum(found["ess_bulk"], found["ess_tail"]).min()
    allowed = (MAX_R_HAT - 1) * max(MIN_ESS / min_ess, 1)  # R-hat is noisier with fewer draws
    ratio = np.max([min_ess / ess, (found["r_hat"].max() - 1) / allowed])
    return float(np.nan_to_num(ratio, nan=np.inf))


def _convergence(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A p0 per unit of dose can round to 1, so it is judged by its hazard, which has its ranks."""
    hazard = {name: "dose_hazard" + name[2:] for name in draws if name.partition("[")[0] == "p0"}
    return convergence({k: _untied(draws.get(hazard.get(k, k), draws[k])) for k in draws})


def _untied(draws: np.ndarray) -> np.ndarray:
    """If some are infinite, their ranks, with those in a random order. Ties have no R-hat."""
    if not np.isposinf(draws).any():
        return draws
    shuffled, ranks = np.random.default_rng(0).permutation(draws.size), np.empty(draws.size)
    ranks[shuffled] = stats.rankdata(draws.ravel()[shuffled], "ordinal")
    return ranks.reshape(draws.shape)


def divergences(sample: Sample) -> tuple[int, int]:
    """How many transitions diverged, and of how many."""
    total = next(iter(sample.draws.values())).size
    return int(np.sum(sample.statistics.get("diverging", 0))), total


def failures(summary: pd.DataFrame, sample: Sample) -> list[str]:
    """Each way in which a fit missed its diagnostics, as a sentence."""
    found = []
    for column, title, met, form in (
        ("r_hat", f"R-hat is above {MAX_R_HAT}", summary["r_hat"] <= MAX_R_HAT, ".3f"),
        ("ess_bulk", f"Bulk ESS is below {MIN_ESS}", summary["ess_bulk"] >= MIN_ESS, ".0f"),
        ("ess_tail", f"Tail ESS is below {MIN_ESS}", summary["ess_tail"] >= MIN_ESS, ".0f"),
    ):
        worst = summary[column][~met].sort_values(ascending=column != "r_hat", na_position="first")
        missed = [f"{name} ({value:{form}})" for name, value in worst.items()]
        if len(missed) > _MOST_NAMED + 1:
            missed[_MOST_NAMED:] = [f"and {len(missed) - _MOST_NAMED:,} more"]
        if missed:
            found.append(f"{title} for {', '.join(missed)}.")
    diverged, total = divergences(sample)
    if diverged > MAX_DIVERGENT * total:
        found.append(f"{diverged:,} of {total:,} transitions diverged, over {MAX_DIVERGENT:.0%}.")
    if not sample.accuracy.passed:
        found.append(
            f"The numerical error of the log posterior is {sample.accuracy.error:.2g}, "
            f"above the limit of {ERROR_LIMIT}."
        )
    return found
