"""Timing a command or a gradient, and printing a table."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import vestan
from vestan.engines.stan.quadrature import design
from vestan.engines.stan.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT

VESTAN = [sys.executable, "-m", "vestan"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # the peak of the resident memory, summed over all processes


def run(command: Sequence[object], allowed: Sequence[int] = (0,), **how: object) -> Cost:
    started, before, peak = time.monotonic(), _cpu_of_children(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **how)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            process.wait(0.2)
        except (psutil.NoSuchProcess, psutil.TimeoutExpired):
            continue
    if process.returncode not in allowed:
        sys.exit(f"{command} exited with {process.returncode}")
    return Cost(time.monotonic() - started, _cpu_of_children() - before, peak / 1e9)


def fit(data: Path, model: vestan.Model, *flags: object, **how: object) -> tuple[Cost, vestan.Fit]:
    """The whole command. `model` gives only the preset and the prevalence."""
    prevalence = model.prevalence
    if isinstance(prevalence, dict):
        prevalence = ",".join(f"{subtype}={value}" for subtype, value in prevalence.items())
    with tempfile.TemporaryDirectory() as out:
        command = [*VESTAN, "fit", data, "--model", model.preset, "--prevalence", prevalence]
        command += ["--seed", 1, "--quiet", "--out", out, *flags]
        return run(command, stderr=subprocess.DEVNULL, **how), vestan.load_fit(out)


def gradient_seconds(fitted: vestan.Fit, cores: int = 1) -> float:
    """The median of 15, at the posterior median, on the coarsest grids."""
    study, allowed, seconds = prepare(fitted.model, fitted.trial), os.sched_getaffinity(0), []
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        with open_target(study, SILENT) as target:
            point = target.layout.point(fitted.summary()["median"])
            with target.integrated(design(study, point[None], 0)).evaluator() as evaluator:
                for _ in range(15):
                    started = time.perf_counter()
                    evaluator.gradient(target.layout.unconstrain(point))
                    seconds.append(time.perf_counter() - started)
    finally:
        os.sched_setaffinity(0, allowed)
    return float(np.median(seconds))


def least_ess(summary: pd.DataFrame) -> float:
    return float(summary[["ess_bulk", "ess_tail"]].min(axis=None))


def print_table(rows: Iterable[dict[str, object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    for number, row in enumerate(rows):
        if not number:
            print(f"\n| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


def _cpu_of_children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
