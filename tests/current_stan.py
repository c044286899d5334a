"""Building a program against the current Stan, which the httpstan wheel holds whole."""

import hashlib
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from vestan.engines.stan import sources
from vestan.engines.stan.compiling import Build
from vestan.machine import cache_folder

WHEEL = "httpstan==4.17.0"  # Stan 2.39
FOLDER = cache_folder() / "current-stan" / WHEEL.replace("==", "-")


def fetch():
    if FOLDER.exists():
        return
    FOLDER.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER.parent) as scratch:
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", scratch]
        subprocess.run([*pip, "--only-binary=:all:", "--python-version=3.12", WHEEL], check=True)
        with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as wheel:
            wheel.extractall(scratch)
        Path(scratch, "httpstan", "stanc").chmod(0o755)
        Path(scratch, "httpstan").rename(FOLDER)


def translate(source, folder):
    (folder / "model.stan").write_text(source)
    stanc = [FOLDER / "stanc", "--name=vestan_model", "--o=model.hpp", "model.stan"]
    stanc += ["--allow-undefined"] if sources.needs_header(source) else []
    return subprocess.run(stanc, cwd=folder, check=True, capture_output=True, text=True).stderr


def build_evaluator(source, optimisation):
    """A Build with an evaluator and no sampler, since the wheel has no CmdStan."""
    header = sources.cpp_file("subject_loop.hpp") if sources.needs_header(source) else ""
    text = f'{header}\n#include "model.hpp"\n{sources.cpp_file("evaluator.cpp")}'
    key = hashlib.sha256(f"{source}{text}{optimisation}".encode()).hexdigest()[:16]
    build = Build(FOLDER / "programs" / key)
    if not build.evaluator.exists():
        build.folder.mkdir(parents=True, exist_ok=True)
        translate(source, build.folder)
        (build.folder / "all.cpp").write_text(text)
        flags = ["-std=c++17", optimisation, "-w", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS"]
        flags += [f"-I{FOLDER}/include", f"-L{FOLDER}/lib", f"-Wl,-rpath,{FOLDER}/lib"]
        command = ["g++", *flags, "all.cpp", "-ltbb", "-pthread", "-o", "draft"]
        subprocess.run(command, cwd=build.folder, check=True)
        (build.folder / "draft").rename(build.evaluator)
    return build
