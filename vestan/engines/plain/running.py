"""Sampling through cmdstanpy, with progress, and so that no chain outlives an interruption."""

import contextlib
import re
import tempfile
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cmdstanpy
import psutil

from vestan.engines.stan.processes import NO_ROOM, explain_failure
from vestan.errors import EngineError
from vestan.machine import available_cores
from vestan.progress import Progress


@dataclass(frozen=True)
class Runner:
    model: cmdstanpy.CmdStanModel
    folder: Path  # for CmdStan's files

    def sample(self, progress: Progress, message: str, **settings: Any) -> cmdstanpy.CmdStanMCMC:
        """`settings` are cmdstanpy's. Its threads would run every chain out after a Ctrl-C."""
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        total = settings["chains"] * (settings["iter_warmup"] + settings["iter_sampling"])
        settings |= {"parallel_chains": min(settings["chains"], available_cores())}
        settings |= {"output_dir": folder, "sig_figs": 12, "refresh": 1, "show_progress": False}
        with progress.counting(message, total) as report, futures.ThreadPoolExecutor(1) as pool:
            run = pool.submit(self.model.sample, **settings)
            try:
                while futures.wait([run], 0.25).not_done:
                    report(sum(log.read_bytes().count(b"Iteration:") for log in _logs(folder)))
            finally:
                while not run.done():
                    _kill_chains(folder)
                    futures.wait([run], 0.02)
        try:
            return run.result()
        except (RuntimeError, ValueError) as error:
            raise EngineError(_explained(str(error), folder)) from error


def _logs(folder: Path) -> list[Path]:
    return sorted(folder.glob("*stdout*.txt"), key=lambda log: (len(log.name), log.name))


def _kill_chains(folder: Path) -> None:
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if any(folder.name in word for word in child.cmdline()):
                child.kill()


def _explained(error: str, folder: Path) -> str:
    statuses = re.search(r"retcodes=\[(.*?)\]", error)
    for log, status in zip(_logs(folder), statuses[1].split(",") if statuses else [], strict=False):
        if int(status):
            return explain_failure(log, int(status), "Sampling")
    return f"Sampling failed: {error.strip()}\nIf the disk is full: {NO_ROOM}"
