"""Real downloads and other compilers. `.ci/run` installs what these need, and selects them."""

import subprocess

import numpy as np
import pytest

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import compile_program, make_job
from vestan.engines.cmdstan.processes import run_jobs
from vestan.engines.cmdstan.program import Chain, Program, Warmup
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.progress import SILENT

pytestmark = pytest.mark.ci


@pytest.fixture
def no_own_cmdstan(monkeypatch):
    monkeypatch.setattr("vestan.engines.cmdstan.toolchain._users_own", lambda: None)


def test_conda_forge_into_an_awkward_empty_cache(no_own_cmdstan, tmp_path, monkeypatch):
    monkeypatch.setenv("VESTAN_CACHE", str(tmp_path / "my caché"))
    monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", "conda-forge")
    source = "parameters { real x; } model { x ~ normal(3, 1); }"
    program = Program(compile_program(source, "x", find_cmdstan(SILENT), SILENT), {}, tmp_path)
    chains, rng = [Chain({}, 1, None)], np.random.default_rng(1)
    (output,) = program.sample(chains, 1000, Warmup(200), rng, SILENT, "", list)
    assert output.columns["x"].mean() == pytest.approx(3, abs=0.2)


def test_clang_accepts_the_kernel(tmp_path, monkeypatch):
    """With a program that calls it, so that its templates are instantiated."""
    cmdstan = find_cmdstan(SILENT)
    (tmp_path / "model.stan").write_text(sources.general())
    (tmp_path / "header.hpp").write_text(sources.cpp_file("subject_loop.hpp"))
    (tmp_path / "kernel.cpp").write_text(sources.cpp_file("kernel.cpp"))
    subprocess.run([cmdstan.stanc, "--name=vestan_model", "model.stan"], cwd=tmp_path, check=True)
    files = '-include "$$BUILD/header.hpp" -x c++ "$$BUILD/model.hpp"'
    kernel = '$(COMPILE.cpp) -w -o "$$BUILD/kernel.o" "$$BUILD/kernel.cpp"'
    (tmp_path / "rules.mk").write_text(
        f"check:\n\t$(COMPILE.cpp) -w -fsyntax-only {files}\n\t{kernel}\n"
    )
    monkeypatch.setenv("CXX", "clang++")
    run_jobs([make_job("check", cmdstan, tmp_path)], "Checking with clang")
