"""A study joined to its executable: what the pilot, the sampler and the checks all work on."""

import dataclasses
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vestan.engines.cmdstan import declared, sources
from vestan.engines.cmdstan.compiling import Build, compile_program
from vestan.engines.cmdstan.program import Program, workspace
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general import builds
from vestan.engines.general.grids.quadrature import Quadrature, quadrature_for
from vestan.engines.general.inputs.data import general_data
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.request import Request
from vestan.model.study import Study
from vestan.progress import Progress

_OWN_PROGRAM = Request("integrated", seed=0)


@dataclass(eq=False)
class Target:
    study: Study
    request: Request
    build: Build | None  # None for vestan's own, in the form that the data need
    folder: Path
    progress: Progress

    def __post_init__(self) -> None:
        self.layout = Layout(self.study)
        self.seconds_compiling = 0.0
        self._builds: dict[bool, Build] = {}

    def grids(self, points: np.ndarray, level: int) -> Quadrature:
        return quadrature_for(self.study, points, level)

    def data(self, quadrature: Quadrature, *, latent: bool = False) -> dict[str, Any]:
        return general_data(self.study, quadrature, latent=latent, bends=self.layout.bends)

    def program(self, data: Mapping[str, Any]) -> Program:
        build = self.build or self._own_build(builds.is_basic(data))
        return Program(build, {**data, **self.request.extra_data}, self.folder)

    def _own_build(self, basic: bool) -> Build:
        if basic not in self._builds:
            started = time.monotonic()
            self._builds[basic] = builds.own_build(self.progress, basic=basic)
            self.seconds_compiling += time.monotonic() - started
        return self._builds[basic]

    def integrated(self, quadrature: Quadrature) -> Program:
        return self.program(self.data(quadrature))


def exchangeable(study: Study) -> Study:
    """With exchangeable scores for any AR(1) ones: the same parameters, in the integrated form."""
    if not study.model.markov:
        return study
    return dataclasses.replace(study, model=study.model.replace(correlation="exchangeable"))


def build_of(
    program: Path | None, progress: Progress, *, cpp: bool = True, extra: Collection[str] = ()
) -> Build:
    """Of an edited program with its `extra` data, or else of vestan's own, with or without C++."""
    if program is None:
        return builds.own_build(progress, cpp=cpp)
    cmdstan = find_cmdstan(progress)
    declared.require_general_data(program, extra, cmdstan)
    return compile_program(sources.flatten(program), "general", cmdstan, progress)


@contextmanager
def open_target(
    study: Study, progress: Progress, request: Request = _OWN_PROGRAM
) -> Iterator[Target]:
    with workspace() as folder:
        build = None
        if request.program is not None:
            build = build_of(request.program, progress, extra=request.extra_data)
        yield Target(study, request, build, folder, progress)
