"""Handing a request to the engine that it names."""

import time

from vestan.engines.paper import engine as paper
from vestan.engines.request import Request
from vestan.engines.stan import engine as stan
from vestan.model.model import Model
from vestan.model.study import Study, prepare_to_sample
from vestan.progress import Progress
from vestan.results.record import Record, assess
from vestan.results.sample import Sample
from vestan.trial.trial import Trial


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    return (paper if request.engine == "paper" else stan).sample(study, request, progress)


def fit(model: Model, trial: Trial, request: Request, progress: Progress) -> Record:
    study, started = prepare_to_sample(model, trial), time.monotonic()
    drawn = sample(study, request, progress)
    seconds = {**drawn.seconds, "total": time.monotonic() - started}
    seconds = {stage: round(taken, 2) for stage, taken in seconds.items()}
    limits = {"min_ess": request.min_ess, "max_draws": request.max_draws}
    return assess(study, drawn, request.seed, limits, seconds)
