"""Summarising draws, and judging whether they can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.results.arviz_support import convergence
from vestan.results.sample import ERROR_LIMIT, Sample

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.01


def summarise(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    pooled = np.array([values.ravel() for values in draws.values()])
    median, lower, upper = np.quantile(pooled, [0.5, 0.025, 0.975], axis=1)
    moments = {"mean": pooled.mean(axis=1), "sd": pooled.std(axis=1, ddof=1)}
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
    return convergence({name: draws.get(hazard.get(name, name), draws[name]) for name in draws})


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
        if missed := [f"{name} ({value:{form}})" for name, value in summary[column][~met].items()]:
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
