"""Compiling a Stan program once, into the user's cache."""

import hashlib
import os
import platform
import shutil
import tempfile
import zlib
from dataclasses import dataclass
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
LIBRARIES = $(LDLIBS) $(wildcard $(LIBSUNDIALS) $(SUNDIALS_TARGETS)) $(MPI_TARGETS) $(TBB_TARGETS)
vestan-model:
\t$(COMPILE.cpp) -w -include "$$BUILD/header.hpp" -x c++ -o "$$BUILD/model.o" "$$BUILD/model.hpp"
vestan-mains:
\t$(COMPILE.cpp) -w -O1 -o "$$BUILD/evaluator.o" "$$BUILD/evaluator.cpp"
\t$(if $(wildcard $(CMDSTAN_MAIN_O)),,$(COMPILE.cpp) -w -o $(MAIN) $(CMDSTAN_MAIN))
vestan-program: vestan-model vestan-mains
\t$(LINK.cpp) "$$BUILD/model.o" $(MAIN) $(LIBRARIES) -o "$$BUILD/done/sampler"
\t$(LINK.cpp) "$$BUILD/model.o" "$$BUILD/evaluator.o" $(LIBRARIES) -o "$$BUILD/done/evaluator"
"""


@dataclass(frozen=True)
class Build:
    """One program, linked twice: with CmdStan's main(), and with stan/cpp/evaluator.cpp."""

    folder: Path

    @property
    def sampler(self) -> Path:
        return self.folder / "sampler"

    @property
    def evaluator(self) -> Path:
        return self.folder / "evaluator"

    def is_whole(self) -> bool:
        try:
            return (self.folder / "stamp").read_text() == self.stamp()
        except (OSError, ValueError):
            return False

    def stamp(self) -> str:
        files = (self.sampler, self.evaluator)
        return " ".join(f"{zlib.crc32(f.read_bytes())} {os.access(f, os.X_OK)}" for f in files)


def compile_program(source: str, name: str, cmdstan: CmdStan, progress: Progress) -> Build:
    """The build of a flattened program. It is keyed on everything that shapes it."""
    files = {
        f"{name}.stan": source,
        "header.hpp": sources.cpp_file("subject_loop.hpp") if sources.needs_header(source) else "",
        "evaluator.cpp": sources.cpp_file("evaluator.cpp"),
        "rules.mk": _RULES,
    }
    local_flags = cmdstan.folder / "make" / "local"
    parts = [*files.values(), str(cmdstan.folder), cmdstan.version, platform.machine()]
    parts += [local_flags.read_text(errors="replace") if local_flags.exists() else ""]
    parts += [os.environ.get(variable, "") for variable in ("CXX", "CXXFLAGS", "LDFLAGS")]
    key = hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
    build = Build(cache_folder() / "programs" / f"{name}-{key}")
    if build.is_whole():
        return build
    require_build_tools()
    try:
        build.folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{build.folder}.lock"):
            if not build.is_whole():  # unless another process built it while we waited
                progress.say(f"Compiling {name}.stan (a minute or two). This happens once.")
                _build(files, name, cmdstan, build.folder)
    except OSError as error:
        raise EngineError(
            f"Cannot compile into {build.folder.parent}: {error}. Set VESTAN_CACHE to a folder "
            "that you can write to."
        ) from error
    return build


def _build(files: dict[str, str], name: str, cmdstan: CmdStan, destination: Path) -> None:
    shutil.rmtree(destination, ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=destination.parent) as scratch:
        folder = Path(scratch)
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        done = Build(folder / "done")
        done.folder.mkdir()
        stanc = [str(cmdstan.folder / "bin" / "stanc"), "--name=vestan_model", "--o=model.hpp"]
        stanc += ["--allow-undefined"] if files["header.hpp"] else []
        translate = Job([*stanc, f"{name}.stan"], folder / "log", folder)
        run_jobs([translate], f"Translating {name}.stan")
        make = ["make", "--silent", "-j2", "-f", "makefile", "-f", f"{scratch}/rules.mk"]
        environment = {"BUILD": scratch, "TMPDIR": scratch}
        if cmdstan.is_from_conda:
            # Its libraries need conda's C++ runtime. Relative paths survive a space in the prefix.
            make += ["TBB_INC=../../include"]
            environment["LDFLAGS"] = f"-L../../lib {os.environ.get('LDFLAGS', '')}"
        link = Job([*make, "vestan-program"], folder / "log", cmdstan.folder, environment)
        run_jobs([link], f"Compiling {name}.stan")
        (done.folder / "stamp").write_text(done.stamp())
        done.folder.rename(destination)
