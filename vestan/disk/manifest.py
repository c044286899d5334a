"""The hidden list, in each folder, of the files that vestan wrote there and their digests."""

import hashlib
import json
import os
from pathlib import Path

from vestan.disk import inputs

NAME = ".vestan-files.json"


class Manifest:
    """Each file has a kind, such as "fit", so that a command replaces only its own sort."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            found = json.loads((folder / NAME).read_bytes())
            self._entries = {name: (kind, sha256) for name, (kind, sha256) in found.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            self._entries = {}  # then no file is known as vestan's, and so none is replaced

    def is_taken(self, name: str) -> bool:
        return os.path.lexists(self.folder / name)

    def kind_of(self, name: str) -> str | None:
        return self._entries[name][0] if name in self._entries else None

    def names_of(self, *kinds: str) -> list[str]:
        """The files that were written as one of these and are still there, changed or not."""
        present = [file.name for file in self.folder.iterdir()] if self._entries else []
        return sorted(name for name in present if self.kind_of(name) in kinds)

    def objection(self, name: str, *kinds: str) -> str | None:
        """Why a writer of these kinds must leave this file alone, as words to follow its name."""
        file = self.folder / name
        if not self.is_taken(name):
            return None
        if inputs.is_input(file):
            return "is an input"
        if name not in self._entries or file.is_symlink() or not file.is_file():
            return "is not on record as written by vestan"
        if digest(file) != self._entries[name][1]:
            return "was changed after vestan wrote it"
        if self.kind_of(name) not in kinds:
            return f"belongs to a saved {self.kind_of(name)}"
        return None

    def enter(self, name: str, kind: str, file: Path) -> None:
        self._entries[name] = (kind, digest(file))

    def forget(self, name: str) -> None:
        self._entries.pop(name, None)

    def write(self, file: Path) -> None:
        file.write_text(json.dumps(self._entries, sort_keys=True) + "\n", encoding="utf-8")


def digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
