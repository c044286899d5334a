"""A compiled program with its data: running NUTS on it."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vestan.engines.cmdstan.compiling import Build
from vestan.engines.cmdstan.evaluator import Evaluator
from vestan.engines.cmdstan.output import Output, read_output, to_json
from vestan.engines.cmdstan.processes import NO_ROOM, Job, run_jobs
from vestan.errors import EngineError
from vestan.interrupts import scratch_folder
from vestan.machine import threads_each
from vestan.progress import Progress

MAX_DEPTH = 10

_ITERATION = re.compile(r"Iteration:\s*(\d+)")


@dataclass(frozen=True, eq=False)
class Chain:
    """Where a chain stands, and how it moves."""

    values: Mapping[str, np.ndarray]
    step_size: float
    metric: np.ndarray | None  # the inverse metric: a matrix, a diagonal, or the identity
    max_depth: int = MAX_DEPTH


@dataclass(frozen=True)
class Warmup:
    iterations: int = 0
    target_acceptance: float = 0.8
    adapt_metric: bool = False


@contextmanager
def workspace() -> Iterator[Path]:
    """A folder for CmdStan's files, removed however the work ends."""
    try:
        with scratch_folder() as folder:
            yield folder
    except OSError as error:
        raise EngineError(
            f"Cannot use the temporary folder for Stan's files: {error}. {NO_ROOM}"
        ) from error


class Program:
    """Each has a folder of its own, which holds its data."""

    def __init__(self, build: Build, data: Mapping[str, Any], parent: Path) -> None:
        self._build, self._folder = build, Path(tempfile.mkdtemp(dir=parent))
        (self._folder / "data.json").write_text(to_json(data))

    def evaluator(self) -> Evaluator:
        return Evaluator(self._build.evaluator, self._folder)

    def sample(
        self,
        chains: Sequence[Chain],
        draws: int,
        warmup: Warmup,
        rng: np.random.Generator,
        progress: Progress,
        message: str,
        keep: Callable[[list[str]], list[str]],
    ) -> list[Output]:
        """`keep` chooses, among the names of the columns, those to hold for every draw."""
        seeds = rng.integers(2**31 - 1, size=len(chains)).tolist()
        jobs = [
            self._job(k, self._nuts(k, chain, draws, warmup), chain.values, seeds[k], len(chains))
            for k, chain in enumerate(chains)
        ]
        for job in jobs:
            job.log.write_text("")

        def done() -> int:
            counts = [_ITERATION.findall(job.log.read_text(errors="replace")) for job in jobs]
            return sum(int(found[-1]) for found in counts if found)

        with progress.counting(message, len(chains) * (warmup.iterations + draws)) as report:
            run_jobs(jobs, "Sampling", watch=lambda: report(done()))
        files = [self._folder / f"out{k}.csv" for k in range(len(chains))]
        outputs = [output for file in files if (output := read_output(file, draws, keep))]
        if len(outputs) < len(chains):
            raise EngineError(f"A chain wrote too few draws: the disk may be full. {NO_ROOM}")
        return outputs

    def adapted_metric(self, k: int) -> np.ndarray:
        """The inverse metric of a chain that has just adapted one."""
        return np.array(
            json.loads((self._folder / f"out{k}_metric.json").read_text())["inv_metric"]
        )

    def _nuts(self, k: int, chain: Chain, draws: int, warmup: Warmup) -> list[str]:
        words = ["sample", f"num_samples={draws}", f"num_warmup={warmup.iterations}"]
        words += ["adapt", f"engaged={int(warmup.iterations > 0)}"]
        words += [f"delta={warmup.target_acceptance}"]
        if warmup.adapt_metric:
            words.append("save_metric=1")
        else:
            # A window of length 0 never closes, so Stan tunes the step size and keeps our metric.
            words += ["init_buffer=0", "term_buffer=0", "window=0"]
        dense = chain.metric is not None and chain.metric.ndim == 2
        words += ["algorithm=hmc", "engine=nuts", f"max_depth={chain.max_depth}"]
        words += [f"metric={'dense_e' if dense else 'diag_e'}"]
        if chain.metric is not None:
            (self._folder / f"metric{k}.json").write_text(to_json({"inv_metric": chain.metric}))
            words.append(f"metric_file=metric{k}.json")
        return [*words, f"stepsize={chain.step_size:.17g}"]

    def _job(
        self, k: int, method: list[str], init: Mapping[str, np.ndarray], seed: int, chains: int
    ) -> Job:
        (self._folder / f"init{k}.json").write_text(to_json(init))
        words = [*method, "data", "file=data.json", f"init=init{k}.json", "random", f"seed={seed}"]
        words += ["output", f"file=out{k}.csv", "refresh=10", "sig_figs=15"]
        return Job(
            [self._build.sampler, *words],
            self._folder / f"log{k}.txt",
            self._folder,
            threads_each(chains),
        )
