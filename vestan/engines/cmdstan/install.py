"""Installing CmdStan into the cache, from conda-forge or GitHub."""

import shutil
import sys
from pathlib import Path

from vestan.engines.cmdstan import conda_forge
from vestan.engines.cmdstan.processes import Job, run_jobs
from vestan.interrupts import scratch_folder
from vestan.machine import available_cores, cache_folder
from vestan.progress import Progress

SOURCES = ("conda-forge", "github")  # best first
VERSION = "2.39.0"
COMPLETE = "vestan-install-complete"


def installed(source: str) -> list[Path]:
    """The CmdStan folders in the cache that came from this source."""
    folders = [marker.parent for marker in _home(source).glob(f"*/{COMPLETE}")]
    if source == "conda-forge":
        return [prefix / "bin" / "cmdstan" for prefix in folders]
    return folders


def install(source: str, progress: Progress) -> None:
    home = _home(source)
    home.mkdir(parents=True, exist_ok=True)
    _remove_unfinished(home)
    fetch = _from_conda_forge if source == "conda-forge" else _from_github
    folder = home / f"cmdstan-{VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    try:
        with scratch_folder(home) as scratch:
            fetch(folder, scratch, progress)
        (folder / COMPLETE).touch()
    finally:
        _remove_unfinished(home)


def _home(source: str) -> Path:
    return cache_folder() / ("conda-forge" if source == "conda-forge" else "cmdstan")


def _remove_unfinished(home: Path) -> None:
    for folder in home.iterdir():
        if not (folder / COMPLETE).exists():
            shutil.rmtree(folder, ignore_errors=True)


def _from_conda_forge(prefix: Path, scratch: Path, progress: Progress) -> None:
    progress.say(f"Downloading CmdStan {VERSION} from conda-forge (45 MB). This happens once.")
    script = [sys.executable, "-P", conda_forge.__file__, VERSION, str(prefix), str(scratch)]
    run_jobs([Job(script, scratch / "log")], "Installing CmdStan from conda-forge")


def _from_github(folder: Path, scratch: Path, progress: Progress) -> None:
    message = f"Building the official CmdStan in {folder} (some minutes). This happens once."
    script = [sys.executable, "-P", "-m", "cmdstanpy.install_cmdstan", f"--version={VERSION}"]
    script += [f"--dir={folder.parent}", f"--cores={available_cores()}"]
    with progress.waiting(message) as tick:
        run_jobs([Job(script, scratch / "log")], "Installing CmdStan from GitHub", watch=tick)
