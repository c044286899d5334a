"""Writing a folder of results so that nothing is half written, and nothing else is lost."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vestan.errors import InputError


def check_destination(folder: Path, marker: str, *, overwrite: bool) -> None:
    """Fail now if `folder` could not be written. `marker` is the file that shows it is ours."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the results.")
        if folder.is_dir() and any(folder.iterdir()):
            if not (folder / marker).is_file():
                raise InputError(
                    f"{folder} holds other files and no {marker}, so it is never replaced. "
                    "Name a new or empty folder."
                )
            if not overwrite:
                raise InputError(
                    f"{folder} already holds results. Name another folder, or use --overwrite."
                )
        parent = next(each for each in folder.resolve().parents if each.exists())
        probe = parent / f".vestan-{secrets.token_hex(4)}"
        probe.mkdir()
        probe.rmdir()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error


def check_resumable(folder: Path, marker: str) -> None:
    """Fail now unless `folder` is new, empty, or holds the `marker` of an earlier run."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / marker).exists():
        raise InputError(f"{folder} holds other files. Name a new or empty folder.")
    with adding_to(folder):
        pass


@contextmanager
def replacing(folder: Path, marker: str, *, overwrite: bool) -> Iterator[Path]:
    """Yield a new folder to fill, which then takes the place of `folder` in one step."""
    check_destination(folder, marker, overwrite=overwrite)
    real = folder.resolve()
    new = real.with_name(f".{real.name}-new-{secrets.token_hex(4)}")
    old = real.with_name(f".{real.name}-old-{secrets.token_hex(4)}")
    standing_in_it = real == Path.cwd()
    try:
        new.mkdir(parents=True)
        yield new
        check_destination(folder, marker, overwrite=overwrite)
        if real.exists():
            real.rename(old)
        new.rename(real)
        if standing_in_it:
            os.chdir(real)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        if old.exists() and not real.exists():
            old.rename(real)
        shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


@contextmanager
def adding_to(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files then move into `folder`. Its other files stay."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".vestan-", dir=folder) as scratch:
            yield Path(scratch)
            for file in Path(scratch).iterdir():
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
