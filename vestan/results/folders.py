"""The two ways to write in a folder: adding results to it, and saving a fit or an export whole."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from vestan.disk import drafts, inputs
from vestan.disk.drafts import Moves
from vestan.disk.manifest import Manifest, digest
from vestan.errors import InputError

FIT_FILE = "fit.json"
# The kinds of file. A "fit's result" was made from the fit in its folder, and goes with that fit.
FIT, EXPORT, _RESULT, _OF_THE_FIT = "fit", "export", "result", "fit's result"
_USUALLY_OF_THE_FIT = ("report.html", "latent.csv", "latent_subjects.csv")


def adding_to(folder: Path) -> AbstractContextManager[Path]:
    """Yield a scratch folder, whose files then move into `folder`.

    Where a file there must be kept, the new one goes beside it as NAME.new.EXT, with a warning.
    """
    return drafts.drafting(folder, _added)


def latest(folder: Path, name: str) -> Path:
    """Where `adding_to` has just put the file of this name."""
    listed = Manifest(folder)
    place = _place_for(name, listed)
    return folder / (place if listed.is_taken(place) else name)


def check_resumable(folder: Path, marker: str) -> None:
    """Fail now unless `folder` is new, empty, or holds the `marker` of an earlier run."""
    drafts.check_writable(folder)
    if folder.is_dir() and any(folder.iterdir()) and not (folder / marker).exists():
        raise InputError(f"{folder} holds other files. Name a new or empty folder.")


def _added(listed: Manifest, files: list[Path]) -> Moves:
    folder = listed.folder
    moves = Moves(_OF_THE_FIT if _is_from_the_fit_in(folder) else _RESULT)
    for file in files:
        name, there = file.name, folder / file.name
        place = _place_for(name, listed)
        if place == name:
            moves.placed[name] = name
        elif not (there.is_file() and digest(there) == digest(file)):
            moves.placed[name] = place
            moves.notes.append(
                f"{there} {listed.objection(name, _RESULT, _OF_THE_FIT)}, so it was kept. The new "
                f"one is {place}."
            )
        spare = next(_variants(name, "new"))
        if moves.placed.get(name) != spare and not listed.objection(spare, _RESULT, _OF_THE_FIT):
            moves.removed.append(spare)
    return moves


def _place_for(name: str, listed: Manifest) -> str:
    names = itertools.chain([name], _variants(name, "new"))
    return next(each for each in names if not listed.objection(each, _RESULT, _OF_THE_FIT))


def _variants(name: str, word: str) -> Iterator[str]:
    """methods.new.txt, methods.new2.txt and so on."""
    for number in itertools.chain([""], map(str, itertools.count(2))):
        yield f"{Path(name).stem}.{word}{number}{Path(name).suffix}"


def _is_from_the_fit_in(folder: Path) -> bool:
    def version(each: inputs.Input) -> tuple[int, int] | None:
        return each.status and (each.status.st_ino, each.status.st_mtime_ns)

    (now,) = inputs.noted(folder / FIT_FILE)
    read = [version(each) for each in inputs.current() if each.path == now.path]
    if read and version(now) not in read:
        raise InputError(f"The fit in {folder} was replaced while it was in use. Run this again.")
    return bool(read)


# Given a folder whose manifest lacks them, a function that names the files of an earlier save.
# True means that a file is shown to be unchanged, and False that nothing shows either way.
Recognise = Callable[[Path], dict[str, bool]]


@dataclass(frozen=True)
class Claim:
    """The right to save some files in a folder, as it was found before the work began."""

    folder: Path
    kind: str
    overwrite: bool
    recognise: Recognise
    found: frozenset[tuple[str, str]] | None = None  # the earlier save's files, with digests

    def writing(self) -> AbstractContextManager[Path]:
        """Yield a scratch folder, whose files then take the place of the earlier save."""
        return drafts.drafting(
            self.folder, lambda listed, files: self.moves(listed, [file.name for file in files])
        )

    def moves(self, listed: Manifest, names: Sequence[str]) -> Moves:
        folder, kinds = self.folder, (self.kind, _OF_THE_FIT) if self.kind == FIT else (self.kind,)
        moves = Moves(self.kind, {name: name for name in names})
        for name, is_shown in self.recognise(folder).items():
            if listed.kind_of(name) is None:
                listed.enter(name, self.kind, folder / name)
                if not is_shown and not listed.objection(name, self.kind):
                    free = itertools.filterfalse(listed.is_taken, _variants(name, "old"))
                    moves.renamed[name] = next(free)
        for name in names:
            if objection := listed.objection(name, self.kind):
                raise InputError(
                    f"{folder / name} {objection}, so vestan will not replace it. Name another "
                    "folder, or move that file."
                )
        earlier = [name for name in listed.names_of(*kinds) if name not in moves.renamed]
        moves.removed = [name for name in earlier if not listed.objection(name, *kinds)]
        if self.found is not None and not self.saved(listed) <= self.found:
            raise InputError(f"Another run has just saved in {folder}. Name another folder.")
        if (moves.removed or moves.renamed) and not self.overwrite:
            raise InputError(
                f"{folder} already holds results. Name another folder, or use --overwrite "
                "(overwrite=True in Python)."
            )
        stale = [name for name in earlier if name not in moves.removed]
        if self.kind == FIT and FIT_FILE in (*moves.removed, *moves.renamed):
            stale += [n for n in _USUALLY_OF_THE_FIT if listed.is_taken(n) and n not in earlier]
        moves.notes = self._notes(stale, list(moves.renamed.values()))
        return moves

    def saved(self, listed: Manifest) -> frozenset[tuple[str, str]]:
        files = (self.folder / name for name in listed.names_of(self.kind))
        return frozenset((file.name, digest(file)) for file in files if file.is_file())

    def _notes(self, stale: list[str], renamed: list[str]) -> list[str]:
        notes = []
        if stale:
            notes.append(
                f"These files in {self.folder} are of the earlier {self.kind}, and out of date. "
                f"They were kept, as they may hold your work: {', '.join(stale)}."
            )
        if renamed:
            notes.append(
                f"Nothing shows whether some files of the earlier {self.kind} were edited, so they "
                f"were kept in {self.folder} as {', '.join(renamed)}. If not, delete them."
            )
        return notes


def claim(
    folder: Path,
    kind: str,
    names: Sequence[str],
    *,
    overwrite: bool,
    recognise: Recognise = lambda _: {},
) -> Claim:
    """Fail now if files of these names could not be saved in `folder`.

    `overwrite` covers what is there now, and not what another run saves in the meantime.
    """
    drafts.check_writable(folder)
    with drafts.writing_errors(folder):
        listed, unsettled = Manifest(folder), Claim(folder, kind, overwrite, recognise)
        unsettled.moves(listed, names)
        return Claim(folder, kind, overwrite, recognise, unsettled.saved(listed))
