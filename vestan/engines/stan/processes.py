"""Running other programs so that none outlives us and each failure names its cause.

cmdstanpy's own runner is not used: it cannot stop its chains on a signal, and it leaves
their files in the temporary folder.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vestan.errors import EngineError
from vestan.machine import available_cores, cache_folder

NO_ROOM = "Free some space, or set TMPDIR to another folder."
_CAUSE = re.compile(
    r"error|exception|fail|reject|no space|killed|not found|not in scope|cannot", re.IGNORECASE
)


@dataclass(frozen=True)
class Job:
    command: Sequence[str | Path]
    log: Path
    folder: Path | None = None
    environment: Mapping[str, str] | None = None


def run_jobs(
    jobs: Sequence[Job],
    doing: str,
    *,
    watch: Callable[[], None] | None = None,
    allowed: Sequence[int] = (0,),
) -> None:
    """Run the jobs, one per core at a time. `doing` completes "... failed" in an error."""
    waiting = list(jobs)
    running: dict[subprocess.Popen[bytes], Job] = {}
    last_watch, cores = time.monotonic(), available_cores()
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                job = waiting.pop(0)
                running[_start(job, doing)] = job
            time.sleep(0.003)
            for process in [each for each in running if each.poll() is not None]:
                job = running.pop(process)
                if process.returncode not in allowed:
                    raise EngineError(explain_failure(job.log, process.returncode, doing))
            if watch and time.monotonic() - last_watch > 0.25:
                last_watch = time.monotonic()
                watch()
    finally:
        for process in running:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _start(job: Job, doing: str) -> subprocess.Popen[bytes]:
    try:
        with job.log.open("wb") as log:
            return subprocess.Popen(
                job.command,
                cwd=job.folder,
                env={**os.environ, **(job.environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                process_group=0,  # so that a compiler's children stop with it
            )
    except OSError as error:
        raise EngineError(f"{doing} failed: cannot run {job.command[0]}: {error}") from error


def explain_failure(log: Path, status: int, doing: str) -> str:
    lines = [line.strip() for line in log.read_text(errors="replace").splitlines() if line.strip()]
    if status < 0:
        cause = [f"The process was stopped by {signal.Signals(-status).name}."]
        if -status == signal.SIGKILL:
            cause.append("If you did not stop it, the machine may have run out of memory.")
        if -status == signal.SIGXFSZ:
            cause.append(NO_ROOM)
    else:
        cause = list(dict.fromkeys(line for line in lines if _CAUSE.search(line)))[:4] or lines[-4:]
    message = f"{doing} failed:\n" + "\n".join(f"  {line[:300]}" for line in cause)
    with contextlib.suppress(OSError):
        kept = cache_folder() / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(log, kept)
        message += f"\nThe full log is {kept}"
    return message
