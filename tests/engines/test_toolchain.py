import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import vestan
from tests.support import REFERENCE
from vestan.engines.cmdstan import conda_forge, install, sources
from vestan.engines.cmdstan.compiling import compile_program
from vestan.engines.cmdstan.processes import Job, run_jobs
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.engines.general.target import build_of
from vestan.machine import cache_folder
from vestan.progress import SILENT


def stand_in(folder, version):
    (folder / "bin").mkdir(parents=True)
    (folder / "bin" / "stanc").touch()
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    return folder


@pytest.fixture
def new_machine(tmp_path, monkeypatch):
    """No CmdStan anywhere, and stand-ins for the downloads, of which none answers yet."""
    for name in ("CMDSTAN", "CONDA_PREFIX", "VESTAN_CMDSTAN_SOURCE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("VESTAN_CACHE", str(tmp_path / "cache"))
    network = SimpleNamespace(reachable=set(), attempts=[])

    def download(jobs, doing, watch=None):
        words = jobs[0].command
        if "cmdstanpy.install_cmdstan" in words:
            given = dict(word[2:].split("=") for word in words if word.startswith("--"))
            source, folder = "github", Path(given["dir"], f"cmdstan-{given['version']}")
        else:
            source, folder = "conda-forge", Path(words[-2], "bin", "cmdstan")
        network.attempts.append(source)
        stand_in(folder, install.VERSION)  # a failed download leaves files too
        if source not in network.reachable:
            raise vestan.EngineError(f"{doing} failed")

    monkeypatch.setattr(install, "run_jobs", download)
    return network


@pytest.mark.parametrize(
    ("reachable", "attempts", "origin"),
    [
        ({"conda-forge", "github"}, ["conda-forge"], "conda-forge"),
        ({"github"}, ["conda-forge", "github"], "official"),
    ],
)
def test_the_sources_are_tried_in_order_and_once(new_machine, reachable, attempts, origin):
    new_machine.reachable |= reachable
    found = find_cmdstan(SILENT)
    assert origin in found.origin
    assert find_cmdstan(SILENT) == found
    assert new_machine.attempts == attempts
    assert list(cache_folder().rglob("makefile")) == [found.folder / "makefile"]


def test_a_cmdstan_that_is_too_old_is_passed_over(new_machine, tmp_path):
    (stand_in(cache_folder() / "cmdstan/cmdstan-2.27.0", "2.27.0") / install.COMPLETE).touch()
    stand_in(tmp_path / ".cmdstan" / "cmdstan-2.36.0", "2.36.0")
    new_machine.reachable.add("github")
    assert find_cmdstan(SILENT).version == install.VERSION


def test_the_source_can_be_chosen(new_machine, monkeypatch, run):
    monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", "github")
    result = run("setup")
    assert (result.exit_code, new_machine.attempts) == (3, ["github"])
    assert "Installing CmdStan from GitHub failed" in result.stderr
    new_machine.reachable |= {"conda-forge", "github"}
    origins = {"conda-forge": "conda-forge", "github": "official"}
    for source in [*origins, *origins]:
        monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", source)
        assert origins[source] in find_cmdstan(SILENT).origin
    assert new_machine.attempts == ["github", *origins]
    monkeypatch.setenv("VESTAN_CMDSTAN_SOURCE", "conda")
    with pytest.raises(vestan.InputError, match="conda-forge or github"):
        find_cmdstan(SILENT)


def test_the_users_own_cmdstan_comes_first(new_machine, tmp_path, monkeypatch):
    for version in ("2.9.0", "2.40.1", "2.37.0"):
        stand_in(tmp_path / ".cmdstan" / f"cmdstan-{version}", version)
    assert find_cmdstan(SILENT).version == "2.40.1"
    monkeypatch.setenv("CONDA_PREFIX", str(stand_in(tmp_path / "bin/cmdstan", "2.38.0").parents[1]))
    assert find_cmdstan(SILENT).origin == "conda"
    monkeypatch.setenv("CMDSTAN", str(tmp_path / ".cmdstan" / "cmdstan-2.37.0"))
    assert find_cmdstan(SILENT).version == "2.37.0"
    monkeypatch.setenv("CMDSTAN", str(tmp_path / ".cmdstan" / "cmdstan-2.9.0"))
    with pytest.raises(vestan.EngineError, match=r"older than CmdStan 2\.37"):
        find_cmdstan(SILENT)
    assert new_machine.attempts == []


def test_cmdstan_may_name_a_folder_of_versions(new_machine, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(vestan.EngineError, match="is not a CmdStan folder"):
        find_cmdstan(SILENT)
    stand_in(tmp_path / "cmdstan-2.9.0", "2.9.0")
    with pytest.raises(vestan.EngineError, match=r"holds cmdstan-2\.9\.0, which is older"):
        find_cmdstan(SILENT)
    stand_in(tmp_path / "cmdstan-2.38.0", "2.38.0")
    assert find_cmdstan(SILENT).folder == tmp_path / "cmdstan-2.38.0"


def test_a_crash_as_python_shuts_down_does_not_fail_the_download(tmp_path):
    (tmp_path / "rattler.py").write_text(
        "import atexit, os\n"
        "from unittest.mock import AsyncMock, Mock\n"
        "solve, install = AsyncMock(return_value=[]), AsyncMock()\n"
        "Gateway = VirtualPackage = Mock()\n"
        "atexit.register(os.abort)\n"
    )
    script = [sys.executable, conda_forge.__file__, install.VERSION, tmp_path, tmp_path]
    assert subprocess.run(script, env={"PYTHONPATH": str(tmp_path)}, check=False).returncode == 0


def test_the_mains_are_compiled_once_unless_damaged(new_machine, tmp_path):
    folder = stand_in(tmp_path / ".cmdstan" / "cmdstan-2.39.0", "2.39.0")
    (folder / "bin" / "stanc").write_text("#!/bin/sh\n")
    (folder / "bin" / "stanc").chmod(0o755)
    (folder / "tool").write_text(
        'until [ "$1" = -o ]; do shift; done; echo code > "$2"; basename "$2" >> made'
    )
    with (folder / "makefile").open("a") as makefile:
        makefile.write("COMPILE.cpp = sh tool\nLINK.cpp = sh tool\n")

    def made_for(source):
        (folder / "made").write_text("")
        compile_program(source, "program", find_cmdstan(SILENT), SILENT)
        return set((folder / "made").read_text().split())

    each, once = {"model.o", "sampler", "evaluator"}, {"main.o", "evaluator.o"}
    assert [made_for(source) for source in "aab"] == [each | once, set(), each]
    (mains,) = cache_folder().rglob("mains-*.zip")
    mains.write_bytes(mains.read_bytes().replace(b"code", b"c0de"))
    assert [made_for(source) for source in "cd"] == [each | once, each]


def test_a_failed_link_names_the_missing_symbol(tmp_path, monkeypatch):
    monkeypatch.setenv("VESTAN_CACHE", str(tmp_path))
    noise = "".join(f"#warning domain_error {k}\n" for k in range(5))
    caller = f"inline int {'long' * 100}() {{ return absent(); }}"
    code = f"{noise}int absent();\n{caller}\nint main() {{ return {'long' * 100}(); }}"
    (tmp_path / "a.cpp").write_text(code)
    with pytest.raises(vestan.EngineError, match=r"(?i)undefined (reference.*absent|symbol)"):
        run_jobs([Job(["c++", "a.cpp"], tmp_path / "log", tmp_path)], "Linking")


def test_a_missing_compiler_is_named(new_machine, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(vestan.EngineError, match="no-such-compiler cannot be found"):
        find_cmdstan(SILENT)


def test_a_program_is_compiled_once(monkeypatch):
    first = build_of(None, SILENT)
    monkeypatch.setattr("vestan.engines.cmdstan.compiling._build", None)
    assert build_of(None, SILENT) == first
    assert sources.STAN_FOLDER.parent not in first.folder.parents


def test_a_compile_error_gives_its_cause_and_its_log(tmp_path, monkeypatch):
    cmdstan = find_cmdstan(SILENT)
    monkeypatch.setenv("VESTAN_CACHE", str(tmp_path))
    with pytest.raises(vestan.EngineError, match=r"(?s)line 1.*nowhere. not in scope") as raised:
        compile_program("model { target += nowhere; }", "broken", cmdstan, SILENT)
    assert "nowhere" in Path(str(raised.value).split("log is ")[1]).read_text()


def test_importing_and_checking_need_no_cmdstan(tmp_path):
    trial = str(REFERENCE / "vax004_small.csv")
    code = f"import vestan; vestan.check(vestan.Model.vax004(), {trial!r})"
    environment = {**os.environ, "VESTAN_CACHE": str(tmp_path), "CMDSTAN": "nowhere", "PATH": ""}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert list(tmp_path.iterdir()) == []


def processes_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link] if folder in link.readlink().parents else []
        except OSError:
            continue
    return found


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_fit_leaves_nothing_behind(tmp_path, name):
    build_of(None, SILENT)
    command = [sys.executable, "-m", "vestan", "fit", REFERENCE / "vax004_600.csv", "--quiet"]
    process = subprocess.Popen(
        [*command, "--prevalence", "0.06", "--out", tmp_path / "fit"],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (any(tmp_path.glob("*/*/out0.csv")) and processes_in(tmp_path)):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(signal.Signals[name])
    assert process.wait(60) == 128 + signal.Signals[name]
    assert processes_in(tmp_path) == []
    assert list(tmp_path.iterdir()) == []
