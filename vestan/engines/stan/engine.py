"""The Stan engine's entry points: a posterior sample, and the marginal log likelihood."""

import dataclasses
import math
import time
from collections.abc import Mapping

import numpy as np

from vestan.engines.stan.data import integrated_data
from vestan.engines.stan.integrated import sample_integrated
from vestan.engines.stan.latent import sample_latent
from vestan.engines.stan.quadrature import MAX_LEVEL, NotIntegrable, design
from vestan.engines.stan.target import open_target
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import EngineError
from vestan.model.priors import Prior
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results.sample import Sample

_LOG_LIKELIHOOD_TOLERANCE = 0.001


def sample(study: Study, form: str, seed: int, max_draws: int, progress: Progress) -> Sample:
    rng = np.random.default_rng(seed)
    steps: list[str] = []
    drawn = None
    started = time.monotonic()
    with open_target(study, progress) as target:
        seconds = {"compiling": time.monotonic() - started}
        # With exact reports nothing is latent, and the two forms are one.
        if form == "integrated" or not study.has_rates:
            try:
                drawn = sample_integrated(target, rng, max_draws, steps)
            except NotIntegrable as reason:
                steps.append(f"The latent form was used instead of the integrated, as {reason}.")
                progress.say(steps[-1])
        drawn = drawn or sample_latent(target, rng, max_draws, steps)
    versions = {"cmdstan": find_cmdstan(progress).version}
    return dataclasses.replace(drawn, steps=tuple(steps), versions=versions, seconds=seconds)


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


def without_priors(study: Study) -> Study:
    """The same study with bounds that admit every valid value, for evaluating a likelihood."""

    def widest(kind: str, prior: Prior) -> Prior:
        high = 1 if kind in ("p0", "rho", "gamma") else 1e15
        return Prior("flat", low=0, high=high) if prior.bounded else prior

    parameters = [dataclasses.replace(p, prior=widest(p.kind, p.prior)) for p in study.parameters]
    return dataclasses.replace(study, parameters=parameters)
