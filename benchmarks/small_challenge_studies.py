"""Is the approximation of `vestan design` good enough for a small challenge study?

With two parameters, the exact posterior of each simulated study is a sum over a grid.
Run `python -m benchmarks.small_challenge_studies [REPLICATES]`.
"""

import dataclasses
import sys

import numpy as np
import pandas as pd
from scipy import special, stats

import vestan
from vestan.analysis import planning
from vestan.model.published import COHORTS
from vestan.model.simulation import simulate_table

P0, THETA = np.meshgrid((np.arange(400) + 0.5) / 400, np.linspace(-9, 9, 601))
VACCINATED = special.expit(special.logit(P0) + THETA)
LOG_RATIO = np.log(VACCINATED / P0).ravel()
ORDER = np.argsort(-LOG_RATIO)


def exact(table: pd.DataFrame) -> np.ndarray:
    """The median and the ends of log(1 - ve_risk)."""
    density = stats.norm.pdf(THETA, 0, 2)
    for (_, rows), risk in zip(table.groupby("vaccine"), (P0, VACCINATED), strict=True):
        events = rows["infected"].sum()
        density *= risk**events * (1 - risk) ** (len(rows) - events)
    mass = np.cumsum(density.ravel()[ORDER])
    return np.interp([0.5, 0.025, 0.975], mass / mass[-1], LOG_RATIO[ORDER])


def main(replicates: int) -> None:
    print(
        "| Animals | Efficacy | RMS gap, in sd | Power, approximate | Exact | Log-rank | Failed |"
    )
    print("|---|---|---|---|---|---|---|")
    for animals, efficacy in ((10, 0.7), (20, 0.7), (20, 0.9)):
        cohort = dataclasses.replace(COHORTS["challenge"], subjects=animals)
        model = vestan.Model.challenge()
        plan = planning.Plan(model, cohort, (animals,), (efficacy,), {}, 1, "laplace", 0, 1)
        values, ours, right, log_rank = plan.truth(efficacy)[1], [], [], []
        for k in range(replicates):
            result = planning.replicate(plan, k)
            ours.append(result["estimates"].get("vestan", {}).get("ve_risk", [np.nan] * 3))
            right.append(
                exact(simulate_table(model, cohort, values, np.random.default_rng([1, k])))
            )
            log_rank.append(result.get("log_rank", False))
        a, b = np.log1p(-np.array(ours)), np.array(right)
        gap = np.sqrt(np.nanmean(((a - b) / (b[:, 1:2] - b[:, 2:]) * 3.92) ** 2))
        shares = [a[:, 1] < 0, b[:, 1] < 0, log_rank, np.isnan(a[:, 0])]
        shown = " | ".join(f"{np.mean(each):.0%}" for each in shares)
        print(f"| {animals} | {efficacy} | {gap:.2f} | {shown} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
