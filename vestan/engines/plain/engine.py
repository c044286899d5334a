"""A plain program's posterior: Stan's own warm-up, and then draws until the diagnostics are met."""

import dataclasses
import re
import time
from typing import Any

import numpy as np

from vestan.engines.cmdstan import declared, nuts
from vestan.engines.cmdstan.compiling import Build, compile_program
from vestan.engines.cmdstan.program import Chain, Program, Warmup, workspace
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general.sampling import adaptive
from vestan.engines.general.target import Target
from vestan.engines.plain import naming
from vestan.engines.plain.inputs import data_of, initial_values
from vestan.engines.plain.programs import key_of, program_for, source_of
from vestan.engines.request import Request
from vestan.errors import EngineError
from vestan.model import naive
from vestan.model.spec.parameters import bracketed
from vestan.model.study import Study
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics
from vestan.results.sample import Sample

WARMUP = 300
ADAPT_DELTA = 0.8
_REFINEMENTS = 2


class _Run(nuts.Run):
    """Its columns are the plain program's, and its target acceptance is the user's to choose."""

    unkept = (
        *("subject_log_rate", "log_rate", "rate_score", "share_score"),
        *("expected", "log_expected", "logit_share", "hazard", "hazard_of_others"),
    )

    @property
    def target_acceptance(self) -> float:
        return self.target.request.adapt_delta or ADAPT_DELTA

    def known_columns(self) -> set[str]:
        return {re.sub(r"\[(.*)\]", r".\1", name) for name in key_of(self.target.study)["stan"]}

    def draws(self) -> dict[str, np.ndarray]:
        columns = {bracketed(name): self.column(name) for name in self.summarised_columns()}
        return naming.named(self.target.study, columns)


def build_for(study: Study, source: str, progress: Progress) -> Build:
    return compile_program(source, program_for(study).name, find_cmdstan(progress), progress)


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    source, started, steps = source_of(study, request.program), time.monotonic(), []
    naive.refuse_conflict_with_bounds(study)
    data, cmdstan = data_of(study) | dict(request.extra_data), find_cmdstan(progress)
    if request.program is not None:
        declared.require_supplied(request.program, data, cmdstan)
        steps.append(f"An edited program, {request.program.name}, made these draws.")
    with workspace() as folder:
        target = Target(study, request, build_for(study, source, progress), folder, progress)
        seconds = {"compiling": time.monotonic() - started}
        drawn = _sample(target, data, steps)
    if drawn.statistics["diverging"].mean() > diagnostics.MAX_DIVERGENT:
        acceptance = drawn.settings["target_acceptance"]
        steps.append(f"An --adapt-delta above {acceptance} may end the divergences.")
    return dataclasses.replace(
        drawn,
        settings={**drawn.settings, "warmup": WARMUP},
        steps=tuple(steps),
        seconds=seconds,
        program=source if request.program else None,
        versions={"cmdstan": cmdstan.version},
    )


def _sample(target: Target, data: dict[str, Any], steps: list[str]) -> Sample:
    def with_nodes(nodes: int) -> Program:
        assert target.build is not None
        return Program(target.build, data | {"n_nodes": nodes}, target.folder)

    request, nodes = target.request, data["n_nodes"]
    program, rng = with_nodes(nodes), np.random.default_rng(request.seed)
    starts = [initial_values(target.study, rng) for _ in range(nuts.n_chains(request))]
    if request.program is not None:
        starts = [_usable(program, values) for values in starts]
    run = _Run(target, program, [Chain(values, 1.0, None) for values in starts], rng)
    run.advance(1, "Warming up", Warmup(WARMUP, run.target_acceptance, adapt_metric=True))
    for refinement in range(_REFINEMENTS + 1):
        run.batches = []
        run.extend()
        finer = with_nodes(4 * nodes)
        checked = adaptive.check(run, finer, "with four times the nodes", {"spline_nodes": nodes})
        if checked.passed or refinement == _REFINEMENTS:
            break
        nodes *= 2
        run.program = with_nodes(nodes)
        steps.append(
            f"The numerical error was {checked.error:.2g}, so the splines were given {nodes} nodes."
        )
        target.progress.say(steps[-1])
    return run.as_sample("plain", checked)


def _usable(program: Program, values: dict[str, Any]) -> dict[str, Any]:
    """An edit may have changed a parameter's size or bounds. Stan then chooses its start."""
    if _can_start(program, values):
        return values
    kept: dict[str, Any] = {}
    for name, value in values.items():
        if _can_start(program, kept | {name: value}):
            kept[name] = value
    return kept


def _can_start(program: Program, values: dict[str, Any]) -> bool:
    chain = Chain(values, 1.0, None, max_depth=1)
    try:
        program.sample([chain], 1, Warmup(), np.random.default_rng(1), SILENT, "", keep=list)
    except EngineError:
        return False
    return True
