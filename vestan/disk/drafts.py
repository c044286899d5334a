"""Files are written as drafts, which then enter their folder all together or not at all."""

import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import filelock

from vestan.disk import inputs, manifest
from vestan.disk.manifest import Manifest
from vestan.errors import InputError
from vestan.interrupts import interrupts_held, scratch_folder, terminate_as_interrupt
from vestan.machine import warn_caller

_PREFIX = ".vestan-draft-"
_LOCK, _LOCK_SECONDS = ".vestan-lock", 60


class KeptFileWarning(UserWarning):
    """A file was left as it is, where the user may expect it to be new or gone."""


@dataclass
class Moves:
    """What is to happen in a folder. Any file that `placed` lands on is replaced."""

    kind: str
    placed: dict[str, str] = field(default_factory=dict)  # each draft's name in the folder
    removed: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


Decide = Callable[[Manifest, list[Path]], Moves]


def is_draft(file: Path) -> bool:
    return file.parent.name.startswith(_PREFIX)


def check_writable(folder: Path) -> None:
    """Fail now, and not after the work, if nothing could be written in `folder`."""
    with writing_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the results.")
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        with scratch_folder(nearest, _PREFIX):
            pass


@contextmanager
def writing_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. If none is, delete {folder / _LOCK}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error


@contextmanager
def drafting(folder: Path, decide: Decide) -> Iterator[Path]:
    """Yield a private folder to fill. `decide` then places its files, while other runs wait."""
    with writing_errors(folder), terminate_as_interrupt(), ExitStack() as stack:
        made = _make(folder, stack)
        drafts = stack.enter_context(scratch_folder(folder, _PREFIX))
        closed = inputs.closed_bits(folder, drafts.stat().st_gid)
        for each in made:
            _withhold(each, closed)
        yield drafts
        # The soft lock leaves no file behind, and works on network drives.
        with interrupts_held(), filelock.SoftFileLock(folder / _LOCK, timeout=_LOCK_SECONDS):
            listed = Manifest(folder)
            moves = decide(listed, sorted(drafts.iterdir()))
            _carry_out(moves, drafts, listed, closed)
    for note in moves.notes:
        warn_caller(note, KeptFileWarning)


def _make(folder: Path, stack: ExitStack) -> list[Path]:
    """Make the missing folders, which go again if nothing comes to be saved in them."""

    def remove_if_empty(made: Path) -> None:
        with suppress(OSError):
            made.rmdir()

    missing = [each for each in (*reversed(folder.parents), folder) if not each.exists()]
    for each in missing:
        each.mkdir(exist_ok=True)
        stack.callback(remove_if_empty, each)
    return missing


def _carry_out(moves: Moves, drafts: Path, listed: Manifest, closed: int) -> None:
    if not moves.placed:
        return
    folder = listed.folder
    for name in (*moves.removed, *moves.renamed):
        listed.forget(name)
    for draft, name in moves.placed.items():
        listed.enter(name, moves.kind, drafts / draft)
    listed.write(drafts / manifest.NAME)
    placed = moves.placed | {manifest.NAME: manifest.NAME}
    for draft, name in placed.items():
        earlier = (folder / name).stat().st_mode if (folder / name).exists() else 0o777
        _withhold(drafts / draft, closed | (~earlier & 0o077))

    discarded = Path(tempfile.mkdtemp(dir=drafts))
    steps = [(folder / old, folder / new) for old, new in moves.renamed.items()]
    going = dict.fromkeys([*moves.removed, *placed.values()])
    going_now = [name for name in going if listed.is_taken(name) and name not in moves.renamed]
    steps += [(folder / name, discarded / name) for name in going_now]
    steps += [(drafts / draft, folder / name) for draft, name in placed.items()]
    with ExitStack() as undo:
        for old, new in steps:
            undo.callback(_move_back, old, new)
            old.rename(new)
        undo.pop_all()


def _move_back(old: Path, new: Path) -> None:
    if not old.exists():
        new.rename(old)


def _withhold(path: Path, bits: int) -> None:
    if (mode := stat.S_IMODE(path.stat().st_mode)) & bits:
        with suppress(PermissionError):  # a drive such as FAT has no permissions to set
            path.chmod(mode & ~bits)
