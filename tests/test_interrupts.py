"""A signal may arrive between any two steps, so these tests send one at each step in turn."""

import gc
import itertools
import signal
import sys
import tempfile

import psutil
import pytest

from vestan.analysis.replicates import run_replicates
from vestan.engines.cmdstan.processes import Job, run_jobs
from vestan.engines.cmdstan.program import workspace
from vestan.interrupts import terminate_as_interrupt
from vestan.machine import process_pool
from vestan.progress import SILENT
from vestan.results.folders import adding_to


@pytest.fixture
def everywhere(monkeypatch):
    """Run the work again and again. Each run is interrupted at a new place, which is yielded."""
    tried, ignored = {}, []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)  # Python's rule in a finaliser

    def runs(work, number=signal.SIGTERM):
        def interrupt(frame, event, _):
            here = frame.f_code, frame.f_lasti
            # Python runs a handler at these two events.
            if event in ("call", "c_return") and here not in tried and here[0] != hung.__code__:
                tried[here] = f"{frame.f_code.co_filename}:{frame.f_lineno}"
                sys.setprofile(None)
                signal.raise_signal(number)

        for count in itertools.count(1):
            ignored.clear()
            signal.alarm(120)
            with terminate_as_interrupt():
                try:
                    sys.setprofile(interrupt)
                    work()
                except (SystemExit, KeyboardInterrupt):
                    pass
                else:
                    sys.setprofile(None)
                    if len(tried) < count:
                        assert count > 50
                        return
                    assert ignored, f"A signal at {last()} was lost"
                finally:
                    sys.setprofile(None)
            yield last()

    def last():
        return next(reversed(tried.values()))

    def hung(*_):
        sys.setprofile(None)
        pytest.fail(f"It hung after a signal at {last()}")

    gc.disable()  # so that no signal lands in the finalisers of other tests' objects
    alarm = signal.signal(signal.SIGALRM, hung)
    ctrl_c = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield runs
    gc.enable()
    signal.alarm(0)
    signal.signal(signal.SIGALRM, alarm)
    signal.signal(signal.SIGINT, ctrl_c)


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def children():
    return set(psutil.Process().children())


def has_scratch(folder):
    """One whose removal was stopped before it began goes when it is collected, as at exit."""
    if any(folder.glob("*vestan-*/")):
        gc.collect()
    return any(folder.glob("*vestan-*/"))


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_jobs_stop_and_leave_nothing(everywhere, temporary, name):
    def work():
        with workspace() as folder:
            run_jobs([Job(["sleep", "0.01"], folder / "log")] * 3, "Sleeping")

    before = children()
    for place in everywhere(work, signal.Signals[name]):
        assert children() <= before and not has_scratch(temporary), place


def test_a_save_is_whole_or_not_made(everywhere, tmp_path):
    def save(text):
        with adding_to(tmp_path) as folder:
            for name in "ab":
                (folder / name).write_text(text)

    save("old")
    names = sorted(tmp_path.iterdir())
    for place in everywhere(lambda: save("new")):
        assert not has_scratch(tmp_path) and sorted(tmp_path.iterdir()) == names, place
        assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text(), place
        save("old")


@pytest.mark.ci
@pytest.mark.parametrize("use", ["replicates", "map"])
def test_workers_stop(everywhere, tmp_path, temporary, use):
    folders = (tmp_path / str(k) for k in itertools.count())

    def work():
        if use == "replicates":
            run_replicates(lambda k: {}, 2, {}, out, 2, None, SILENT)
        else:
            with process_pool(2) as pool:
                assert list(pool.map(abs, [-1, -2, -3])) == [1, 2, 3]

    out = next(folders)
    work()  # which starts loky's tracker, a child that stays
    before, out = children(), next(folders)
    for place in everywhere(work):
        assert children() <= before and not has_scratch(temporary), place
        out = next(folders)
