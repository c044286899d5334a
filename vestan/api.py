"""The functions that users call. Each command of the command line is one of these."""

import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from vestan.engines.stan import engine as stan_engine
from vestan.engines.stan import sources
from vestan.engines.stan.processes import terminate_as_interrupt
from vestan.engines.stan.target import build_of
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import InputError
from vestan.model import published
from vestan.model.choices import ENGINES, MAX_DRAWS
from vestan.model.model import Model, needs_of
from vestan.model.parameters import all_groups, checked_values, parameters_of
from vestan.model.simulation import simulate_trial
from vestan.model.study import prepare, require_proper_posterior
from vestan.progress import Progress
from vestan.results import folders, storage
from vestan.results.fit import Fit, warn_if_failed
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
    max_draws: int = MAX_DRAWS,
    progress: bool = True,
) -> Fit:
    """Sample the posterior until its diagnostics are met.

    Args:
        engine: "integrated", or the much slower "latent".
        seed: The same seed gives the same draws. By default one is chosen and recorded.
        max_draws: The cap on draws per chain. A fit that reaches it is returned, marked as failed.
        progress: Whether to report progress on standard error.
    """
    if engine not in ENGINES:
        raise InputError(f"engine is {engine!r}. Choose from: {', '.join(ENGINES)}.")
    if not isinstance(max_draws, int) or max_draws < 10:
        raise InputError(f"max_draws is {max_draws!r}; it must be a whole number, 10 or more.")
    seed = _seed(seed)
    study = prepare(model, check(model, trial))
    require_proper_posterior(study)
    started = time.monotonic()
    sample = stan_engine.sample(study, engine, seed, max_draws, Progress(progress))
    seconds = {**sample.seconds, "total": time.monotonic() - started}
    result = Fit(
        assess(study, sample, seed, max_draws, {k: round(v, 2) for k, v in seconds.items()})
    )
    warn_if_failed(result)
    return result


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


def _seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(10**9)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more.")
    return int(seed)
