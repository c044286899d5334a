"""Simulation-based calibration: draw parameters, simulate a trial, fit it, and rank the truth."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from vestan.analysis.replicates import Result, run_replicates
from vestan.analysis.validation.calibration_result import N_RANKS, Calibration, tabulate
from vestan.analysis.workers import require_build, require_sampling
from vestan.engines import dispatch
from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.program import workspace
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import EngineError, InputError
from vestan.machine import one_core
from vestan.model.components.people import differ
from vestan.model.regression.basis import Basis
from vestan.model.regression.formula import changes_with_time, marked_variables
from vestan.model.regression.regression import Regression
from vestan.model.simulation.cohort import typical
from vestan.model.simulation.simulation import as_trial, resolve_values, simulate_table
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.spec.options import changed_options
from vestan.model.spec.parameters import Parameter, parameters_of
from vestan.model.spec.priors import Prior, distribution_of
from vestan.model.study import Study, prepare
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics

_LEAST_ESS = 100  # so that the thinned draws are about independent
_MOST_RISK_OF_A_CHALLENGE = 0.5
_MOST_ATTEMPTS = 10_000
_SITES, _SUBCOHORT = 4, 0.5  # so that a trial of 30 subjects says something of each
_MAX_DRAWS = {"integrated": 2000, "latent": 2000, "paper": 50_000}


@dataclass(frozen=True)
class EditedProgram:
    """As text, with its includes, since a worker may not have the file."""

    name: str
    source: str


@dataclass(frozen=True)
class Experiment:
    model: Model
    engine: str
    subjects: int
    seed: int
    program: EditedProgram | None

    @functools.cached_property
    def regression(self) -> Regression:
        """One for every replicate, so that no prior depends on its trial."""
        return typical(self.model, self.cohort).regression

    @property
    def cohort(self) -> published.Cohort:
        usual = published.COHORTS[self.model.preset]
        return dataclasses.replace(
            usual, subjects=self.subjects, sites=_SITES, subcohort=_SUBCOHORT
        )

    @property
    def ranked(self) -> list[Parameter]:
        """The effects of single sites are tested through their standard deviation."""
        return [p for p in self.parameters if p.variable != "site_effect"]

    @property
    def parameters(self) -> list[Parameter]:
        return [
            dataclasses.replace(p, prior=_prior_of(p, self.model))
            for p in parameters_of(self.model, self.regression)
        ]

    @contextmanager
    def program_file(self) -> Iterator[Path | None]:
        """A copy of the edited program on this machine, if there is one."""
        if self.program is None:
            yield None
            return
        with workspace() as folder:
            (folder / self.program.name).write_text(self.program.source, encoding="utf-8")
            yield folder / self.program.name


def _prior_of(parameter: Parameter, model: Model) -> Prior:
    """A marker's own are so wide that its effect would often decide every outcome."""
    prior = parameter.row.calibration or parameter.prior
    if model.traits.challenges and parameter.kind == "p0":
        return dataclasses.replace(prior, high=_MOST_RISK_OF_A_CHALLENGE)
    is_of_marker = parameter.variable.startswith("marker_")
    return dataclasses.replace(prior, second=0.3 * prior.second) if is_of_marker else prior


def make_experiment(
    model: Model, engine: str, subjects: int, seed: int, program: Path | None
) -> Experiment:
    if model.categories == "values":
        raise InputError(
            "--categories values is not the model's own likelihood, so it cannot calibrate. "
            "Use --categories ranges."
        )
    _refuse_inexact_timing(model)
    if {"p0_range", "priors"} & set(changed_options(model)):
        raise InputError("Calibration has its own priors. Leave out --p0-range and --prior.")
    if model.prevalence is None:
        usual = published.PREVALENCE[model.preset] if model.traits.only_subset_infects else 0.3
        model = dataclasses.replace(model, prevalence=usual)
    edited = EditedProgram(program.name, sources.flatten(program)) if program else None
    return Experiment(dispatch.for_engine(model, engine), engine, subjects, seed, edited)


def _refuse_inexact_timing(model: Model) -> None:
    if model.from_day and (model.reports != "exact" or differ(model) or marked_variables(model)):
        raise InputError(
            "--from-day describes those who are still uninfected, and earlier infections select "
            "them, so the truth of a simulation is not theirs. Leave out --from-day."
        )
    if model.timing == "event" and changes_with_time(model):
        raise InputError(
            "With --timing event a row's time is that of a usual interval, so no simulation gives "
            "exactly the likelihood of an effect of time. Leave out --timing."
        )


