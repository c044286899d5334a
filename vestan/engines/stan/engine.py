"""The Stan engine: draws from the general program or an edited copy, in either form."""

import dataclasses
import time

import numpy as np

from vestan.engines.request import Request
from vestan.engines.stan import accuracy, adaptive, bounds, edits, pilot
from vestan.engines.stan.integrated import sample_integrated
from vestan.engines.stan.nuts import CHAINS
from vestan.engines.stan.program import Chain
from vestan.engines.stan.quadrature import NotIntegrable, without_grids
from vestan.engines.stan.reweighting import reweighted
from vestan.engines.stan.target import Target, open_target
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import EngineError, InputError
from vestan.machine import available_cores
from vestan.model.guess import rough_point
from vestan.model.study import Study, prepare
from vestan.progress import SILENT, Progress, duration
from vestan.results.sample import Sample
from vestan.trial.trial import concerns_of

_LATENT_GRADIENTS = 200_000  # of a typical fit, over all its chains
_PATIENCE = 3600  # seconds, beyond which a fallback is not started unasked


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    rng, started = np.random.default_rng(request.seed), time.monotonic()
    steps: list[str] = []
    form = request.engine or "integrated"
    if request.program is not None:
        form = edits.form_for(edits.read_edited(request.program), study, request.engine)
    with open_target(study, progress, request) as target:
        seconds = {"compiling": time.monotonic() - started}
        drawn = (_sample_edited if target.edited else _sample_own)(target, form, rng, steps)
    return dataclasses.replace(
        drawn,
        settings={**drawn.settings, "requested": form},
        steps=tuple(steps),
        versions={"cmdstan": find_cmdstan(progress).version},
        seconds=seconds,
        program=target.edited.source if target.edited else None,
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
    if study.model.correlation == "ar1":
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
    chains = adaptive.latent_starts(target.study, target.layout, rng)
    return adaptive.sample_adaptively(
        target, adaptive.Quantiles(target, points), chains, rng, steps
    )


def _pilot_points(target: Target, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Rough posterior draws, and their level of grids, from the unedited integrated form."""
    study = target.study
    if study.model.correlation == "ar1":  # exchangeable scores have the same parameters
        alike = prepare(study.model.replace(correlation="exchangeable"), study.trial)
        study = dataclasses.replace(alike, parameters=study.parameters)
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
    return (time.monotonic() - started) * _LATENT_GRADIENTS / min(available_cores(), CHAINS)


def _sample_edited(target: Target, form: str, rng: np.random.Generator, steps: list[str]) -> Sample:
    """An edited program never changes form, as the other may not hold the edit."""
    edited, latent = target.edited, form == "latent" and target.study.has_rates
    assert edited is not None
    usual, differs = _compared_with_unedited(target, latent)
    steps.append(f"An edited program, {edited.path.name}, made these draws in the {form} form.")
    for applies, note in (
        (
            not differs,
            "Its log density is that of vestan's own program, so NO EDIT HAD ANY EFFECT on them.",
        ),
        (len(edited.forms) > 1, "What was edited in the other form did not run."),
        (
            not latent and target.study.has_rates and edited.lost_its_kernel,
            "Its integrated likelihood differs from vestan's, so it runs in Stan and not in C++, "
            "which is 200 to 500 times slower.",
        ),
    ):
        if applies:
            steps.append(note)
            target.progress.say(f"{edited.path.name}: {note}")
    if latent:
        return _sample_latent(target, rng, steps, "")
    try:
        if usual:
            return sample_integrated(target, rng, steps)
        points, level = _pilot_points(target, rng)
        chains = [
            Chain(target.layout.initial_values(p), 0.1, None)
            for p in np.resize(points, (CHAINS, points.shape[1]))
        ]
        return adaptive.sample_adaptively(
            target, adaptive.Grids(target, points, level), chains, rng, steps
        )
    except NotIntegrable as reason:
        raise EngineError(
            f"The integrated form of {edited.path.name} failed, as {reason}. If your edit is in "
            "the latent form too, use --engine latent."
        ) from None


def _compared_with_unedited(target: Target, latent: bool) -> tuple[bool, bool]:
    """Whether its parameters and their transforms are as usual, and whether its density differs."""
    study, layout, point = target.study, target.layout, rough_point(target.study)
    grids = without_grids(study, point[None], 0) if latent else target.grids(point[None], 0)
    data = target.data(grids, latent=latent)
    with (
        open_target(study, target.progress) as unedited,
        target.program(data).evaluator() as theirs,
        unedited.program(data).evaluator() as ours,
    ):
        if missing := [column for column in layout.columns if column not in theirs.names]:
            raise InputError(
                f"{target.request.program} no longer has {', '.join(missing)}. An edited general "
                "program must keep vestan's parameters, as parameters or as transformed "
                "parameters. A plain one need not: see `vestan export --engine plain`."
            )
        if theirs.size != ours.size:
            return False, True
        free = np.r_[layout.unconstrain(point), np.zeros(ours.size - len(point))]
        variables = dict.fromkeys(column.partition(".")[0] for column in layout.columns)
        usual = np.allclose(np.concatenate([theirs.outputs(free, k) for k in variables]), point)
        units = np.r_[layout.units, np.ones(ours.size - len(point))]
        nearby = free + units * np.random.default_rng(0).uniform(-0.1, 0.1, (4, len(free)))
        gaps = theirs.log_densities(nearby) - ours.log_densities(nearby)
    return bool(usual), not np.ptp(gaps) < 1e-6
