"""Compiling a Stan program once, into the user's cache."""

import contextlib
import hashlib
import os
import platform
import shutil
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.processes import Job, run_jobs
from vestan.engines.cmdstan.toolchain import CmdStan, require_build_tools
from vestan.errors import EngineError
from vestan.interrupts import scratch_folder
from vestan.machine import cache_folder
from vestan.progress import Progress

# CmdStan's makefile supplies the flags, but none of its rules run: they would write into a
# user's own CmdStan, and they break on spaces in our paths. $BUILD is quoted by the shell.
_RULES = """\
MAIN = $(or $(wildcard $(CMDSTAN_MAIN_O)),"$$BUILD/main.o")
LIBRARIES = $(LDLIBS) $(wildcard $(LIBSUNDIALS) $(SUNDIALS_TARGETS)) $(MPI_TARGETS) $(TBB_TARGETS)
vestan-model:
\t$(COMPILE.cpp) -w $(MODEL_FLAGS) -include "$$BUILD/header.hpp" -x c++ \
-o "$$BUILD/model.o" "$$BUILD/model.hpp"
vestan-mains:
\t$(COMPILE.cpp) -w -O1 -o "$$BUILD/evaluator.o" "$$BUILD/evaluator.cpp"
\t$(if $(wildcard $(CMDSTAN_MAIN_O)),,$(COMPILE.cpp) -w -o $(MAIN) $(CMDSTAN_MAIN))
vestan-kernel:
\t$(COMPILE.cpp) -w -o "$$BUILD/model-kernel.o" "$$BUILD/kernel.cpp"
vestan-link:
\t$(LINK.cpp) "$$BUILD"/model*.o $(MAIN) $(LIBRARIES) -o "$$BUILD/done/sampler"
\t$(LINK.cpp) "$$BUILD"/model*.o "$$BUILD/evaluator.o" $(LIBRARIES) -o "$$BUILD/done/evaluator"
"""
_OBJECTS = {"model": ["model.o"], "mains": ["evaluator.o", "main.o"], "kernel": ["model-kernel.o"]}


@dataclass(frozen=True)
class Build:
    """One program, linked twice: with CmdStan's main(), and with evaluator.cpp."""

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
    files, build = _plan(source, name, cmdstan)
    if build.is_whole():
        return build
    require_build_tools()
    try:
        build.folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{build.folder}.lock"):
            if not build.is_whole():  # unless another process built it while we waited
                message = f"Compiling {name}.stan (a few minutes). This happens once."
                with progress.waiting(message) as tick:
                    _build(files, name, cmdstan, build.folder, tick)
    except OSError as error:
        raise EngineError(
            f"Cannot compile into {build.folder.parent}: {error}. Set VESTAN_CACHE to a folder "
            "that you can write to."
        ) from error
    return build


def is_compiled(source: str, name: str, cmdstan: CmdStan) -> bool:
    return _plan(source, name, cmdstan)[1].is_whole()


def _plan(source: str, name: str, cmdstan: CmdStan) -> tuple[dict[str, str], Build]:
    has_kernel = name == "general"
    files = {
        f"{name}.stan": source,
        "header.hpp": sources.cpp_file("subject_loop.hpp") if has_kernel else "",
        "kernel.cpp": sources.cpp_file("kernel.cpp") if has_kernel else "",
        "evaluator.cpp": sources.cpp_file("evaluator.cpp"),
        "rules.mk": _RULES,
    }
    return files, Build(cache_folder() / "programs" / f"{name}-{_key(cmdstan, *files.values())}")


