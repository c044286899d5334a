"""Timing a command or a gradient, and printing a table."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import vestan
from vestan.engines.cmdstan.evaluator import Evaluator
from vestan.engines.general.target import open_target
from vestan.model.study import Study, prepare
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


def median_seconds(evaluator: Evaluator, free: np.ndarray, count: int) -> float:
    """Of gradients near `free`. Each point is new, since the C++ remembers recent ones."""
    points = iter(free + np.random.default_rng().normal(0, 1e-4, (count, len(free))))
    times = timeit.repeat(lambda: evaluator.gradient(next(points)), number=1, repeat=count)
    return float(np.median(times))


@contextmanager
def gradient_timer(
    study: Study, medians: pd.Series, cores: Sequence[int]
) -> Iterator[Callable[[], float]]:
    """A function that gives the median seconds of 15 gradients, on the coarsest grids."""

    allowed = os.sched_getaffinity(0)
    with open_target(study, SILENT) as target:
        point = target.layout.point(medians)
        free = target.layout.unconstrain(point)
        os.sched_setaffinity(0, cores)
        with target.integrated(target.grids(point[None], 0)).evaluator() as evaluator:
            os.sched_setaffinity(0, allowed)
            yield lambda: median_seconds(evaluator, free, 15)


def gradient_seconds(fitted: vestan.Fit) -> float:
    """On one core."""
    study, core = prepare(fitted.model, fitted.trial), min(os.sched_getaffinity(0))
    with gradient_timer(study, fitted.summary()["median"], [core]) as seconds:
        return seconds()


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
