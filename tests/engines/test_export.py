"""Exported folders under plain CmdStan."""

import json
import re
import subprocess

import numpy as np
import pytest

import vestan
from tests.support import model_of
from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import compile_program, make_job
from vestan.engines.cmdstan.output import by_variable, read_output
from vestan.engines.cmdstan.processes import run_jobs
from vestan.engines.cmdstan.program import Program
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general.target import build_of
from vestan.model.study import prepare
from vestan.progress import SILENT

MODEL = model_of("vax004")
TRIAL = vestan.simulate(MODEL, subjects=20, parameters={"p0": 0.05, "rho": 0.6}, seed=1)


def run_plain_cmdstan(folder, *method):
    """Compiled as "general", the exported text shares its build with other tests."""
    source = (folder / "model.stan").read_text()
    plain = compile_program(source, "general", find_cmdstan(SILENT), SILENT)
    words = [*method, "data", "file=data.json", "init=init-1.json", "random", "seed=1", "output"]
    subprocess.run([plain.sampler, *words, "file=out.csv", "sig_figs=15"], cwd=folder, check=True)


@pytest.mark.ci
def test_an_export_that_names_the_kernel_compiles_without_it(tmp_path):
    vestan.export(MODEL, TRIAL, tmp_path, engine="latent")
    cmdstan = find_cmdstan(SILENT)
    subprocess.run([cmdstan.stanc, "model.stan"], cwd=tmp_path, check=True)
    rule = 'check:\n\t$(COMPILE.cpp) -w -fsyntax-only -x c++ "$$BUILD/model.hpp"\n'
    (tmp_path / "rules.mk").write_text(rule)
    run_jobs([make_job("check", cmdstan, tmp_path)], "Checking without the kernel")


@pytest.mark.parametrize("form", ["integrated", "latent"])
@pytest.mark.ci  # it compiles the twin
def test_an_exported_folder_gives_vestans_log_density(form, run, tmp_path):
    TRIAL.to_csv(tmp_path / "trial.csv")
    folder = tmp_path / "for R"
    options = ["--prevalence", 0.06, "--engine", form, "--out", folder]
    result = run("export", tmp_path / "trial.csv", *options)
    assert result.exit_code == 0
    assert ("200 times slower for 80 subjects" in result.stderr) == (form == "integrated")
    assert "#include" not in (folder / "model.stan").read_text()
    assert not re.search(r"\$[A-Z]", (folder / "run.R").read_text())
    data = vestan.stan_data(MODEL, TRIAL, engine=form, progress=False)
    exported = json.loads((folder / "data.json").read_text())
    assert exported == {name: np.asarray(value).tolist() for name, value in data.items()}

    metric = ["metric=dense_e", "metric_file=metric.json"] if form == "integrated" else []
    nuts = ["algorithm=hmc", "engine=nuts", "max_depth=4", *metric, "stepsize=0.2"]
    run_plain_cmdstan(
        folder, "sample", "num_warmup=0", "num_samples=12", "adapt", "engaged=0", *nuts
    )
    output = read_output(folder / "out.csv", 12, list)
    with Program(build_of(None, SILENT), data, tmp_path).evaluator() as ours:
        for row in output.whole_rows:
            point = ours.unconstrain(by_variable(output.header, row))
            assert ours.log_density(point) == pytest.approx(row[0], abs=1e-3)
    assert np.ptp(output.columns["lp__"]) > 1

    ve = -np.expm1(output.columns["theta_vaccine.1"])
    table = vestan.crosscheck(folder / "out.csv", folder).table
    assert len(table) == 11 and table["median_a"]["ve"] == pytest.approx(np.median(ve))


@pytest.mark.slow  # it compiles another general program
def test_an_exported_log_lik_is_each_subjects_marginal_likelihood(tmp_path):
    vestan.export(MODEL, TRIAL, tmp_path, log_lik=True, progress=False)
    program, call = tmp_path / "model.stan", "log_lik = {}("
    program.write_text(
        program.read_text().replace(call.format(sources.TWIN), call.format(sources.KERNEL))
    )
    fit = vestan.fit(MODEL, TRIAL, program=program, seed=1, progress=False)
    found = fit.to_arviz()["log_likelihood"]["log_lik"].to_numpy()
    assert found.shape[2] == 20
    first = fit.draws().iloc[0][[p.name for p in prepare(MODEL, TRIAL).parameters]]
    expected = vestan.loglik(MODEL, TRIAL, first.to_dict())
    assert found[0, 0].sum() == pytest.approx(np.sum(expected), abs=0.05)
