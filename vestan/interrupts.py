"""Stopping cleanly on Ctrl-C, SIGTERM and SIGHUP."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType

_TERMINATING = [signal.SIGTERM] + ([signal.SIGHUP] if os.name == "posix" else [])


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that clean-ups run."""

    def leave(number: int, _frame: FrameType | None) -> None:
        raise SystemExit(128 + number)

    with _handling([n for n in _TERMINATING if signal.getsignal(n) == signal.SIG_DFL], leave):
        yield


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off an interrupt until the end of a short block.

    Its exception may otherwise come between any two steps of a library. `subprocess` then loses a
    child that it has just started, or keeps a lock that it has just taken and later waits for it.
    """
    arrived: list[int] = []
    numbers = [n for n in (signal.SIGINT, *_TERMINATING) if callable(signal.getsignal(n))]
    try:
        with _handling(numbers, lambda number, _: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def scratch_folder(parent: Path | None = None, prefix: str = "vestan-") -> Iterator[Path]:
    """A private folder, which is removed however the block ends."""
    with terminate_as_interrupt():
        with interrupts_held():
            folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent)
        try:
            yield Path(folder.name)
        finally:
            with interrupts_held():
                folder.cleanup()


@contextmanager
def _handling(
    numbers: list[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in numbers:
                stack.callback(signal.signal, number, signal.getsignal(number))
                signal.signal(number, handler)
        yield
