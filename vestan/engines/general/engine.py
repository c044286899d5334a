"""The Stan engine: draws from the general program or an edited copy, in either form."""

import dataclasses
import time

import numpy as np

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.nuts import n_chains
from vestan.engines.cmdstan.program import Chain
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general import edited
from vestan.engines.general.grids import accuracy
from vestan.engines.general.grids.quadrature import NotIntegrable, without_grids
from vestan.engines.general.sampling import adaptive, bounds, pilot
from vestan.engines.general.sampling.integrated import sample_integrated
from vestan.engines.general.sampling.reweighting import reweighted
from vestan.engines.general.target import Target, exchangeable, open_target
from vestan.engines.request import Request
from vestan.errors import EngineError
from vestan.machine import available_cores
from vestan.model.guess import rough_point
from vestan.model.study import Study
from vestan.progress import SILENT, Progress, duration
from vestan.results.sample import Sample
from vestan.trial.trial import concerns_of

_LATENT_GRADIENTS = 200_000  # of a typical fit, over all its chains
_PATIENCE = 3600  # seconds, beyond which a fallback is not started unasked


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    rng, started = np.random.default_rng(request.seed), time.monotonic()
    steps: list[str] = []
    source = sources.flatten(request.program) if request.program else None
    if (
        source
        and study.has_rates
        and request.engine != "latent"
        and not sources.calls_kernel(source)
    ):
        progress.say(f"{request.program}: {edited.SLOW}")  # before the minutes of compiling
    with open_target(study, progress, request) as target:
        seconds = {"compiling": time.monotonic() - started}
        if source is None:
            form = request.engine or "integrated"
            drawn = _sample_own(target, form, rng, steps)
        else:
            drawn = _sample_edited(target, source, rng, steps)
            form = drawn.engine
        seconds["compiling"] += target.seconds_compiling
    return dataclasses.replace(
        drawn,
        settings={**drawn.settings, "requested": form},
        steps=tuple(steps),
        versions={"cmdstan": find_cmdstan(progress).version},
        seconds=seconds,
        program=source,
    )


def approximate_draws(study: Study, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws of the normal approximation at the mode, on grids that are checked to be accurate."""
    with open_target(study, SILENT) as target:
        try:
            laplace = bounds.checked_mode(target)
            near = target.layout.constrain(laplace.draw(8, rng))
            level = accuracy.adequate_grids(target, near, near, laplace.level)[1]
            if level > laplace.level:
                laplace = pilot.approximate(target, level)
            few = study.model.traits.challenges  # animals, whose posterior is skewed
            free = reweighted(target, laplace, rng) if few else laplace.draw(20_000, rng)
        except NotIntegrable as reason:
            raise EngineError(f"There is no approximation, as {reason}.") from None
    return target.layout.reported(target.layout.constrain(free))


def _sample_own(target: Target, form: str, rng: np.random.Generator, steps: list[str]) -> Sample:
    study, why = target.study, ""
    if study.model.markov:
        why = "--correlation ar1 needs the latent form."
    elif form == "integrated" or not study.has_rates:  # with exact reports the two forms are one
        try:
            return sample_integrated(target, rng, steps)
        except NotIntegrable as reason:
            why = _falling_back(target, reason)
    return _sample_latent(target, rng, steps, why)


def _falling_back(target: Target, reason: NotIntegrable) -> str:
    study = target.study
    if not study.has_rates:
        raise EngineError(
            f"The frailty cannot be integrated, as {reason}. Fix its variance, as in --frailty 2."
            if study.model.sums_over_frailty
            else f"This model cannot be fitted, as {reason}."
        )
    advice = " ".join(concerns_of(study.trial)) or (
        "Counts that are extreme, or multiplied up from a short window (see --recall), cause that: "
        "`vestan check` lists them."
    )
    if (seconds := _latent_seconds(target)) > _PATIENCE:
        raise EngineError(
            f"The integrated form cannot fit this trial, as {reason}. {advice} --engine latent can "
            f"fit it as it is, in {duration(seconds)}."
        )
    return f"The latent form was used instead of the integrated, as {reason}. {advice}"


def _sample_latent(target: Target, rng: np.random.Generator, steps: list[str], why: str) -> Sample:
    steps += [why] if why else []
    points = _pilot_points(target, rng)[0]
    target.progress.say(
        f"{why} The latent form will take {duration(_latent_seconds(target))}.".strip()
    )
    chains = adaptive.latent_starts(target.study, target.layout, rng, n_chains(target.request))
    return adaptive.sample_adaptively(
        target, adaptive.Quantiles(target, points), chains, rng, steps
    )


def _pilot_points(target: Target, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Rough posterior draws, and their level of grids, from the unedited integrated form."""
    study = exchangeable(target.study)
    with open_target(study, target.progress) as unedited:
        try:
            laplace = bounds.checked_mode(unedited)
        except NotIntegrable:
            return adaptive.around_guess(study), 0
    return unedited.layout.constrain(laplace.draw(40, rng)), laplace.level


def _latent_seconds(target: Target) -> float:
    study = target.study
    rules = without_grids(study, adaptive.around_guess(study), 0)
    with target.program(target.data(rules, latent=True)).evaluator() as evaluator:
        point = np.zeros(evaluator.size)
        point[: len(study.parameters)] = target.layout.unconstrain(rough_point(study))
        evaluator.gradient(point)
        started = time.monotonic()
        evaluator.gradient(point)
    cores = min(available_cores(), n_chains(target.request))
    return (time.monotonic() - started) * _LATENT_GRADIENTS / cores


def _sample_edited(
    target: Target, source: str, rng: np.random.Generator, steps: list[str]
) -> Sample:
    """An edited program never changes form, as the other may not hold the edit."""
    assert target.request.program is not None
    name = target.request.program.name
    form, usual, notes = edited.examine(target, source)
    steps += [f"An edited program, {name}, made these draws in the {form} form.", *notes]
    for note in notes:
        target.progress.say(f"{name}: {note}")
    if form == "latent":
        return _sample_latent(target, rng, steps, "")
    try:
        if usual:
            return sample_integrated(target, rng, steps)
        points, level = _pilot_points(target, rng)
        chains = [
            Chain(target.layout.initial_values(p), 0.1, None)
            for p in np.resize(points, (n_chains(target.request), points.shape[1]))
        ]
        return adaptive.sample_adaptively(
            target, adaptive.Grids(target, points, level), chains, rng, steps
        )
    except NotIntegrable as reason:
        raise EngineError(
            f"The integrated form of {name} failed, as {reason}. If your edit is in "
            "the latent form too, use --engine latent."
        ) from None
