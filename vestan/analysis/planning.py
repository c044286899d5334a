"""Simulating and fitting a planned trial many times, beside the naive and the Cox estimates."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from vestan.analysis.cox import cox_estimates
from vestan.analysis.naive import naive_estimates
from vestan.analysis.planning_result import Design, tabulate
from vestan.analysis.replicates import Result, run_replicates
from vestan.engines import dispatch
from vestan.engines.request import Request
from vestan.engines.stan import engine as stan
from vestan.engines.stan.target import build_of
from vestan.errors import EngineError, InputError
from vestan.machine import one_core
from vestan.model import simulation
from vestan.model.model import Model
from vestan.model.parameters import kind_of
from vestan.model.published import Cohort
from vestan.model.study import Study, prepare_to_sample
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics

_REPORTED = ("p0", "ve")


@dataclass(frozen=True)
class Plan:
    """A scenario is a size with an efficacy. Replicate k of each starts from the same seed."""

    model: Model
    cohort: Cohort
    subjects: tuple[int, ...]
    efficacies: tuple[float, ...]
    parameters: Mapping[str, float]
    rate_ratio: float  # of contacts, vaccine over control
    method: str  # "laplace" or "nuts"
    checked: int  # replicates of each scenario that NUTS fits too
    seed: int

    @property
    def scenarios(self) -> list[tuple[int, float]]:
        return list(itertools.product(self.subjects, self.efficacies))

    def truth(self, efficacy: float) -> tuple[Model, dict[str, float]]:
        """The model that trials are simulated from, and its values."""
        model = self.model
        if self.rate_ratio != 1:
            if model.behaviour_by not in (None, "vaccine") or model.reports == "exact":
                raise InputError("--rate-ratio needs modelled rates that differ by arm alone.")
            model = model.replace(behaviour_by="vaccine")
        values = simulation.resolve_values(model, {"ve": efficacy, **self.parameters})
        for name in [name for name in values if name.endswith("vaccine]")]:
            values[name] += np.log(self.rate_ratio) if kind_of(name) == "mu" else 0
            values[name] *= self.rate_ratio if kind_of(name) == "rate_scale" else 1
        return model, values


def run(
    plan: Plan,
    replicates: int,
    threshold: float,
    folder: Path,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> Design:
    """Replicates are numbered across the scenarios, so that a run can be extended."""
    for efficacy in plan.efficacies:  # so that bad values stop the run before it starts
        plan.truth(efficacy)
    if executor is None:
        build_of(None, progress)
    settings = dataclasses.asdict(plan) | {"version": metadata.version("vestan")}
    task, count = functools.partial(replicate, plan), replicates * len(plan.scenarios)
    results = run_replicates(task, count, settings, folder, workers, executor, progress)
    design = tabulate(results, plan.method, threshold, _described(plan, replicates))
    design.save(folder)
    return design


def replicate(plan: Plan, number: int) -> Result:
    repeat, scenario = divmod(number, len(plan.scenarios))
    (subjects, efficacy), rng = plan.scenarios[scenario], np.random.default_rng([plan.seed, repeat])
    model, values = plan.truth(efficacy)
    table = simulation.simulate_table(
        model, dataclasses.replace(plan.cohort, subjects=subjects), values, rng
    )
    result: Result = {
        "subjects": subjects,
        "efficacy": efficacy,
        "infections": int(table["infected"].sum()),
    }
    result |= {"truth": {k: v for k, v in values.items() if kind_of(k) in _REPORTED}, "failure": ""}
    methods = result["estimates"] = {}
    try:
        study = prepare_to_sample(plan.model, simulation.as_trial(plan.model, table))
        for name, estimator in (("naive", naive_estimates), ("cox", cox_estimates)):
            methods[name] = {k: list(estimate[:3]) for k, estimate in estimator(study).items()}
        with one_core():
            if plan.method == "laplace":
                methods["vestan"] = _ends(stan.approximate_draws(study, rng))
            if plan.method == "nuts" or repeat < plan.checked:
                methods["vestan" if plan.method == "nuts" else "check"] = _by_nuts(study, rng)
    except (EngineError, InputError) as error:
        result["failure"] = " ".join(str(error).split())[:300]
    return result


def _by_nuts(study: Study, rng: np.random.Generator) -> dict[str, list[float]]:
    sample = dispatch.sample(study, Request("integrated", int(rng.integers(2**31))), SILENT)
    if diagnostics.failures(diagnostics.summarise(sample.draws), sample):
        raise EngineError("NUTS missed its diagnostics")
    return _ends(sample.draws)


def _ends(draws: Mapping[str, np.ndarray]) -> dict[str, list[float]]:
    return {
        k: np.quantile(v, [0.5, 0.025, 0.975]).tolist()
        for k, v in draws.items()
        if kind_of(k) in _REPORTED
    }


def _described(plan: Plan, replicates: int) -> str:
    cohort, model = plan.cohort, plan.model
    reports = f"categories read as {model.categories}" if model.categories else "counts"
    text = (
        f"{replicates:,} trials a scenario from {model.preset}, seed {plan.seed}: "
        f"{cohort.vaccinated:.0%} vaccinated, {cohort.intervals} intervals of {cohort.days:g} "
        f"days, {cohort.dropout:.1%} dropout an interval, {reports}."
    )
    if plan.rate_ratio != 1:
        text += f" Vaccinees have {plan.rate_ratio:g} times the contacts of controls."
    if plan.parameters:
        text += (
            f" Set: {', '.join(f'{name} {value:g}' for name, value in plan.parameters.items())}."
        )
    return text + (f" Behaviour is fitted by {model.behaviour_by}." if model.behaviour_by else "")
