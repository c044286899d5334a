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
from benchmarks.measuring import print_table
from vestan.analysis.planning import planning
from vestan.engines.general.sampling import pilot
from vestan.engines.general.target import open_target
from vestan.estimands.derived import with_derived
from vestan.model.simulation.simulation import as_trial, simulate_table
from vestan.model.spec.published import COHORTS
from vestan.model.study import prepare
from vestan.progress import SILENT

CENTRE, THETA = np.meshgrid(np.linspace(-10, 8, 400), np.linspace(-9, 9, 601))
P0, VACCINATED = special.expit(CENTRE - THETA / 2), special.expit(CENTRE + THETA / 2)
LOG_RATIO = np.log(VACCINATED / P0).ravel()
ORDER = np.argsort(-LOG_RATIO)


def exact(table: pd.DataFrame) -> np.ndarray:
    """The median and the ends of log(1 - ve_risk)."""
    density = stats.norm.pdf(THETA, 0, 2) / np.cosh(CENTRE / 2)  # Beta(1/2, 1/2), on the logit
    for (_, rows), risk in zip(table.groupby("vaccine"), (P0, VACCINATED), strict=True):
        events = rows["infected"].sum()
        density *= risk**events * (1 - risk) ** (len(rows) - events)
    mass = np.cumsum(density.ravel()[ORDER])
    return np.interp([0.5, 0.025, 0.975], mass / mass[-1], LOG_RATIO[ORDER])


def normal(model: vestan.Model, table: pd.DataFrame) -> np.ndarray:
    """The same from the normal approximation at the mode, with no correction."""
    study = prepare(model, as_trial(model, table))
    with open_target(study, SILENT) as target:
        free = pilot.approximate(target).draw(20_000, np.random.default_rng(1))
    draws = with_derived(study, target.layout.reported(target.layout.constrain(free)))
    return np.log1p(-np.quantile(draws["ve_risk"], [0.5, 0.025, 0.975]))


def row(animals: int, efficacy: float, replicates: int) -> dict[str, object]:
    cohort = dataclasses.replace(COHORTS["challenge"], subjects=animals)
    model = vestan.Model.challenge()
    plan = planning.Plan(model, cohort, (animals,), (efficacy,), {}, 1, "laplace", 0, 1)
    results = [planning.replicate(plan, k) for k in range(replicates)]
    tables = [
        simulate_table(model, cohort, plan.truth(efficacy)[1], np.random.default_rng([1, k]))
        for k in range(replicates)
    ]
    ends = [each["estimates"].get("vestan", {}).get("ve_risk", [np.nan] * 3) for each in results]
    ours, right = np.log1p(-np.array(ends)), np.array([exact(table) for table in tables])

    def gap(found: np.ndarray) -> str:
        spread = (right[:, 2:] - right[:, 1:2]) / 3.92
        return f"{np.sqrt(np.nanmean(((found - right) / spread) ** 2)):.2f}"

    return {
        "Animals": animals,
        "Efficacy": efficacy,
        "Root mean square gap": gap(ours),
        "Without the correction": gap(np.array([normal(model, table) for table in tables])),
        "Power": f"{np.mean(ours[:, 1] < 0):.0%}",
        "Exact power": f"{np.mean(right[:, 1] < 0):.0%}",
        "Log-rank": f"{np.mean([each.get('log_rank', False) for each in results]):.0%}",
        "Failed": np.isnan(ours[:, 0]).sum(),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    print_table(row(*case, count) for case in ((10, 0.7), (20, 0.7), (20, 0.9)))
