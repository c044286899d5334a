"""Finding CmdStan: the user's own if there is one, and otherwise the one in vestan's cache."""

import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from vestan.engines.stan import install
from vestan.errors import EngineError, InputError
from vestan.machine import cache_folder
from vestan.progress import Progress

OLDEST = (2, 27)


@dataclass(frozen=True)
class CmdStan:
    folder: Path
    version: str
    origin: str


def find_cmdstan(progress: Progress) -> CmdStan:
    """Find CmdStan, installing it on first use. A user's own is never changed."""
    return _users_own() or _cached() or _install(progress)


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
        if objection := _objection(Path(named)):
            raise EngineError(f"CMDSTAN is set to {named}, which {objection}. Mend or unset it.")
        return _newest([Path(named)], "$CMDSTAN")
    conda = os.environ.get("CONDA_PREFIX")
    return _newest([Path(conda, "bin", "cmdstan")] if conda else [], "conda") or _newest(
        list((Path.home() / ".cmdstan").glob("cmdstan-*")), "~/.cmdstan"
    )


def _cached() -> CmdStan | None:
    markers = (cache_folder() / "cmdstan").glob(f"*/{install.COMPLETE}")
    return _newest([marker.parent for marker in markers], "installed by vestan")


def _install(progress: Progress) -> CmdStan:
    source = os.environ.get("VESTAN_CMDSTAN_SOURCE") or None
    if source not in (None, "github", "index"):
        raise InputError(f"VESTAN_CMDSTAN_SOURCE is {source!r}; it must be github or index.")
    require_build_tools()
    home = cache_folder() / "cmdstan"
    try:
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(cache_folder() / "cmdstan.lock"):
            if _cached() is None:  # unless another process installed it while we waited
                install.install(home, source, progress)
    except OSError as error:
        raise EngineError(
            f"Cannot install CmdStan in {home}: {error}. Set VESTAN_CACHE to a folder that you "
            "can write to, with 1 GB free."
        ) from error
    installed = _cached()
    if installed is None:
        raise EngineError(f"The CmdStan in {home} is not usable. Delete that folder and retry.")
    return installed
