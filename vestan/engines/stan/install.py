"""Installing CmdStan into the cache, from conda-forge, GitHub or the package index."""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from vestan.engines.stan import conda_forge, old_wheel
from vestan.engines.stan.processes import Job, run_jobs, temporary_environment
from vestan.errors import EngineError
from vestan.machine import available_cores, cache_folder
from vestan.progress import Progress

SOURCES = ("conda-forge", "github", "index")  # best first
VERSION = "2.39.0"
COMPLETE = "vestan-install-complete"


def installed(source: str) -> list[Path]:
    """The CmdStan folders in the cache that came from this source."""
    folders = [marker.parent for marker in _home(source).glob(f"*/{COMPLETE}")]
    if source == "conda-forge":
        return [prefix / "bin" / "cmdstan" for prefix in folders]
    return [each for each in folders if (each.name == old_wheel.RELEASE) == (source == "index")]


def install(source: str, progress: Progress) -> None:
    home = _home(source)
    home.mkdir(parents=True, exist_ok=True)
    _remove_unfinished(home)
    fetch = {"conda-forge": _from_conda_forge, "github": _from_github, "index": old_wheel.install}
    try:
        (fetch[source](home, progress) / COMPLETE).touch()
    finally:
        _remove_unfinished(home)


def _home(source: str) -> Path:
    return cache_folder() / ("conda-forge" if source == "conda-forge" else "cmdstan")


def _remove_unfinished(home: Path) -> None:
    for folder in home.iterdir():
        if not (folder / COMPLETE).exists():
            shutil.rmtree(folder, ignore_errors=True)


def _from_conda_forge(home: Path, progress: Progress) -> Path:
    progress.say(f"Downloading CmdStan {VERSION} from conda-forge (45 MB). This happens once.")
    prefix = home / f"cmdstan-{VERSION}"
    shutil.rmtree(prefix, ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        script = [sys.executable, "-P", conda_forge.__file__, VERSION, str(prefix), scratch]
        run_jobs([Job(script, Path(scratch, "log"))], "Installing CmdStan from conda-forge")
    return prefix


def _from_github(home: Path, progress: Progress) -> Path:
    import cmdstanpy

    progress.say(f"Installing the official CmdStan release in {home}. This happens once.")
    folder = home / f"cmdstan-{VERSION}"
    # cmdstanpy sets $CMDSTAN, which would then pass for the user's own.
    with contextlib.redirect_stdout(sys.stderr), temporary_environment(CMDSTAN=str(folder)):
        done = cmdstanpy.install_cmdstan(
            version=VERSION, dir=str(home), cores=available_cores(), progress=progress.show
        )
    if not done:
        raise EngineError("The official CmdStan release could not be downloaded or built.")
    return folder
