"""Each failure gives its cause and the next step, and the next run works."""

import os
import resource
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support import CHALLENGE_OPTIONS, REFERENCE, challenge_trial
from vestan.engines.cmdstan import compiling
from vestan.engines.general.target import build_of
from vestan.progress import SILENT


@pytest.fixture
def start(tmp_path):
    build_of(None, SILENT)
    (tmp_path / "tmp").mkdir()
    challenge_trial().to_csv(tmp_path / "t.csv", index=False)

    def started(*words, **how):
        return subprocess.Popen(
            [sys.executable, "-m", "vestan", "fit", *map(str, words), "--out", tmp_path / "fit"],
            env={**os.environ, "TMPDIR": str(tmp_path / "tmp")},
            stderr=subprocess.PIPE,
            text=True,
            **how,
        )

    return started


def test_a_killed_chain(start, tmp_path):
    process = start(REFERENCE / "vax004_600.csv", "--prevalence", 0.06)
    while process.poll() is None:
        try:
            for child in psutil.Process(process.pid).children():
                if child.name() == "sampler":
                    child.kill()
        except psutil.NoSuchProcess:
            time.sleep(0.01)
    message = process.communicate()[1]
    assert process.returncode == 3 and "SIGKILL" in message and "out of memory" in message
    assert list((tmp_path / "tmp").iterdir()) == [] and not (tmp_path / "fit").exists()


@pytest.mark.parametrize("room", [1_000, 20_000])
def test_a_full_disk(start, tmp_path, room):
    """A cap on the size of files stops vestan's own writing, or else a chain's."""

    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    process = start(tmp_path / "t.csv", *CHALLENGE_OPTIONS, preexec_fn=cap)
    message = process.communicate()[1]
    assert process.returncode == 3 and "Free some space" in message, message
    assert list((tmp_path / "tmp").iterdir()) == []
    assert start(tmp_path / "t.csv", *CHALLENGE_OPTIONS).wait() == 0


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """An empty cache of programs, where a build is a slow copy. Returns the builds made."""
    real, made = build_of(None, SILENT), []

    def copy(files, name, cmdstan, destination, tick):
        made.append(name)
        shutil.rmtree(destination, ignore_errors=True)
        time.sleep(0.5)
        shutil.copytree(real.folder, destination)

    monkeypatch.setattr(compiling, "_build", copy)
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path / "cache")
    return made


def test_two_first_runs_share_one_build(builds):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(build_of, [None] * 2, [SILENT] * 2)
    assert first == second and builds == ["general"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.unlink(),
        lambda file: file.write_bytes(file.read_bytes()[:1000]),
        lambda file: file.write_bytes(bytes(file.stat().st_size)),
        lambda file: file.chmod(0o644),
    ],
)
def test_a_damaged_build_is_made_again(builds, damage):
    damage(build_of(None, SILENT).sampler)
    subprocess.run([build_of(None, SILENT).sampler, "help"], check=True, capture_output=True)
    assert len(builds) == 2
