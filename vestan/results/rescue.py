"""Keeping the draws when a fit cannot be saved where it was meant to go."""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vestan.errors import InputError
from vestan.machine import cache_folder
from vestan.results import folders, storage
from vestan.results.record import Record
from vestan.trial.writing import write_csv


@contextmanager
def on_failure(record: Record) -> Iterator[None]:
    """If the save within fails, add to its error where the draws are instead."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {_keep(record)}") from error


def _keep(record: Record) -> str:
    for write, what in ((_write_fit, "The fit was saved"), (_write_draws, "Its draws were saved")):
        for parent in (None, cache_folder()):
            with suppress(OSError, InputError):
                folder = Path(tempfile.mkdtemp(prefix="vestan-unsaved-", dir=parent))
                try:
                    write(record, folder)
                except InputError:
                    shutil.rmtree(folder)
                    raise
                return f"{what} in {folder} instead. Move that folder to keep it."
    return "There was no room for the draws in the temporary folder or the cache either."


def _write_fit(record: Record, folder: Path) -> None:
    storage.save(record, folder, overwrite=False)


def _write_draws(record: Record, folder: Path, parts: int = 1) -> None:
    """In several files if need be, since a limit on the size of one may be what failed."""
    table = record.draws_table()
    rows = math.ceil(len(table) / parts)
    try:
        with folders.adding_to(folder) as scratch:
            for number, first in enumerate(range(0, len(table), rows), 1):
                name = f"draws-{number:03}.csv" if parts > 1 else "draws.csv"
                write_csv(table.iloc[first : first + rows], scratch / name)
    except InputError:
        if parts >= 256:
            raise
        _write_draws(record, folder, 4 * parts)
