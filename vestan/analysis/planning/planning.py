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
from scipy import optimize

from vestan.analysis.comparators.cox import cox_estimates
from vestan.analysis.comparators.naive import naive_estimates
from vestan.analysis.planning.result import Design, tabulate
from vestan.analysis.replicates import Result, run_replicates
from vestan.analysis.workers import require_build, require_sampling
from vestan.engines import dispatch
from vestan.engines.general import engine as stan
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import EngineError, InputError
from vestan.estimands.efficacy import can_show_harm, is_overall
from vestan.estimands.first_contact import of_vaccines
from vestan.machine import one_core
from vestan.model.regression.predictors import Predictors
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import typical
from vestan.model.spec.description import further_options
from vestan.model.spec.model import Model
from vestan.model.spec.options import listed
from vestan.model.spec.parameters import kind_of
from vestan.model.spec.published import Cohort
from vestan.model.study import Study, prepare_to_sample
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics, log_rank

_REPORTED = ("p0", "ve", "ve_risk")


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
            _require_rates_by_arm(model)
            model = model.replace(behaviour_by="vaccine")
        values = simulation.resolve_values(model, {"ve": efficacy, **self.parameters}, self.cohort)
        if model.traits.challenges and model.protection != "all-or-none":
            for name in [name for name in values if kind_of(name) == "ve"]:
                if not {"ve", name} & set(self.parameters):
                    values[name] = _for_risk_ratio(
                        typical(model, self.cohort), values, name, efficacy
                    )
        for name in [name for name in values if name.endswith("vaccine]")]:
            values[name] += np.log(self.rate_ratio) if kind_of(name) == "mu" else 0
            values[name] *= self.rate_ratio if kind_of(name) == "rate_scale" else 1
        return model, values

    @property
    def kinds(self) -> tuple[str, ...]:
        """Those of the parameters that the table shows."""
        if self.model.traits.challenges:
            return "ve_risk", "p0"
        overall = is_overall(self.model, typical(self.model, self.cohort).regression)
        return ("ve", "ve_risk", "p0") if overall else ("ve", "p0")


def _require_rates_by_arm(model: Model) -> None:
    if model.traits.challenges:
        raise InputError("Every arm has the same challenges. Leave out --rate-ratio.")
    if model.reports == "exact":
        raise InputError("--rate-ratio needs modelled rates. Leave out --reports exact.")
    if model.behaviour_by not in (None, "vaccine"):
        raise InputError(
            "--rate-ratio needs rates that differ by arm alone. Use --behaviour-by vaccine."
        )


def _for_risk_ratio(
    cohort: Predictors, values: Mapping[str, float], name: str, wanted: float
) -> float:
    """The value of one `ve` at which its `ve_risk` is as wanted."""

    def excess(log_ratio: float) -> float:
        with np.errstate(divide="ignore"):  # at the ends of the search, a risk rounds to 1
            derived = of_vaccines(cohort, {**values, name: -np.expm1(log_ratio)})
        return float(np.nan_to_num(derived[f"ve_risk{name[2:]}"], nan=-1e9)) - wanted

    ve = -np.expm1(optimize.brentq(excess, -30, 30)) if excess(-30) > 0 > excess(30) else np.nan
    if not abs(excess(np.log1p(-ve))) < 1e-6:
        raise InputError(f"efficacy is {wanted:g}, which no vaccine can have at this p0.")
    return float(ve)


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
    if plan.model.markov and plan.method == "laplace":
        raise InputError("--correlation ar1 has no normal approximation. Use --method nuts.")
    for efficacy in plan.efficacies:  # so that bad values stop the run before it starts
        plan.truth(efficacy)
    if executor is None:
        build_of(None, progress)
    settings = dataclasses.asdict(plan) | {"version": metadata.version("vestan")}
    task, count = functools.partial(replicate, plan), replicates * len(plan.scenarios)
    results = run_replicates(task, count, settings, folder, workers, executor, progress)
    least = -np.inf if can_show_harm(plan.model) else 0
    design = tabulate(results, plan.method, threshold, _described(plan, replicates), least)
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
    values |= of_vaccines(typical(model, plan.cohort), values)
    truth = {k: float(v) for kind in plan.kinds for k, v in values.items() if kind_of(k) == kind}
    result |= {"truth": truth, "failure": ""}
    methods = result["estimates"] = {}
    require_build(None)
    try:
        study = prepare_to_sample(plan.model, simulation.as_trial(plan.model, table))
        for name, estimator in (("naive", naive_estimates), ("cox", cox_estimates)):
            methods[name] = {k: list(estimate[:3]) for k, estimate in estimator(study).items()}
        for test in log_rank.against_control(study).values() if model.traits.challenges else ():
            result["log_rank"] = test.excess < 0 and test.p < 0.05
        with one_core():
            if plan.method == "laplace":
                draws = stan.approximate_draws(study, rng)
                methods["vestan"] = _ends(draws | of_vaccines(study, draws))
            if plan.method == "nuts" or repeat < plan.checked:
                methods["vestan" if plan.method == "nuts" else "check"] = _by_nuts(study, rng)
    except (EngineError, InputError) as error:
        if isinstance(error, EngineError):
            require_sampling()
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
        f"{cohort.vaccinated:.0%} vaccinated, "
    )
    if model.traits.challenges:
        risks = [v for k, v in plan.truth(plan.efficacies[0])[1].items() if kind_of(k) == "p0"]
        text += (
            f"up to {cohort.intervals} challenges with p0 {listed(tuple(risks))}, "
            f"{cohort.dropout:.1%} dropout at each. The efficacy is ve_risk, 1 - risk ratio."
        )
        if plan.method == "laplace":
            text += " Importance sampling corrects the normal approximation."
    else:
        text += (
            f"{cohort.intervals} intervals of {cohort.days:g} days, {cohort.dropout:.1%} dropout "
            f"an interval, {reports}."
        )
    if options := further_options(model):
        text += f" With {'; '.join(f'{name}: {value}' for name, value in options.items())}."
    if model.protection == "all-or-none":
        text += " The efficacy is the share who are protected."
    elif model.protection == "both" and not model.traits.challenges:
        text += " The efficacy is ve, in those not fully protected, and ve_risk is overall."
    if plan.rate_ratio != 1:
        text += f" Vaccinees have {plan.rate_ratio:g} times the contacts of controls."
    if plan.parameters:
        text += (
            f" Set: {', '.join(f'{name} {value:g}' for name, value in plan.parameters.items())}."
        )
    return text
