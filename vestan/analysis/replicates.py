"""Running many numbered replicates on an executor, saving each so that a run can resume."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from vestan.errors import EngineError, InputError
from vestan.machine import available_cores, first_done, process_pool
from vestan.progress import Progress
from vestan.results.folders import adding_to

Result = dict[str, Any]


def run_replicates(
    task: Callable[[int], Result],
    count: int,
    settings: Mapping[str, Any],
    folder: Path,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> list[Result]:
    """`task` maps a number to a result that JSON can hold, and must depend on nothing else.

    Results are saved by this process, so the workers need no shared disk.
    """
    _claim(folder, json.loads(json.dumps(settings)))
    results = {k: saved for k in range(count) if (saved := _read(_file(folder, k))) is not None}
    if results:
        progress.say(f"Resuming: {len(results):,} of {count:,} replicates are done.")
    waiting = [k for k in reversed(range(count)) if k not in results]
    workers = min(workers or available_cores(), max(len(waiting), 1))
    running: dict[Future[Result], int] = {}
    with (
        nullcontext(executor) if executor else process_pool(workers) as pool,
        progress.counting(f"Running {len(waiting):,} replicates", count) as report,
    ):
        try:
            while waiting or running:
                while waiting and (executor or len(running) < workers):
                    running[pool.submit(task, waiting[-1])] = waiting[-1]
                    waiting.pop()
                for future in first_done(running):
                    number = running.pop(future)
                    results[number] = _result_of(future)
                    _write(_file(folder, number), results[number])
                report(len(results))
        finally:
            for future in running:
                future.cancel()
    return [results[number] for number in range(count)]


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In a clone of vestan: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise EngineError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)


def _result_of(future: Future[Result]) -> Result:
    try:
        return future.result()
    except (InputError, EngineError):
        raise
    except Exception as error:
        # Dask's scheduler unpickles each task, and wraps what that raises.
        cause = error if isinstance(error, ImportError) else error.__cause__
        if isinstance(cause, ImportError):
            raise EngineError(
                f"A replicate could not be loaded: {cause}. Install this version of vestan on the "
                "scheduler as well as on every worker, and run it again."
            ) from error
        raise EngineError(
            f"A worker stopped: {error!r}. Finished replicates are saved: run it again to resume."
        ) from error


def _claim(folder: Path, settings: Result) -> None:
    earlier = _read(folder / "settings.json")
    if earlier is None and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} holds other files. Name a new or empty folder.")
    if earlier is None:
        _write(folder / "settings.json", settings)
    elif changed := [
        name for name in settings | earlier if earlier.get(name) != settings.get(name)
    ]:
        raise InputError(
            f"{folder} holds a run with another {', '.join(changed)}. Name a new folder."
        )


def _file(folder: Path, number: int) -> Path:
    return folder / "replicates" / f"{number:05}.json"


def _read(file: Path) -> Result | None:
    try:
        return dict(json.loads(file.read_text()))
    except (OSError, ValueError, TypeError):
        return None


def _write(file: Path, content: Result) -> None:
    with adding_to(file.parent) as folder:
        (folder / file.name).write_text(json.dumps(content, indent=1) + "\n")
