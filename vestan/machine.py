"""What vestan may use of this machine: its cores, its processes and its cache."""

import inspect
import math
import os
import reprlib
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import platformdirs

from vestan.errors import InputError
from vestan.interrupts import interrupts_held, scratch_folder

_ON_ONE_CORE = ContextVar("on_one_core", default=False)


def available_cores() -> int:
    if _ON_ONE_CORE.get():
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(
        1,
        int(min(allowed or 1, _container_limit(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")))),
    )


def _container_limit(root: Path, membership: Path) -> float:
    """The least CPU quota, in cores, of this process's control group and those above it."""
    folders, limit = [root, root / "cpu"], math.inf
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            own = Path(line.split(":", 2)[2].lstrip("/"))
            folders += [top / each for top in folders[:2] for each in (own, *own.parents)]
    for folder in set(folders):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                limit = min(limit, quota / period) if quota > 0 else limit
    return limit


def threads_each(processes: int) -> dict[str, str]:
    """The environment that shares the cores among so many Stan processes, without excess."""
    return {"VESTAN_THREADS": str(max(available_cores() // processes, 1))}


@contextmanager
def one_core() -> Iterator[None]:
    """For work that is itself one of many parallel tasks."""
    token = _ON_ONE_CORE.set(True)
    try:
        yield
    finally:
        _ON_ONE_CORE.reset(token)


def user_path(path: str | Path) -> Path:
    """A path that a user gave, with `~` as a shell would take it."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"The path is {reprlib.repr(path)}; it must be a file's or folder's name.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's own fails on a file named ~old.csv


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in vestan this is called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "vestan",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def cache_folder() -> Path:
    """Where CmdStan and the compiled programs are kept: $VESTAN_CACHE, or the user's cache."""
    folder = os.environ.get("VESTAN_CACHE") or platformdirs.user_cache_dir("vestan")
    return user_path(folder).absolute()


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class _Uninterrupted(Executor):
    """A pool whose locks no interrupt can leave taken, which would keep it from shutting down."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with interrupts_held():
            return self._pool.submit(fn, *args, **kwargs)

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        futures = [self.submit(fn, *each) for each in zip(*iterables, strict=True)]
        return (first_done([future]).pop().result() for future in futures)


def first_done(futures: Collection[Future[Any]]) -> set[Future[Any]]:
    """Wait until some have finished, and take an interrupt only between looks."""
    while True:
        with interrupts_held():
            if done := wait(futures, 0.1, FIRST_COMPLETED).done:
                return done


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Local processes, stopped on leaving. loky's need no `__main__` guard in a user's script."""
    if workers == 1:
        yield _InThisProcess()
        return
    import loky

    with scratch_folder() as scratch:
        environment = {"TMPDIR": str(scratch), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with interrupts_held():
            pool = loky.ProcessPoolExecutor(workers, env=environment)
        try:
            yield _Uninterrupted(pool)
        finally:
            with interrupts_held():
                pool.shutdown(kill_workers=True)
