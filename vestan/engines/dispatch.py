"""Handing a request to the engine that it names."""

import dataclasses
import time

from vestan.engines.cmdstan import sources
from vestan.engines.general import engine as stan
from vestan.engines.paper import engine as paper
from vestan.engines.plain import engine as plain
from vestan.engines.plain.programs import is_plain
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.model.spec.model import Model
from vestan.model.study import Study, prepare_to_sample
from vestan.progress import SILENT, Progress
from vestan.results.record import Record, assess
from vestan.results.sample import Sample
from vestan.trial.checking.concerns import recall_flag
from vestan.trial.trial import Trial, multiplied_window

_IMPLIED = "The {} engine implies --as-published."


def for_engine(model: Model, engine: str | None, progress: Progress = SILENT) -> Model:
    """The plain programs and the paper's sampler state the paper's model."""
    if engine not in ("plain", "paper") or model.as_published:
        return model
    progress.say(_IMPLIED.format(engine))
    return model.replace(as_published=True)


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    if request.adapt_delta is not None and request.engine == "paper":
        raise InputError("The paper engine takes no --adapt-delta, which is a setting of Stan's.")
    if study.has_rates and (window := multiplied_window(study.trial)):
        raise InputError(
            f"The counts look multiplied up from a window of {window:g} days. The model would read "
            "them as precise, and be slow and wrong. Give them as they were reported, with "
            f"{recall_flag(study.table, window)}. If they do cover each whole interval, say so "
            "with --recall days."
        )
    if _is_for_plain(request):
        return plain.sample(study, request, progress)
    return (paper if request.engine == "paper" else stan).sample(study, request, progress)


def _is_for_plain(request: Request) -> bool:
    """An edited program's data say which engine can run it."""
    if request.program is None or request.engine == "paper":
        return request.engine == "plain"
    needed = is_plain(sources.flatten(request.program))
    if request.engine is not None and needed != (request.engine == "plain"):
        raise InputError(
            f"{request.program} is {'a plain' if needed else 'a copy of the general'} program, "
            f"which the {request.engine} engine cannot run. Leave out --engine."
        )
    return needed


def fit(model: Model, trial: Trial, request: Request, progress: Progress) -> Record:
    engine = "plain" if _is_for_plain(request) else request.engine
    implied = for_engine(model, engine, progress)
    notes = () if implied == model else (_IMPLIED.format(engine),)
    study, started = prepare_to_sample(implied, trial), time.monotonic()
    drawn = sample(study, request, progress)
    drawn = dataclasses.replace(drawn, steps=(*notes, *drawn.steps))
    seconds = {**drawn.seconds, "total": time.monotonic() - started}
    seconds = {stage: round(taken, 2) for stage, taken in seconds.items()}
    return assess(study, drawn, request.seed, limits_of(request), seconds)


def limits_of(request: Request) -> dict[str, float | None]:
    """What was asked of the sampler, by the keys of a config file."""
    limits: dict[str, float | None] = {"min_ess": request.min_ess, "max_draws": request.max_draws}
    limits |= {"chains": request.chains, "adapt_delta": request.adapt_delta}
    if request.literal:
        limits["extra_moves"] = False
    return limits
