"""The functions that users call. Each command of the command line is one of these."""

import secrets
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vestan.analysis import calibration
from vestan.analysis.calibration import Calibration
from vestan.analysis.crosscheck import Crosscheck, compare
from vestan.analysis.latent import LatentCounts, recover
from vestan.analysis.posteriors import Source, read_posterior
from vestan.engines import dispatch
from vestan.engines.request import Request
from vestan.engines.stan import engine as stan_engine
from vestan.engines.stan import export as stan_export
from vestan.engines.stan import sources
from vestan.engines.stan.target import build_of
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import InputError
from vestan.machine import terminate_as_interrupt
from vestan.model import published
from vestan.model.choices import ENGINES, FORMS
from vestan.model.model import Model, needs_of
from vestan.model.parameters import all_groups, checked_values, parameters_of
from vestan.model.simulation import simulate_trial
from vestan.model.study import Study, prepare, require_proper_posterior
from vestan.progress import Progress
from vestan.results import folders, storage
from vestan.results.fit import Fit, record_of, warn_if_failed
from vestan.results.record import assess
from vestan.trial.trial import Trial, load_trial, meeting

Data: TypeAlias = Trial | pd.DataFrame | str | Path


def read_trial(
    source: str | Path | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    model: Model | None = None,
) -> Trial:
    """Read and validate a trial from a CSV file or a DataFrame.

    Args:
        columns: Your own column names, as in ``{"contacts": "NSEX"}``.
        model: Validate only the columns that this model needs. By default, every standard
            column that is present is validated.

    Raises:
        InputError: It lists every problem, with its row, column and rule.
    """
    return load_trial(source, needs_of(model) if model else None, columns or {})


def check(model: Model, trial: Data) -> Trial:
    """Validate a trial for a model, without CmdStan. Print the result for a description."""
    if not isinstance(model, Model):
        raise TypeError(f"The first argument must be a Model, not {type(model).__name__}.")
    if isinstance(trial, Trial):
        return meeting(trial, needs_of(model))
    return read_trial(trial, model=model)


