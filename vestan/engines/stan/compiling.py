"""Compiling a Stan program once, into the user's cache."""

import hashlib
import os
import platform
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock

from vestan.engines.stan import sources
from vestan.engines.stan.processes import Job, run_jobs
from vestan.engines.stan.toolchain import CmdStan, require_build_tools
from vestan.errors import EngineError
from vestan.machine import cache_folder
from vestan.progress import Progress

# CmdStan's makefile supplies the flags, but none of its rules run: they would write into a
# user's own CmdStan, and they break on spaces in our paths. $BUILD is quoted by the shell.
_RULES = """\
MAIN = $(or $(wildcard $(CMDSTAN_MAIN_O)),"$$BUILD/main.o")
vestan-program:
\t$(if $(wildcard $(CMDSTAN_MAIN_O)),,$(COMPILE.cpp) -w -o $(MAIN) $(CMDSTAN_MAIN))
\t$(COMPILE.cpp) -w -include "$$BUILD/header.hpp" -x c++ -o "$$BUILD/model.o" "$$BUILD/model.hpp"
\t$(LINK.cpp) "$$BUILD/model.o" $(MAIN) $(LDLIBS) \
$(wildcard $(LIBSUNDIALS) $(SUNDIALS_TARGETS)) $(MPI_TARGETS) $(TBB_TARGETS) -o "$$BUILD/model"
"""


def compile_program(source: str, name: str, cmdstan: CmdStan, progress: Progress) -> Path:
    """The executable of a flattened program. It is keyed on everything that shapes it."""
    header = sources.cpp_header() if sources.needs_header(source) else ""
    local_flags = cmdstan.folder / "make" / "local"
    flags = local_flags.read_text(errors="replace") if local_flags.exists() else ""
    settings = [os.environ.get(variable, "") for variable in ("CXX", "CXXFLAGS", "LDFLAGS")]
    parts = [source, header, _RULES, str(cmdstan.folder), cmdstan.version, flags, *settings]
    key = hashlib.sha256("\0".join([*parts, platform.machine()]).encode()).hexdigest()[:16]
    executable = cache_folder() / "programs" / f"{name}-{key}"
    if executable.exists():
        return executable
    require_build_tools()
    try:
        executable.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{executable}.lock"):
            if not executable.exists():  # unless another process built it while we waited
                progress.say(f"Compiling {name}.stan (about a minute). This happens once.")
                _build(source, header, name, cmdstan, executable)
    except OSError as error:
        raise EngineError(
            f"Cannot compile into {executable.parent}: {error}. Set VESTAN_CACHE to a folder "
            "that you can write to."
        ) from error
    return executable


def _build(source: str, header: str, name: str, cmdstan: CmdStan, executable: Path) -> None:
    with tempfile.TemporaryDirectory(dir=executable.parent) as scratch:
        build = Path(scratch)
        (build / f"{name}.stan").write_text(source, encoding="utf-8")
        (build / "header.hpp").write_text(header, encoding="utf-8")
        (build / "rules.mk").write_text(_RULES)
        stanc = [cmdstan.folder / "bin" / "stanc", "--name=vestan_model", "--o=model.hpp"]
        stanc += ["--allow-undefined"] if header else []
        run_jobs([Job([*stanc, f"{name}.stan"], build / "log", build)], f"Translating {name}.stan")
        make = ["make", "--silent", "-f", "makefile", "-f", build / "rules.mk", "vestan-program"]
        environment = {"BUILD": scratch, "TMPDIR": scratch}
        run_jobs([Job(make, build / "log", cmdstan.folder, environment)], f"Compiling {name}.stan")
        shutil.move(build / "model", executable)
