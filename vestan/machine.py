"""What vestan may use of this machine: its cores, its processes and its cache."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import platformdirs

_ON_ONE_CORE = ContextVar("on_one_core", default=False)


def available_cores() -> int:
    if _ON_ONE_CORE.get():
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def one_core() -> Iterator[None]:
    """For work that is itself one of many parallel tasks."""
    token = _ON_ONE_CORE.set(True)
    try:
        yield
    finally:
        _ON_ONE_CORE.reset(token)


def cache_folder() -> Path:
    """Where CmdStan and the compiled programs are kept: $VESTAN_CACHE, or the user's cache."""
    return Path(os.environ.get("VESTAN_CACHE") or platformdirs.user_cache_dir("vestan")).absolute()


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that clean-ups run."""
    names = [signal.SIGTERM] + ([signal.SIGHUP] if os.name == "posix" else [])
    if threading.current_thread() is not threading.main_thread():
        names = []
    names = [name for name in names if signal.getsignal(name) == signal.SIG_DFL]

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    for name in names:
        signal.signal(name, leave)
    try:
        yield
    finally:
        for name in names:
            signal.signal(name, signal.SIG_DFL)


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Local processes, stopped on leaving. loky's need no `__main__` guard in a user's script."""
    if workers == 1:
        yield _InThisProcess()
        return
    import loky

    with terminate_as_interrupt(), tempfile.TemporaryDirectory(prefix="vestan-") as scratch:
        environment = {"TMPDIR": scratch, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        pool = loky.ProcessPoolExecutor(workers, env=environment)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