def simulate(
    model: Model,
    *,
    subjects: int | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> Trial:
    """Simulate a trial. Its size, prevalence and parameters default to the paper's."""
    return simulate_trial(model, subjects, parameters or {}, np.random.default_rng(_seed(seed)))


def fit(
    model: Model,
    trial: Data,
    *,
    engine: str = "integrated",
    seed: int | None = None,
    min_ess: int | None = None,
    max_draws: int | None = None,
    program: str | Path | None = None,
    extra_data: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Fit:
    """Sample the posterior.

    Args:
        engine: Stan's "integrated" or slower "latent" form, or the sampler of the "paper".
        seed: The same seed gives the same draws. By default one is chosen and recorded.
        min_ess: Sample until every bulk and tail ESS reaches this. By default Stan samples to
            400, and the paper's sampler stops by the paper's rule. A fit below 400 has failed.
        max_draws: The cap on draws per chain: by default 10,000, or 200,000 for "paper".
        program: An edited copy of a Stan program, from `export` or from vestan's own sources.
        extra_data: Values for any data that the edited program adds.
        progress: Whether to report progress on standard error.
    """
    _choose_engine(engine, ENGINES)
    limits = {"min_ess": min_ess, "max_draws": max_draws}
    limits = {k: None if v is None else _whole_number(k, v, 10) for k, v in limits.items()}
    if extra_data and program is None:
        raise InputError("extra_data is for an edited program, and no program was given.")
    edited = None if program is None else Path(program)
    request = Request(engine, _seed(seed), max_draws, min_ess, edited, extra_data or {})
    study = _study_to_sample(model, trial)
    started = time.monotonic()
    sample = dispatch.sample(study, request, Progress(progress))
    seconds = {**sample.seconds, "total": time.monotonic() - started}
    seconds = {stage: round(taken, 2) for stage, taken in seconds.items()}
    result = Fit(assess(study, sample, request.seed, limits, seconds))
    warn_if_failed(result)
    return result


def latent(
    fit: Fit, *, draws: int = 500, seed: int | None = None, progress: bool = True
) -> LatentCounts:
    """Draw each interval's true counts, rate and share. The seed defaults to the fit's."""
    _whole_number("draws", draws, 10)
    warn_if_failed(fit)
    seed = fit.seed if seed is None else _seed(seed)
    return recover(record_of(fit), draws, seed, Progress(progress))


def crosscheck(a: Source, b: Source, *, names: Mapping[str, str] | None = None) -> Crosscheck:
    """Compare two posteriors, parameter by parameter.

    Each is a Fit, a DataFrame of draws, or a path: to a saved fit, CSV files from R or CmdStan,
    CODA files, or ArviZ netCDF. `names` maps vestan's names to yours, as in ``{"ve": "VE"}``.
    """
    return compare(read_posterior(a), read_posterior(b), names or {})


def export(
    model: Model,
    trial: Data,
    out: str | Path,
    *,
    engine: str = "integrated",
    seed: int = 1,
    overwrite: bool = False,
    progress: bool = True,
) -> None:
    """Write a folder for plain CmdStan or cmdstanr: a program with no C++, data and a script."""
    _choose_engine(engine, FORMS)
    study = _study_to_sample(model, trial)
    with folders.replacing(Path(out), stan_export.MARKER, overwrite=overwrite) as folder:
        stan_export.write(study, engine, _seed(seed), folder, Progress(progress))


def stan_data(
    model: Model, trial: Data, *, engine: str = "integrated", seed: int = 1, progress: bool = True
) -> dict[str, Any]:
    """The data dictionary of the Stan program, as `export` writes it."""
    _choose_engine(engine, FORMS)
    study = _study_to_sample(model, trial)
    return stan_export.inputs(study, engine, _seed(seed), Progress(progress)).data


def calibrate(
    model: Model,
    out: str | Path,
    *,
    engine: str = "integrated",
    replicates: int = 100,
    subjects: int = 30,
    seed: int = 1,
    program: str | Path | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Calibration:
    """Simulation-based calibration. Calling it again with the same `out` resumes it.

    Replicates run in `workers` local processes, one per core by default, or on any `executor`,
    such as a Dask client's. The result does not depend on which.
    """
    _choose_engine(engine, ENGINES)
    for name, number in (("replicates", replicates), ("subjects", subjects)):
        _whole_number(name, number, 10)
    if workers is not None:
        _whole_number("workers", workers, 1)
    edited = None if program is None else Path(program).absolute()
    plan = calibration.make_plan(model, engine, subjects, _seed(seed), edited)
    with terminate_as_interrupt():
        return calibration.run(plan, replicates, Path(out), workers, executor, Progress(progress))


def loglik(
    model: Model, trial: Data, parameters: Mapping[str, float], *, progress: bool = True
) -> float:
    """The marginal log likelihood, with every normalising constant and no prior."""
    study = prepare(model, check(model, trial))
    of_absent_groups = [parameter.name for parameter in parameters_of(model, all_groups(model))]
    values = checked_values(parameters, study.parameters, ignored=of_absent_groups)
    return stan_engine.log_likelihood(study, values, Progress(progress))


def load_fit(folder: str | Path) -> Fit:
    """Open a fit that was saved by this or any earlier version of vestan."""
    result = Fit(storage.load(Path(folder)))
    warn_if_failed(result)
    return result


def setup(*, progress: bool = True) -> str:
    """Find or install CmdStan and compile the programs. Returns a description of what is in use."""
    with terminate_as_interrupt():
        cmdstan = find_cmdstan(Progress(progress))
        builds = {name: build_of(name, Progress(progress)) for name in sources.PROGRAMS}
    lines = [f"CmdStan {cmdstan.version} ({cmdstan.origin}): {cmdstan.folder}"]
    lines += [f"{name}.stan: compiled in {build.folder}" for name, build in builds.items()]
    return "\n".join([*lines, f"Stan sources: {sources.STAN_FOLDER}"])


def demo(out: str | Path | None = None, *, seed: int = 2008, progress: bool = True) -> Fit:
    """Simulate VAX004 at its real size and fit it. `out` replaces only an earlier simulated fit."""
    if out is not None:
        earlier = Path(out, storage.MARKER).exists() and storage.load(Path(out)).trial.simulated
        folders.check_destination(Path(out), storage.MARKER, overwrite=earlier)
    model = Model.vax004(prevalence=published.PREVALENCE["vax004"])
    Progress(progress).say("Simulating VAX004 at the published estimates")
    result = fit(model, simulate(model, seed=seed), seed=seed, progress=progress)
    if out is not None:
        result.save(out, overwrite=earlier)
    return result


def _study_to_sample(model: Model, trial: Data) -> Study:
    study = prepare(model, check(model, trial))
    require_proper_posterior(study)
    return study


def _choose_engine(engine: str, choices: tuple[str, ...]) -> None:
    if engine not in choices:
        raise InputError(f"engine is {engine!r}. Choose from: {', '.join(choices)}.")


def _whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def _seed(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else _whole_number("seed", seed, 0)