def run(
    plan: Experiment,
    count: int,
    folder: Path,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> Calibration:
    source = ""
    if plan.engine != "paper":
        source = plan.program.source if plan.program else sources.flatten(sources.GENERAL)
        if executor is None:  # so that a broken toolchain stops the run before it starts
            with plan.program_file() as program:
                build_of(program, progress)
    settings = {
        "model": dataclasses.asdict(plan.model),
        "engine": plan.engine,
        "subjects": plan.subjects,
        "seed": plan.seed,
        "priors": {parameter.name: str(parameter.prior) for parameter in plan.parameters},
        "program": hashlib.sha256(source.encode()).hexdigest()[:16],
        "version": metadata.version("vestan"),
    }
    task = functools.partial(replicate, plan)
    results = run_replicates(task, count, settings, folder, workers, executor, progress)
    edited = f" with the edited program {plan.program.name}" if plan.program else ""
    heading = (
        f"Calibration of the {plan.engine} engine{edited} on {plan.model.preset}: "
        f"{count:,} SIMULATED trials of {plan.subjects:,} subjects, seed {plan.seed}."
    )
    calibration = tabulate(heading, plan.ranked, results)
    calibration.save(folder)
    return calibration


def replicate(plan: Experiment, number: int) -> Result:
    rng = np.random.default_rng([plan.seed, number])
    study, truth = simulate_replicate(plan, rng)
    seed, needs_stan = int(rng.integers(2**31)), plan.engine != "paper"
    with plan.program_file() as program, one_core():
        if needs_stan:
            require_build(program)
        request = Request(plan.engine, seed, _MAX_DRAWS[plan.engine], _LEAST_ESS, program)
        try:
            sample = dispatch.sample(study, request, SILENT)
        except EngineError as error:
            if needs_stan:
                require_sampling()
            return {"failure": " ".join(str(error).split())[:300]}
    diverged, total = diagnostics.divergences(sample)
    faults = {
        f"an ESS below {_LEAST_ESS} at the cap": diagnostics.shortfall(sample.draws, _LEAST_ESS)
        > 1,
        "over 1% divergent transitions": diverged > diagnostics.MAX_DIVERGENT * total,
        "a failed accuracy check": not sample.accuracy.passed,
    }
    found = {}
    for parameter in plan.ranked:
        true, draws = truth[parameter.name], sample.draws[parameter.name].ravel()
        thinned = draws[np.linspace(0, len(draws) - 1, N_RANKS - 1).astype(int)]
        lower, upper = np.quantile(draws, [0.025, 0.975])
        found[parameter.name] = {
            "truth": true,
            "rank": int((thinned < true).sum()),
            "covered": bool(lower <= true <= upper),
            "median": float(np.median(draws)),
        }
    return {"failure": ", ".join(fault for fault in faults if faults[fault]), "parameters": found}


def simulate_replicate(
    plan: Experiment, rng: np.random.Generator
) -> tuple[Study, dict[str, float]]:
    """A draw from the joint distribution that the fitted likelihood and priors define."""
    model, parameters, cohort = plan.model, plan.parameters, plan.cohort
    basis = Basis(model, plan.regression, parameters)
    for _ in range(_MOST_ATTEMPTS):
        point = basis.points(np.array([draw_from(p.prior, rng) for p in parameters]))
        truth = {p.name: float(p.reported(x)) for p, x in zip(parameters, point, strict=True)}
        values = resolve_values(model, truth, cohort)
        table = simulate_table(model, cohort, values, rng, plan.regression)
        # Equation 6 has typing fail at random, and no row for a typed double infection. It is
        # exact for the trials without one, so the others are discarded with their parameters.
        equation_6 = model.strains and model.outcome and not model.models_typing
        if equation_6 and (table["double"] & ~table["untyped"]).any():
            continue
        study = prepare(model, as_trial(model, table), plan.regression)
        if len(set(study.group)) == len(study.groups):  # a group's rates need some subject
            return dataclasses.replace(study, parameters=parameters), truth
    raise InputError(f"{plan.subjects} subjects give no trial that suits this model's options.")


def draw_from(prior: Prior, rng: np.random.Generator) -> float:
    if prior.family == "flat":
        return rng.uniform(prior.low, prior.high)
    if prior.family == "jeffreys":  # of a variance
        return float(np.exp(rng.uniform(np.log(prior.low), np.log(prior.high))))
    distribution = distribution_of(prior)
    return float(distribution.ppf(rng.uniform(*distribution.cdf([prior.low, prior.high]))))
