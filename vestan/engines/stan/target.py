"""A study joined to its executable: what the pilot, the sampler and the checks all work on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vestan.engines.request import Request
from vestan.engines.stan import sources
from vestan.engines.stan.compiling import Build, compile_program
from vestan.engines.stan.data import integrated_data
from vestan.engines.stan.layout import Layout, program_name
from vestan.engines.stan.program import Program, workspace
from vestan.engines.stan.quadrature import Quadrature
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.model.study import Study
from vestan.progress import Progress

_OWN_PROGRAM = Request("integrated", seed=0)


@dataclass(eq=False)
class Target:
    study: Study
    request: Request
    build: Build
    folder: Path
    progress: Progress

    def __post_init__(self) -> None:
        self.layout = Layout(self.study)

    def program(self, data: Mapping[str, Any]) -> Program:
        return Program(self.build, {**data, **self.request.extra_data}, self.folder)

    def integrated(self, quadrature: Quadrature) -> Program:
        return self.program(integrated_data(self.study, quadrature))


def build_of(name: str, progress: Progress, *, cpp: bool = True) -> Build:
    source = sources.flatten(sources.program_file(name), cpp=cpp)
    return compile_program(source, name, find_cmdstan(progress), progress)


def build_for(study: Study, request: Request, progress: Progress) -> Build:
    if request.program is None:
        return build_of(program_name(study), progress)
    source = sources.flatten(request.program, cpp=True)
    return compile_program(source, program_name(study), find_cmdstan(progress), progress)


@contextmanager
def open_target(
    study: Study, progress: Progress, request: Request = _OWN_PROGRAM
) -> Iterator[Target]:
    with workspace() as folder:
        yield Target(study, request, build_for(study, request, progress), folder, progress)
