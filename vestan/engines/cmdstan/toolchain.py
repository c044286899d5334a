"""Finding CmdStan: the user's own if there is one, and otherwise the one in vestan's cache."""

import os
import re
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from vestan.engines.cmdstan import install
from vestan.errors import EngineError, InputError
from vestan.machine import cache_folder
from vestan.progress import Progress

OLDEST = (2, 37)
_ORIGINS = {
    "conda-forge": "installed by vestan from conda-forge",
    "github": "the official release, installed by vestan",
}


@dataclass(frozen=True)
class CmdStan:
    folder: Path
    version: str
    origin: str

    @property
    def stanc(self) -> Path:
        return self.folder / "bin" / "stanc"

    @property
    def is_from_conda(self) -> bool:
        parent = self.folder.resolve().parent
        return parent.name == "bin" and (parent.parent / "conda-meta").is_dir()


def find_cmdstan(progress: Progress) -> CmdStan:
    """Find CmdStan, installing it on first use. A user's own is never changed."""
    if own := _users_own():
        return own
    sources = _allowed_sources()
    return _cached(sources) or _install(sources, progress)


def require_build_tools() -> None:
    if sys.platform == "win32":
        raise EngineError("vestan's Stan engine needs Linux or macOS. On Windows, use WSL.")
    default = "clang++" if sys.platform == "darwin" else "g++"
    compiler = (os.environ.get("CXX") or default).split()[0]
    missing = [tool for tool in ("make", compiler) if shutil.which(tool) is None]
    if missing:
        raise EngineError(
            f"Stan needs make and a C++ compiler, and {' and '.join(missing)} cannot be found. "
            "On Debian or Ubuntu run `sudo apt-get install build-essential`; on macOS, "
            "`xcode-select --install`. Set CXX to use another compiler."
        )


def _version(folder: Path) -> tuple[int, ...]:
    try:
        makefile = (folder / "makefile").read_text(errors="replace")
    except OSError:
        return ()
    found = re.search(r"^CMDSTAN_VERSION\s*:?=\s*(\d+)\.(\d+)\.(\d+)", makefile, re.MULTILINE)
    return tuple(map(int, found.groups())) if found else ()


def _objection(folder: Path) -> str | None:
    if not _version(folder):
        return "is not a CmdStan folder"
    if _version(folder) < OLDEST:
        return f"is older than CmdStan {OLDEST[0]}.{OLDEST[1]}"
    if not (folder / "bin" / "stanc").exists():
        return "has not been built: run `make build` in it"
    return None


def _newest(folders: list[Path], origin: str) -> CmdStan | None:
    usable = [folder for folder in folders if _objection(folder) is None]
    if not usable:
        return None
    folder = max(usable, key=_version)
    return CmdStan(folder.absolute(), ".".join(map(str, _version(folder))), origin)


def _users_own() -> CmdStan | None:
    if named := os.environ.get("CMDSTAN"):
        folder = Path(named)
        versions = [each for each in folder.glob("cmdstan-*") if _version(each)]
        candidates = [folder] if _version(folder) or not versions else versions
        if found := _newest(candidates, "$CMDSTAN"):
            return found
        best = max(candidates, key=_version)
        objection = (
            _objection(best) if best == folder else f"holds {best.name}, which {_objection(best)}"
        )
        raise EngineError(f"CMDSTAN is set to {named}, which {objection}. Mend or unset it.")
    conda = os.environ.get("CONDA_PREFIX")
    return _newest([Path(conda, "bin", "cmdstan")] if conda else [], "conda") or _newest(
        list((Path.home() / ".cmdstan").glob("cmdstan-*")), "~/.cmdstan"
    )


def _allowed_sources() -> Sequence[str]:
    source = os.environ.get("VESTAN_CMDSTAN_SOURCE")
    if source and source not in install.SOURCES:
        raise InputError(f"VESTAN_CMDSTAN_SOURCE is {source!r}; it must be conda-forge or github.")
    return [source] if source else install.SOURCES


def _cached(sources: Sequence[str]) -> CmdStan | None:
    found = (_newest(install.installed(source), _ORIGINS[source]) for source in sources)
    return next(filter(None, found), None)


def _install(sources: Sequence[str], progress: Progress) -> CmdStan:
    require_build_tools()
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with FileLock(cache_folder() / "cmdstan.lock"):
            for source in sources[:-1]:
                try:
                    return _take(source, progress)
                except EngineError as error:
                    progress.say(f"{error}\nTrying another source.")
            return _take(sources[-1], progress)
    except OSError as error:
        raise EngineError(
            f"Cannot install CmdStan in {cache_folder()}: {error}. Set VESTAN_CACHE to a folder "
            "that you can write to, with 1 GB free."
        ) from error


def _take(source: str, progress: Progress) -> CmdStan:
    if _cached([source]) is None:  # another process may have installed it while we waited
        install.install(source, progress)
    if found := _cached([source]):
        return found
    raise EngineError(f"The CmdStan in {cache_folder()} is not usable. Delete that folder.")
