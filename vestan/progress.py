"""Progress on standard error: a line for each stage, and a bar on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 30


def duration(seconds: float) -> str:
    if seconds < 90:
        return "about a minute"
    if seconds < 5400:
        return f"about {seconds / 60:.0f} minutes"
    return f"about {seconds / 3600:.0f} hours"


class Progress:
    def __init__(self, show: bool = True) -> None:
        self.show = show

    def say(self, message: str) -> None:
        if self.show:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def counting(self, message: str, total: int) -> Iterator[Callable[[int], None]]:
        """Yield a function to call with the number of steps done so far."""
        if self.show and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% |{bar:20}| {elapsed}<{remaining}"
            with tqdm(total=total, desc=message, bar_format=layout) as bar:
                yield lambda done: bar.update(done - bar.n)
                bar.update(total - bar.n)
            return
        self.say(message)
        started = last = time.monotonic()
        first: int | None = None  # resumed work does not start from 0

        def report(done: int) -> None:
            nonlocal last, first
            first = done if first is None else first
            if done > first and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                left = duration((last - started) * (total - done) / (done - first))
                self.say(f"  {done / total:.0%}, with {left} to go")

        yield report

    @contextmanager
    def waiting(self, message: str) -> Iterator[Callable[[], None]]:
        """For a step of unknown length. Yield a function to call often, which tells the time."""
        self.say(message)
        started = last = time.monotonic()

        def tick() -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                self.say(f"  {last - started:.0f} seconds so far")

        yield tick


SILENT = Progress(show=False)
