"""A study joined to its executable: what the pilot, the sampler and the checks all work on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vestan.engines.stan import sources
from vestan.engines.stan.compiling import Build, compile_program
from vestan.engines.stan.data import integrated_data
from vestan.engines.stan.layout import Layout, program_name
from vestan.engines.stan.program import Program, workspace
from vestan.engines.stan.quadrature import Quadrature
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.model.study import Study
from vestan.progress import Progress


class Target:
    def __init__(self, study: Study, build: Build, folder: Path, progress: Progress) -> None:
        self.study, self.layout, self.progress = study, Layout(study), progress
        self.build, self.folder = build, folder

    def program(self, data: Mapping[str, Any]) -> Program:
        return Program(self.build, data, self.folder)

    def integrated(self, quadrature: Quadrature) -> Program:
        return self.program(integrated_data(self.study, quadrature))


def build_of(name: str, progress: Progress, *, cpp: bool = True) -> Build:
    source = sources.flatten(sources.program_file(name), cpp=cpp)
    return compile_program(source, name, find_cmdstan(progress), progress)


@contextmanager
def open_target(study: Study, progress: Progress, *, cpp: bool = True) -> Iterator[Target]:
    with workspace() as folder:
        build = build_of(program_name(study), progress, cpp=cpp)
        yield Target(study, build, folder, progress)
