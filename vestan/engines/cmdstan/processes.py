"""Running other programs so that none outlives us and each failure names its cause.

cmdstanpy's own runner is avoided: it cannot stop its chains on a signal, and it leaves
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
from vestan.interrupts import interrupts_held
from vestan.machine import available_cores, cache_folder

NO_ROOM = "Free some space, or set TMPDIR to another folder."
_CAUSE = re.compile(
    r"error|exception|fail|reject|no space|killed|not found|not in scope|cannot"
    r"|undeclared|ill-typed",
    re.IGNORECASE,
)
# A compiler's own verdicts, which lie among many lines that merely name a domain_error or such.
_BUILD_CAUSE = re.compile(
    r"undefined (reference|symbol)|(?<!collect2): (fatal )?error: (?!linker command)"
)


@dataclass(frozen=True)
class Job:
    command: Sequence[str | Path]
    log: Path
    folder: Path | None = None
    environment: Mapping[str, str] | None = None
    output: Path | None = None  # for its standard output, if that is not to go in the log


def run_jobs(jobs: Sequence[Job], doing: str, *, watch: Callable[[], None] | None = None) -> None:
    """Run the jobs, one per core at a time. `doing` completes "... failed" in an error."""
    waiting = list(jobs)
    running: dict[subprocess.Popen[bytes], Job] = {}
    last_watch = started = time.monotonic()
    cores = available_cores()
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                job = waiting.pop(0)
                with interrupts_held():
                    running[start(job, doing)] = job
            time.sleep(min(0.003 + (time.monotonic() - started) / 100, 0.05))
            with interrupts_held():
                ended = [each for each in running if each.poll() is not None]
            for process in ended:
                job = running.pop(process)
                if process.returncode:
                    raise EngineError(explain_failure(job.log, process.returncode, doing))
            if watch and time.monotonic() - last_watch > 0.25:
                last_watch = time.monotonic()
                watch()
    finally:
        with interrupts_held():
            for process in running:
                stop(process)


def start(job: Job, doing: str, *, piped: bool = False) -> subprocess.Popen[bytes]:
    """With `piped`, the caller writes its standard input and reads its standard output."""
    try:
        with job.log.open("wb") as log, job.output.open("wb") if job.output else log as output:
            return subprocess.Popen(
                job.command,
                cwd=job.folder,
                env={**os.environ, **(job.environment or {})},
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else output,
                stderr=log,
                process_group=0,  # so that a compiler's children stop with it
            )
    except OSError as error:
        raise EngineError(f"{doing} failed: cannot run {job.command[0]}: {error}") from error


def stop(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:  # otherwise its number may be another process's by now
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def explain_failure(log: Path, status: int, doing: str) -> str:
    lines = [line.strip() for line in log.read_text(errors="replace").splitlines() if line.strip()]
    if status < 0:
        cause = [f"The process was stopped by {signal.Signals(-status).name}."]
        if -status == signal.SIGKILL:
            cause.append("If you did not stop it, the machine may have run out of memory.")
        if -status == signal.SIGXFSZ:
            cause.append(NO_ROOM)
    else:
        cause = _lines_with(_BUILD_CAUSE, lines) or _lines_with(_CAUSE, lines) or lines[-4:]
    message = f"{doing} failed:\n" + "\n".join(f"  {line[:300]}" for line in cause)
    with contextlib.suppress(OSError):
        kept = cache_folder() / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(log, kept)
        message += f"\nThe full log is {kept}"
    return message


def _lines_with(cause: re.Pattern[str], lines: list[str]) -> list[str]:
    """The first few, each begun near its cause, which may follow a very long symbol."""
    found = (line[max(m.start() - 150, 0) :] for line in lines if (m := cause.search(line)))
    return list(dict.fromkeys(found))[:4]