def _key(cmdstan: CmdStan, *texts: str) -> str:
    local_flags = cmdstan.folder / "make" / "local"
    parts = [*texts, _RULES, str(cmdstan.folder), cmdstan.version, platform.machine()]
    parts += [local_flags.read_text(errors="replace") if local_flags.exists() else ""]
    parts += [os.environ.get(variable, "") for variable in ("CXX", "CXXFLAGS", "LDFLAGS", "O")]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def make_job(target: str, cmdstan: CmdStan, folder: Path) -> Job:
    """Make a target of the folder's rules.mk, with CmdStan's flags."""
    make = ["make", "--silent", "-f", "makefile", "-f", str(folder / "rules.mk"), target]
    environment = {"BUILD": str(folder), "TMPDIR": str(folder)}
    if cmdstan.is_from_conda:
        # Its libraries need conda's C++ runtime. Relative paths survive a space in the prefix.
        make += ["TBB_INC=../../include"]
        environment["LDFLAGS"] = f"-L../../lib {os.environ.get('LDFLAGS', '')}"
    return Job(make, folder / f"{target}.log", cmdstan.folder, environment)


def _build(
    files: dict[str, str], name: str, cmdstan: CmdStan, destination: Path, tick: Callable[[], None]
) -> None:
    shutil.rmtree(destination, ignore_errors=True)
    with scratch_folder(destination.parent) as folder:
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        done = Build(folder / "done")
        done.folder.mkdir()
        stanc = [str(cmdstan.stanc), "--name=vestan_model", "--o=model.hpp", f"{name}.stan"]
        run_jobs([Job(stanc, folder / "log", folder)], f"Translating {name}.stan")
        if name == "general":
            _trim(folder / "model.hpp", files["general.stan"])
            # Its time goes to the kernel, which is optimised in full. The rest is long to compile.
            # Collecting garbage more often keeps g++ within 3 GB, and clang ignores it.
            flags = "-O1 --param ggc-min-expand=25"
            (folder / "rules.mk").write_text(f"MODEL_FLAGS = {flags}\n{_RULES}")
        # Each part is kept, so another program, or a change to the kernel, compiles only the rest.
        archives = {
            part: destination.with_name(f"{part}-{_key(cmdstan, *inputs)}.zip")
            for part, inputs in _inputs_by_part(files, name).items()
        }
        missing = [part for part, archive in archives.items() if not _unpack(archive, folder)]
        run_jobs(
            [make_job(f"vestan-{part}", cmdstan, folder) for part in missing],
            f"Compiling {name}.stan",
            watch=tick,
        )
        for part in missing:
            _pack([file for each in _OBJECTS[part] for file in folder.glob(each)], archives[part])
        run_jobs([make_job("vestan-link", cmdstan, folder)], f"Linking {name}.stan")
        (done.folder / "stamp").write_text(done.stamp())
        done.folder.rename(destination)


def _inputs_by_part(files: dict[str, str], name: str) -> dict[str, list[str]]:
    """In the order of compiling, so that the others have ended when the model needs most memory."""
    return ({"kernel": [files["kernel.cpp"]]} if files["kernel.cpp"] else {}) | {
        "mains": [files["evaluator.cpp"]],
        "model": [name, files[f"{name}.stan"], files["header.hpp"]],
    }


def _trim(translated: Path, source: str) -> None:
    """Compile no branch that is off, and the model block as few times as density.hpp can."""
    usual = "log_prob_impl<propto__, jacobian__>(params_r, params_i, pstream)"
    density = "density_by_tape" if sources.is_basic(source) else "density"
    text = translated.read_text("utf-8").replace(
        usual, f"vestan::{density}(*this, params_r, pstream)"
    )
    translated.write_text(text.replace("if (0) {", "if constexpr (false) {"), "utf-8")


def _pack(files: list[Path], archive: Path) -> None:
    """An archive has checksums, and is put in place in one step, so it needs no lock."""
    draft = files[0].with_name(archive.name)
    with zipfile.ZipFile(draft, "w") as packed:
        for file in files:
            packed.write(file, file.name)
    draft.replace(archive)


def _unpack(archive: Path, folder: Path) -> bool:
    with contextlib.suppress(OSError, EOFError, zipfile.BadZipFile):
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(folder)
        return True
    return False
