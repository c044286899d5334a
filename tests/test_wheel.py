import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

import vestan
from tests.support import CHALLENGE_OPTIONS, challenge_trial
from vestan.engines.general.target import build_of
from vestan.progress import SILENT


@pytest.mark.ci
def test_the_wheel_fits_and_reports_outside_the_checkout(tmp_path):
    """From a read-only install. It shares the checkout's dependencies and compiled program."""
    build_of(None, SILENT)
    home, checkout = tmp_path / "René's home", Path(__file__).parents[1]
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, checkout]
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), home / "lib", "zip")
    installed = sorted((home / "lib").rglob("*"))
    for path in installed:
        path.chmod(0o555)
    challenge_trial().to_csv(home / "essai clinique.csv", index=False)
    paths = os.pathsep.join([str(home / "lib"), *site.getsitepackages()])
    environment = {**os.environ, "PYTHONPATH": paths, "TMPDIR": str(home)}

    def run(*words):
        command = [sys.executable, "-S", "-B", "-m", "vestan", *map(str, words)]
        return subprocess.check_output(command, cwd=home, env=environment, text=True)

    assert f"Stan sources: {home / 'lib'}" in run("setup")
    run("fit", "essai clinique.csv", *CHALLENGE_OPTIONS, "--seed", 1, "--out", "résultats 1")
    run("report", "résultats 1")
    assert vestan.load_fit(home / "résultats 1").passed
    assert (home / "résultats 1" / "report.html").is_file()
    assert sorted((home / "lib").rglob("*")) == installed
