"""Fitting a trial, and what follows directly from one fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vestan.analysis.fit import Fit, naming_subjects, record_of, warn_if_failed
from vestan.analysis.latent.recovery import LatentCounts, recover
from vestan.api.sources import reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.engines import dispatch
from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general import likelihood
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.interrupts import terminate_as_interrupt
from vestan.machine import user_path
from vestan.model.spec.checks import choose, whole_number
from vestan.model.spec.choices import ENGINES
from vestan.model.spec.kinds import KINDS
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import checked_values, label
from vestan.model.study import prepare
from vestan.progress import Progress
from vestan.results import storage


@checked
def fit(
    model: Model,
    trial: Data,
    *,
    engine: str | None = None,
    seed: int | None = None,
    min_ess: int | None = None,
    max_draws: int | None = None,
    program: str | Path | None = None,
    extra_data: Mapping[str, Any] | None = None,
    chains: int | None = None,
    adapt_delta: float | None = None,
    literal: bool = False,
    extra_moves: bool | None = None,
    progress: bool = True,
) -> Fit:
    """Sample the posterior.

    Parameters
    ----------
    model : Model
        The model to fit.
    trial : Trial, DataFrame or path
        The data.
    engine : {"integrated", "latent", "plain", "paper"}, optional
        Stan's integrated or slower latent form, a plain Stan program that states only the paper's
        model, or the paper's sampler. By default "integrated", or the one that runs `program`.
    seed : int, optional
        The same seed gives the same draws. By default one is chosen and recorded.
    min_ess : int, optional
        Sample until every bulk and tail ESS reaches this: by default 400. A fit below 400 has
        failed.
    max_draws : int, optional
        The cap on draws per chain: by default 10,000, or 50,000 for the paper's sampler, and
        200,000 if that is `literal`.
    program : path, optional
        An edited copy of a Stan program, from `export` or from vestan's own sources.
    extra_data : mapping, optional
        Values for any data that the edited program adds.
    chains : int, optional
        The number of chains: by default 4, or 3 for the paper's sampler.
    adapt_delta : float, optional
        Stan's target acceptance rate: by default 0.8. Every engine but "plain" raises it further
        where it must, as when transitions diverge.
    literal : bool
        Run the paper's sampler as printed: without the extra moves, and to the paper's stopping
        rule unless `min_ess` is given. It mixes slowly, and usually misses the diagnostics.
    extra_moves : bool, optional
        The opposite of `literal`, for the paper's sampler.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Fit
        The draws, their summary and their diagnostics.
    """
    choose("engine", engine or ENGINES[0], ENGINES)
    min_ess = None if min_ess is None else whole_number("min_ess", min_ess, 10)
    max_draws = None if max_draws is None else whole_number("max_draws", max_draws, 10)
    chains = None if chains is None else whole_number("chains", chains, 2)
    if adapt_delta is not None and not (isinstance(adapt_delta, float) and 0 < adapt_delta < 1):
        raise InputError(f"adapt_delta is {adapt_delta!r}; it must be between 0 and 1.")
    if extra_data and program is None:
        raise InputError("extra_data is for an edited program, and no program was given.")
    edited = None if program is None else user_path(program)
    request = Request(
        engine,
        chosen_seed(seed),
        max_draws,
        min_ess,
        edited,
        extra_data or {},
        chains,
        adapt_delta,
        _is_literal(engine, literal, extra_moves),
    )
    trial = check(model, trial)
    with reading(trial, program):
        result = Fit(dispatch.fit(model, trial, request, Progress(progress)), trial)
    for message in naming_subjects(result):
        Progress(progress).say(message)
    warn_if_failed(result)
    return result


def _is_literal(engine: str | None, literal: bool, extra_moves: bool | None) -> bool:
    if literal and extra_moves:
        raise InputError("The literal sampler has no extra moves. Ask for one or the other.")
    if (literal or extra_moves) and engine != "paper":
        flag = "--literal" if literal else "--extra-moves"
        raise InputError(f"{flag} is for the paper's sampler: add --engine paper.")
    return engine == "paper" and bool(literal or extra_moves is False)


@checked
def latent(
    fit: Fit, *, draws: int = 500, seed: int | None = None, progress: bool = True
) -> LatentCounts:
    """Draw each follow-up interval's true counts, contact rate and proportion in the subset.

    Parameters
    ----------
    fit : Fit
        A fit of vestan's own program.
    draws : int
        How many to make.
    seed : int, optional
        The fit's, by default.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    LatentCounts
        `.draws` has the arrays, `.summary()` a row per follow-up interval with the reported counts
        beside the true ones, and `.subjects()` a row per subject.
    """
    whole_number("draws", draws, 10)
    warn_if_failed(fit)
    seed = fit.seed if seed is None else chosen_seed(seed)
    return recover(record_of(fit), draws, seed, Progress(progress))


@checked
def loglik(
    model: Model, trial: Data, parameters: Mapping[str, Any], *, progress: bool = True
) -> float:
    """Evaluate the marginal log likelihood, with every normalising constant and no prior.

    Parameters
    ----------
    model : Model
        The model.
    trial : Trial, DataFrame or path
        The trial's data.
    parameters : dict
        Values by the names that a fit reports. A rate effect that is left out counts as none.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    float
        The sum over subjects.
    """
    if model.baseline == "dose_hazard" and not any(k.startswith("dose_hazard") for k in parameters):
        model = model.replace(p0_range=(0, 1))  # so that p0 is the parameter
    study = prepare(model, check(model, trial))
    by_group = [kind for kind, row in KINDS.items() if "group" in row.by and model.traits.grouping]
    ignored = [label(kind, (level,)) for kind in by_group for level in "01"]
    ignored += [f"ve{p.name[len(p.kind) :]}" for p in study.of_kind("protected")]
    ignored += [label("p0", p.index) for p in study.of_kind("dose_hazard")]
    none = {p.name: float(p.reported(0)) for p in study.parameters if p.variable == "theta_rate"}
    values = checked_values({**none, **parameters}, study.parameters, ignored)
    return likelihood.log_likelihood(study, values, Progress(progress))


@checked
def load_fit(folder: str | Path) -> Fit:
    """Open a fit that was saved by this or any earlier version of vestan.

    Parameters
    ----------
    folder : path
        Where it was saved.

    Returns
    -------
    Fit
        It warns if it missed its diagnostics.
    """
    result = Fit(storage.load(user_path(folder)))
    warn_if_failed(result)
    return result


@checked
def setup(*, progress: bool = True) -> str:
    """Find or install CmdStan, and compile the general program.

    Parameters
    ----------
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    str
        A description of what is in use.
    """
    with terminate_as_interrupt():
        cmdstan = find_cmdstan(Progress(progress))
        build = build_of(None, Progress(progress))
    return (
        f"CmdStan {cmdstan.version} ({cmdstan.origin}): {cmdstan.folder}\n"
        f"general.stan: compiled in {build.folder}\nStan sources: {sources.STAN_FOLDER}"
    )
