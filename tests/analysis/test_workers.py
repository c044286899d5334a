"""Replicates on workers that differ from this machine. The clusters listen on loopback alone."""

import json
import os
import subprocess
import sys
import tomllib
from concurrent.futures import Executor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import vestan
from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import Build

CHALLENGES = ("--model", "challenge", "--quiet")
COMMANDS = {
    "calibrate": ("calibrate", *CHALLENGES, "--replicates", 10),
    "design": ("design", *CHALLENGES, "--subjects", 40, "--efficacy", 0.5, "--replicates", 2),
}


@pytest.fixture(scope="module")
def client():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster,
        Client(cluster) as own,
    ):
        yield own


def saved_failures(folder):
    return [json.loads(file.read_text())["failure"] for file in folder.glob("replicates/[0-9]*")]


@pytest.mark.parametrize("command", ["design", pytest.param("calibrate", marks=pytest.mark.ci)])
def test_a_workers_broken_cmdstan_stops_the_run_until_it_is_mended(command, client, run, tmp_path):
    words = [*COMMANDS[command], "--scheduler", client.scheduler.address, "--out", tmp_path / "out"]
    usual, broken = os.environ.get("CMDSTAN", ""), str(tmp_path / "nothing")
    client.run(lambda: os.environ.update(CMDSTAN=broken))
    try:
        stopped = run(*words)
    finally:
        client.run(lambda: os.environ.update(CMDSTAN=usual))
    assert stopped.exit_code == 3 and "Stan cannot run on the worker" in stopped.stderr
    assert "not a CmdStan folder" in stopped.stderr and not saved_failures(tmp_path / "out")
    assert run(*words).stdout and set(saved_failures(tmp_path / "out")) == {""}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_program_that_was_built_but_cannot_run_stops_it_too(command, run, tmp_path, monkeypatch):
    monkeypatch.setattr(Build, "is_whole", lambda _: True)
    monkeypatch.setattr(Build, "sampler", tmp_path / "gone")
    stopped = run(*COMMANDS[command], "--workers", 1, "--out", tmp_path / "out")
    assert stopped.exit_code == 3 and "Stan cannot run on the worker" in stopped.stderr
    assert not saved_failures(tmp_path / "out")


@pytest.mark.ci
def test_an_edited_program_reaches_a_worker_that_lacks_its_file(client, tmp_path):
    program = tmp_path / "mine.stan"
    program.write_text(sources.flatten(sources.GENERAL))
    executor = client.get_executor(pure=False)

    class WithoutTheFile(Executor):
        def submit(self, *task):
            program.unlink(missing_ok=True)
            return executor.submit(*task)

    how = {"program": program, "replicates": 10, "executor": WithoutTheFile(), "progress": False}
    result = vestan.calibrate(vestan.Model.challenge(), tmp_path / "out", **how)
    assert len(result.ranks) == 10 and "edited program mine.stan" in str(result)


@pytest.mark.ci
def test_a_scheduler_without_vestan_is_named(run, tmp_path):
    code = "import sys; sys.modules['vestan'] = None; import distributed.cli.dask_scheduler as s"
    words = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    words += ["--no-dashboard", "--scheduler-file", tmp_path / "address.json"]
    scheduler = subprocess.Popen([sys.executable, "-c", f"{code}; s.main()", *words])
    try:
        with Client(scheduler_file=tmp_path / "address.json", timeout=120) as own:
            address = own.scheduler.address
        result = run(*COMMANDS["design"], "--scheduler", address, "--out", tmp_path / "out")
    finally:
        scheduler.kill()
        scheduler.wait()
    assert result.exit_code == 3 and "on the scheduler as well as on every worker" in result.stderr


def test_the_extra_that_is_advised_brings_dask(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run(*COMMANDS["design"], "--scheduler", "unused", "--out", tmp_path)
    assert result.exit_code == 2 and 'pip install ".[dask]"' in result.stderr
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["dask"][0].startswith("distributed")
