"""Simulating and fitting a planned trial many times, beside the naive and the Cox estimates."""

import functools
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from importlib import metadata
from pathlib import Path

import numpy as np

from vestan.analysis.comparators.cox import cox_estimates
from vestan.analysis.comparators.naive import naive_estimates
from vestan.analysis.planning.description import described
from vestan.analysis.planning.plan import Plan as Plan
from vestan.analysis.planning.plan import estimated
from vestan.analysis.planning.result import Design, tabulate, warn_if_failed
from vestan.analysis.replicates import Result, run_replicates
from vestan.analysis.workers import require_build, require_sampling
from vestan.engines import dispatch
from vestan.engines.general import engine as stan
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import EngineError, InputError
from vestan.estimands.efficacy import can_show_harm
from vestan.machine import one_core
from vestan.model.regression.formula import group_terms
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import typical
from vestan.model.simulation.resampling import Resampled
from vestan.model.spec.model import Model
from vestan.model.study import Study, prepare, prepare_to_sample
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics, log_rank
from vestan.results.record import Record

_STANDARDISED = 4000  # of the approximation's draws, as each needs a mean over the subjects


def usual_method(model: Model) -> str:
    """With two effects at each site, the joint mode is far from the middle of the posterior."""
    return "nuts" if any(term.by_arm for term in group_terms(model)) else "laplace"


def run(
    plan: Plan,
    earlier: Record | None,
    replicates: int,
    margin: float,
    folder: Path,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> Design:
    """Replicates are numbered across the scenarios, so that a run can be extended."""
    if plan.model.markov and plan.method == "laplace":
        raise InputError("--correlation ar1 has no normal approximation. Use --method nuts.")
    count = replicates * len(plan.scenarios)  # so bad values stop the run before it starts
    if executor is None:
        build_of(None, progress)
    settings = plan.settings | {"version": metadata.version("vestan")}
    task = functools.partial(replicate, plan)
    results = run_replicates(task, count, settings, folder, workers, executor, progress)
    design = tabulate(
        results,
        plan.method,
        margin,
        described(plan, replicates, earlier),
        least=-np.inf if can_show_harm(plan.model) else 0,
        failed=("the earlier fit",) if earlier and earlier.failures else (),
    )
    design.save(folder)
    warn_if_failed(design)
    return design


def replicate(plan: Plan, number: int) -> Result:
    repeat, scenario = divmod(number, len(plan.scenarios))
    (case, cohort, truth), rng = (
        plan.scenarios[scenario],
        np.random.default_rng([plan.seed, repeat]),
    )
    truth = plan.with_sites(truth, rng)
    table = simulation.simulate_table(truth.model, cohort, truth.values, rng, truth.regression)
    result: Result = {"case": case, "infections": int(table["infected"].sum())}
    if markers := [each.column for each in truth.regression.markers]:
        result["measured"] = table.dropna(subset=markers, how="all")["subject"].nunique()
    result |= {"truth": truth.estimands, "failure": ""}
    methods = result["estimates"] = {}
    require_build(None)
    try:
        trial = simulation.as_trial(plan.model, table)
        if isinstance(cohort, Resampled):  # whose reference levels and origins are the fit's
            is_true = truth.model == plan.model
            own = truth.regression if is_true else typical(plan.model, plan.cohort).regression
            study = prepare(plan.model, trial, own)
        else:
            study = prepare_to_sample(plan.model, trial)
        result["infections"] = int(study.infected().sum())  # those that count
        for name, estimator in (("naive", naive_estimates), ("cox", cox_estimates)):
            methods[name] = {k: list(estimate[:3]) for k, estimate in estimator(study).items()}
        tests = log_rank.against_control(study) if plan.model.traits.challenges else {}
        if len(study.levels.arms) == 1:
            for test in tests.values():
                result["log_rank"] = bool(test.excess < 0 and test.p < 0.05)
        with one_core():
            if plan.method == "laplace":
                methods["vestan"] = _ends(approximately(study, rng), truth.estimands)
            if plan.method == "nuts" or repeat < plan.checked:
                ends = _ends(by_nuts(study, rng), truth.estimands)
                methods["vestan" if plan.method == "nuts" else "check"] = ends
    except (EngineError, InputError) as error:
        if isinstance(error, EngineError):
            require_sampling()
        result["failure"] = " ".join(str(error).split())[:300]
    return result


def approximately(study: Study, rng: np.random.Generator) -> Mapping[str, np.ndarray]:
    draws = stan.approximate_draws(study, rng)
    return estimated(study, {name: each[:_STANDARDISED] for name, each in draws.items()}) | draws


def by_nuts(study: Study, rng: np.random.Generator) -> Mapping[str, np.ndarray]:
    sample = dispatch.sample(study, Request("integrated", int(rng.integers(2**31))), SILENT)
    if diagnostics.failures(diagnostics.summarise(sample.draws), sample):
        raise EngineError("NUTS missed its diagnostics")
    return sample.draws


def _ends(draws: Mapping[str, np.ndarray], names: Collection[str]) -> dict[str, list[float]]:
    """They are draws themselves, as an infinite id50 cannot be interpolated."""
    return {
        name: np.quantile(each, [0.5, 0.025, 0.975], method="nearest").tolist()
        for name, each in draws.items()
        if name in names
    }
