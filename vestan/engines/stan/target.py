"""A study joined to its executable: what the pilot, the sampler and the checks all work on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vestan.engines.request import Request
from vestan.engines.stan import sources
from vestan.engines.stan.bends import Bends
from vestan.engines.stan.compiling import Build, compile_program
from vestan.engines.stan.data import general_data
from vestan.engines.stan.edits import Edited, read_edited
from vestan.engines.stan.layout import Layout
from vestan.engines.stan.legacy import legacy_data
from vestan.engines.stan.program import Program, workspace
from vestan.engines.stan.quadrature import Quadrature, quadrature_for
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.model.study import Study
from vestan.progress import Progress

_OWN_PROGRAM = Request("integrated", seed=0)


@dataclass(eq=False)
class Target:
    study: Study
    request: Request
    edited: Edited | None
    build: Build
    folder: Path
    progress: Progress
    with_legacy: bool = False  # whether its data must serve the first release's programs too

    def __post_init__(self) -> None:
        is_legacy = self.edited is not None and self.edited.is_legacy
        self.with_legacy |= is_legacy
        self.layout = Layout(self.study, is_legacy and self.study.model.traits.only_subset_infects)

    def grids(self, points: np.ndarray, level: int) -> Quadrature:
        return quadrature_for(self.study, points, level, tabulate_missing=self.with_legacy)

    def data(self, quadrature: Quadrature, *, latent: bool = False) -> dict[str, Any]:
        return data_of(
            self.study,
            quadrature,
            latent=latent,
            with_legacy=self.with_legacy,
            bends=self.layout.bends,
        )

    def program(self, data: Mapping[str, Any]) -> Program:
        return Program(self.build, {**data, **self.request.extra_data}, self.folder)

    def integrated(self, quadrature: Quadrature) -> Program:
        return self.program(self.data(quadrature))


def data_of(
    study: Study,
    quadrature: Quadrature,
    *,
    latent: bool,
    with_legacy: bool,
    bends: Bends | None = None,
) -> dict[str, Any]:
    data = general_data(study, quadrature, latent=latent, bends=bends)
    return data | (legacy_data(study, quadrature, data) if with_legacy else {})


def build_of(program: Path | None, progress: Progress, *, cpp: bool = True) -> Build:
    """Of an edited program, or else of vestan's own."""
    source = sources.flatten(program or sources.GENERAL)
    source = sources.with_kernel(source) if cpp else source
    return compile_program(source, "general", find_cmdstan(progress), progress)


@contextmanager
def open_target(
    study: Study, progress: Progress, request: Request = _OWN_PROGRAM, *, with_legacy: bool = False
) -> Iterator[Target]:
    edited = read_edited(request.program) if request.program else None
    with workspace() as folder:
        build = build_of(request.program, progress)
        yield Target(study, request, edited, build, folder, progress, with_legacy)
