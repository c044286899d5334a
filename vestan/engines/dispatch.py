"""Handing a request to the engine that it names."""

from vestan.engines.paper import engine as paper
from vestan.engines.request import Request
from vestan.engines.stan import engine as stan
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results.sample import Sample


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    return (paper if request.engine == "paper" else stan).sample(study, request, progress)
