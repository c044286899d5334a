"""The Stan engine's entry points: a posterior sample, and the marginal log likelihood."""

import dataclasses
import math
import time
from collections.abc import Mapping

import numpy as np

from vestan.engines.request import Request
from vestan.engines.stan import accuracy, adaptive, pilot, sources
from vestan.engines.stan.data import integrated_data
from vestan.engines.stan.integrated import sample_integrated
from vestan.engines.stan.nuts import CHAINS, spaced
from vestan.engines.stan.program import Chain
from vestan.engines.stan.quadrature import MAX_LEVEL, NotIntegrable, design
from vestan.engines.stan.target import Target, open_target
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import EngineError, InputError
from vestan.model.guess import rough_point
from vestan.model.priors import Prior
from vestan.model.study import Study
from vestan.progress import SILENT, Progress
from vestan.results.sample import Sample

_LOG_LIKELIHOOD_TOLERANCE = 0.001


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    rng = np.random.default_rng(request.seed)
    steps: list[str] = []
    program, drawn, started = None, None, time.monotonic()
    if request.program is not None:
        program = sources.flatten(request.program, cpp=False)
        steps.append(f"An edited program, {request.program.name}, made these draws.")
    with open_target(study, progress, request) as target:
        seconds = {"compiling": time.monotonic() - started}
        usual = request.program is None or _has_the_usual_parameters(target)
        # With exact reports nothing is latent, and the two forms are one.
        if request.engine == "integrated" or not study.has_rates:
            try:
                drawn = (sample_integrated if usual else _sample_edited)(target, rng, steps)
            except NotIntegrable as reason:
                steps.append(f"The latent form was used instead of the integrated, as {reason}.")
                progress.say(steps[-1])
        if drawn is None:
            tables, chains = adaptive.Tables(study), adaptive.latent_starts(study, rng)
            drawn = adaptive.sample_adaptively(target, tables, chains, rng, steps)
    versions = {"cmdstan": find_cmdstan(progress).version}
    settings = {**drawn.settings, "requested": request.engine}
    return dataclasses.replace(
        drawn,
        settings=settings,
        steps=tuple(steps),
        versions=versions,
        seconds=seconds,
        program=program,
    )


def _has_the_usual_parameters(target: Target) -> bool:
    """Whether an edited program leaves the parameters and their transforms as the pilot expects."""
    layout, point = target.layout, rough_point(target.study)
    with target.integrated(design(target.study, point[None], 0)).evaluator() as evaluator:
        if missing := [column for column in layout.columns if column not in evaluator.names]:
            raise InputError(
                f"{target.request.program} no longer has {', '.join(missing)}. An edited program "
                "must keep vestan's parameters, as parameters or as transformed parameters."
            )
        if evaluator.size != len(point):
            return False
        variables = dict.fromkeys(column.partition(".")[0] for column in layout.columns)
        found = [evaluator.outputs(layout.unconstrain(point), variable) for variable in variables]
    return bool(np.allclose(np.concatenate(found), point))


def _sample_edited(target: Target, rng: np.random.Generator, steps: list[str]) -> Sample:
    """The unedited program supplies the first grids and the starting points."""
    with open_target(target.study, target.progress) as unedited:
        laplace = pilot.approximate(unedited)
    points = target.layout.constrain(laplace.draw(40, rng))
    chains = [Chain(target.layout.initial_values(p), 0.1, None) for p in points[:CHAINS]]
    grids = adaptive.Grids(target, points, laplace.level)
    return adaptive.sample_adaptively(target, grids, chains, rng, steps)


def log_likelihood(study: Study, values: Mapping[str, float], progress: Progress) -> float:
    """Refines the grids until two levels in a row change the answer by less than 0.001."""
    study = without_priors(study)
    found: list[float] = []
    with open_target(study, progress) as target:
        point = target.layout.point(values)
        for level in range(2, MAX_LEVEL + 6):
            data = integrated_data(study, design(study, point[None], level))
            with target.program({**data, "output_log_lik": 1}).evaluator() as evaluator:
                found += evaluator.outputs(target.layout.unconstrain(point), "log_lik").tolist()
            last = found[-3:]
            if not study.has_rates:
                return last[-1]
            settled = math.isfinite(sum(last)) and np.ptp(last) < _LOG_LIKELIHOOD_TOLERANCE
            if settled and len(last) == 3:
                return last[-1]
    raise EngineError(
        "The log likelihood did not settle on the finest grids, which gave "
        f"{', '.join(f'{value:.3f}' for value in found[-3:])}. The parameter values may be far "
        "from any that the data allow."
    )


def approximate_draws(study: Study, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws of the normal approximation at the mode, on grids that are checked to be accurate."""
    with open_target(study, SILENT) as target:
        try:
            laplace = pilot.approximate(target)
            near = target.layout.constrain(laplace.draw(8, rng))
            if (
                level := accuracy.adequate_grids(target, near, near, laplace.level)[1]
            ) > laplace.level:
                laplace = pilot.approximate(target, level)
        except NotIntegrable as reason:
            raise EngineError(f"There is no approximation, as {reason}.") from None
    return target.layout.reported(target.layout.constrain(laplace.draw(20_000, rng)))


def log_likelihoods_by_subject(
    study: Study, draws: Mapping[str, np.ndarray], progress: Progress
) -> np.ndarray:
    """Chains by draws by subjects, on grids that are checked to be accurate at these draws."""
    with open_target(study, progress) as target:
        points = np.stack([p.sampled(draws[p.name]) for p in study.parameters], axis=-1)
        pooled = np.concatenate(points)
        try:
            served = accuracy.envelope(target, pooled)
            quadrature, _ = accuracy.adequate_grids(target, served, spaced(pooled, 12), 0)
        except NotIntegrable as reason:
            raise EngineError(f"The subjects' likelihoods cannot be found, as {reason}.") from None
        program = target.program({**integrated_data(study, quadrature), "output_log_lik": 2})
        with program.evaluator() as evaluator:
            found = [
                evaluator.outputs(free, "log_lik") for free in target.layout.unconstrain(pooled)
            ]
    return np.reshape(found, (*points.shape[:2], -1))


def without_priors(study: Study) -> Study:
    """The same study with bounds that admit every valid value, for evaluating a likelihood."""

    def widest(kind: str, prior: Prior) -> Prior:
        high = 1 if kind in ("p0", "rho", "gamma", "prevalence", "untyped") else 1e15
        return Prior("flat", low=0, high=high) if prior.bounded else prior

    parameters = [dataclasses.replace(p, prior=widest(p.kind, p.prior)) for p in study.parameters]
    return dataclasses.replace(study, parameters=parameters)
