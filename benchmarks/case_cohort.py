"""Whether intervals cover in case-cohort trials, with mi() and from the measured rows alone.

    python -m benchmarks.case_cohort FOLDER [--replicates 100] [--checked 3]

Each trial has noisy reports, and a titre that was measured in the infected vaccinees and in 15% of
the others. A run in FOLDER resumes. The fits are normal approximations, and NUTS checks a few.
"""

import argparse
import dataclasses
import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from vestan.analysis.planning import planning
from vestan.analysis.replicates import Result, run_replicates
from vestan.engines.general.target import build_of
from vestan.errors import EngineError, InputError
from vestan.machine import one_core
from vestan.model.simulation.simulation import as_trial, simulate_table
from vestan.model.spec.published import COHORTS
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress

SEED, EFFICACY = 25, 0.5
MODEL = vestan.Model.vax004(prevalence=0.06, subset=False, formula="vaccine:mi(titre)")
MEASURED_ONLY = MODEL.replace(formula="vaccine:titre", rate_formula="vaccine")
COHORT = dataclasses.replace(COHORTS["vax004"], subjects=1500, subcohort=0.15, intervals=3)
TRUTH = {"p0": 0.025, "or_vaccine:mi(titre)": 0.25}  # the odds halve with each sd of the titre
PLAN = planning.Plan(MODEL, COHORT, (COHORT.subjects,), (EFFICACY,), TRUTH, 1, "laplace", 0, SEED)
ANALYSES = ("mi()", "measured rows")
ENDS = ["median", "lower", "upper"]


def replicate(checked: int, number: int) -> Result:
    """Each estimate is a logarithm: of the odds ratio per unit of titre, or of the risk ratio."""
    started, rng = sum(os.times()[:4]), np.random.default_rng([SEED, number])
    truth = PLAN.scenarios[0].truth
    table = simulate_table(MODEL, COHORT, truth.values, rng, truth.regression)
    # Controls need no titre, so an analysis of the complete rows keeps them all.
    complete = table[table["titre"].notna() | (table["vaccine"] == 0)].reset_index(drop=True)
    fits = {
        "mi()": (MODEL, table, planning.approximately),
        "measured rows": (MEASURED_ONLY, complete, planning.approximately),
    }
    if number < checked:
        fits["NUTS"] = MODEL, table, planning.by_nuts
    result: Result = {"infections": int(table["infected"].sum()), "ends": {}, "failures": {}}
    for name, (model, rows, method) in fits.items():
        try:
            with one_core():
                draws = method(prepare_to_sample(model, as_trial(model, rows)), rng)
        except (EngineError, InputError) as error:
            result["failures"][name] = " ".join(str(error).split())[:200]
            continue
        result["ends"][name] = {
            k: np.quantile(each, [0.5, 0.025, 0.975]).tolist() for k, each in _logs(draws).items()
        }
    return result | {"seconds": sum(os.times()[:4]) - started}


def _logs(values: dict) -> dict:
    slope = next(each for name, each in values.items() if name.startswith("or_vaccine:"))
    return {"slope": np.log(slope), "ve_risk": np.log1p(-values["ve_risk"])}


def estimates_of(results: list[Result]) -> pd.DataFrame:
    rows = {
        (name, quantity, number): ends
        for number, result in enumerate(results)
        for name, found in result["ends"].items()
        for quantity, ends in found.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["analysis", "quantity", "number"])
    return pd.DataFrame(rows.values(), index, ENDS).sort_index()


def summarised(results: list[Result]) -> pd.DataFrame:
    """A fit that failed counts as an interval that missed."""
    estimates, count, rows = estimates_of(results), len(results), []
    for analysis in ANALYSES:
        for quantity, truth in _logs(PLAN.scenarios[0].truth.estimands).items():
            own = estimates.loc[analysis, quantity]
            coverage = ((own["lower"] <= truth) & (truth <= own["upper"])).sum() / count
            rows.append(
                {
                    "analysis": analysis,
                    "quantity": quantity,
                    "truth": truth,
                    "bias": own["median"].mean() - truth,
                    "bias_mcse": own["median"].sem(),
                    "width": (own["upper"] - own["lower"]).mean(),
                    "coverage": coverage,
                    "coverage_mcse": np.sqrt(coverage * (1 - coverage) / count),
                    "failed": count - len(own),
                }
            )
    return pd.DataFrame(rows)


def against_nuts(results: list[Result]) -> str:
    estimates = estimates_of(results)
    if "NUTS" not in estimates.index:
        return "The approximation was NOT checked against NUTS."
    exact = estimates.loc["NUTS"]
    spread = (exact["upper"] - exact["lower"]) / 3.92
    gaps = (estimates.loc["mi()"].reindex(exact.index) - exact).div(spread, axis=0)
    return (
        f"On {len(exact) // 2} trials, the approximation with mi() differs from NUTS by "
        f"{np.sqrt((gaps**2).mean(axis=None)):.2f} posterior standard deviations "
        "(root mean square)."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--checked", type=int, default=3, help="trials that NUTS fits too")
    parser.add_argument("--workers", type=int)
    given, progress = parser.parse_args(), Progress(True)
    build_of(None, progress)
    task = functools.partial(replicate, given.checked)
    settings = PLAN.settings | {"checked": given.checked}
    results = run_replicates(
        task, given.replicates, settings, given.folder, given.workers, None, progress
    )
    trials = pd.DataFrame(results)
    print(
        f"{len(trials)} SIMULATED trials of {COHORT.subjects:,} subjects, with "
        f"{trials['infections'].mean():.0f} infections on average. "
        f"They took {trials['seconds'].sum():.0f} CPU-seconds.\n"
        "Truth, bias and width are of the log odds ratio and of log(1 - ve_risk)."
    )
    print(summarised(results).round(3).to_string(index=False), against_nuts(results), sep="\n")
    for number, result in enumerate(results):
        for name, why in result["failures"].items():
            print(f"Trial {number}, {name}: {why}")


if __name__ == "__main__":
    main()
