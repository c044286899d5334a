"""Real downloads and other compilers. `.ci/run` installs what these need, and selects them."""

import subprocess

import pytest

import vestan
from tests.engines.test_posteriors import assert_matches
from tests.support import POSTERIORS, REFERENCE
from vestan.engines.stan import sources
from vestan.engines.stan.compiling import make_job
from vestan.engines.stan.processes import run_jobs
from vestan.engines.stan.through_cmdstanpy import cmdstanpy_model
from vestan.engines.stan.toolchain import find_cmdstan, find_current_cmdstan
from vestan.progress import SILENT

pytestmark = pytest.mark.ci


@pytest.fixture
def no_own_cmdstan(monkeypatch):
    monkeypatch.setattr("vestan.engines.stan.toolchain._users_own", lambda: None)


def test_conda_forge_into_an_awkward_empty_cache(no_own_cmdstan, tmp_path, monkeypatch):
    monkeypatch.setenv("VESTAN_CACHE", str(tmp_path / "my caché"))
    monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", "conda-forge")
    model = cmdstanpy_model("parameters { real x; } model { x ~ normal(3, 1); }", "x", SILENT)
    fit = model.sample(chains=1, seed=1, output_dir=tmp_path)
    assert fit.stan_variable("x").mean() == pytest.approx(3, abs=0.2)


def test_a_fit_on_the_old_wheel(no_own_cmdstan, monkeypatch):
    monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", "index")
    assert find_cmdstan(SILENT).version == "2.27.0"
    model = vestan.Model.vax004(prevalence=0.06)
    fit = vestan.fit(model, REFERENCE / "vax004_600.csv", seed=1, progress=False)
    assert_matches(fit.summary(), POSTERIORS["vax004_600.csv"]["posterior"])


def test_clang_accepts_the_kernel(tmp_path, monkeypatch):
    """With a program that calls it, so that its templates are instantiated."""
    cmdstan = find_current_cmdstan(SILENT)
    (tmp_path / "model.stan").write_text(sources.with_kernel(sources.flatten(sources.GENERAL)))
    (tmp_path / "header.hpp").write_text(sources.cpp_file("subject_loop.hpp"))
    (tmp_path / "kernel.cpp").write_text(sources.cpp_file("kernel.cpp"))
    stanc = [cmdstan.folder / "bin" / "stanc", "--name=vestan_model", "--allow-undefined"]
    subprocess.run([*stanc, "model.stan"], cwd=tmp_path, check=True)
    files = '-include "$$BUILD/header.hpp" -x c++ "$$BUILD/model.hpp"'
    kernel = '$(COMPILE.cpp) -w -o "$$BUILD/kernel.o" "$$BUILD/kernel.cpp"'
    (tmp_path / "rules.mk").write_text(
        f"check:\n\t$(COMPILE.cpp) -w -fsyntax-only {files}\n\t{kernel}\n"
    )
    monkeypatch.setenv("CXX", "clang++")
    run_jobs([make_job("check", cmdstan, tmp_path)], "Checking with clang")
