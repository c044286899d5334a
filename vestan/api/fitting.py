"""Fitting a trial, and what follows directly from one fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vestan.analysis.latent import LatentCounts, recover
from vestan.api.trials import Data, check, chosen_seed
from vestan.engines import dispatch
from vestan.engines.request import Request
from vestan.engines.stan import engine as stan_engine
from vestan.engines.stan import sources
from vestan.engines.stan.target import build_of
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import InputError
from vestan.machine import terminate_as_interrupt, user_path
from vestan.model.checks import choose, whole_number
from vestan.model.choices import ENGINES
from vestan.model.model import Model, needle_sharing
from vestan.model.parameters import BY_GROUP, checked_values, label
from vestan.model.study import prepare
from vestan.progress import Progress
from vestan.results import storage
from vestan.results.fit import Fit, record_of, warn_if_failed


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
    choose("engine", engine, ENGINES)
    min_ess = None if min_ess is None else whole_number("min_ess", min_ess, 10)
    max_draws = None if max_draws is None else whole_number("max_draws", max_draws, 10)
    if extra_data and program is None:
        raise InputError("extra_data is for an edited program, and no program was given.")
    edited = None if program is None else user_path(program)
    request = Request(engine, chosen_seed(seed), max_draws, min_ess, edited, extra_data or {})
    result = Fit(dispatch.fit(model, check(model, trial), request, Progress(progress)))
    warn_if_failed(result)
    return result


def latent(
    fit: Fit, *, draws: int = 500, seed: int | None = None, progress: bool = True
) -> LatentCounts:
    """Draw each interval's true counts, rate and share. The seed defaults to the fit's."""
    whole_number("draws", draws, 10)
    warn_if_failed(fit)
    seed = fit.seed if seed is None else chosen_seed(seed)
    return recover(record_of(fit), draws, seed, Progress(progress))


def loglik(
    model: Model, trial: Data, parameters: Mapping[str, float], *, progress: bool = True
) -> float:
    """The marginal log likelihood, with every normalising constant and no prior."""
    study = prepare(model, check(model, trial))
    of_absent_groups = [label(k, (u,)) for k in BY_GROUP for u in "01" if needle_sharing(model)]
    values = checked_values(parameters, study.parameters, ignored=of_absent_groups)
    return stan_engine.log_likelihood(study, values, Progress(progress))


def load_fit(folder: str | Path) -> Fit:
    """Open a fit that was saved by this or any earlier version of vestan."""
    result = Fit(storage.load(user_path(folder)))
    warn_if_failed(result)
    return result


def setup(*, progress: bool = True) -> str:
    """Find or install CmdStan and compile the programs. Returns a description of what is in use."""
    with terminate_as_interrupt():
        cmdstan = find_cmdstan(Progress(progress), upgrade=True)
        builds = {name: build_of(name, Progress(progress)) for name in sources.PROGRAMS}
    lines = [f"CmdStan {cmdstan.version} ({cmdstan.origin}): {cmdstan.folder}"]
    lines += [f"{name}.stan: compiled in {build.folder}" for name, build in builds.items()]
    return "\n".join([*lines, f"Stan sources: {sources.STAN_FOLDER}"])
