"""The user's home folder: `~` in a path, and a home that cannot be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vestan
from tests.trial.forms import PATH


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "elsewhere"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "elsewhere")
    yield tmp_path / "home"
    assert not Path("~").exists()


def test_a_tilde_is_the_home_folder(home, run):
    saved = min(path.parent for path in Path(__file__).parent.glob("saved/*/fit.json"))
    shutil.copytree(saved, home / "old")
    fit = vestan.load_fit("~/old")
    fit.save("~/new")
    fit.trial.to_csv("~/t.csv")
    assert len(vestan.read_trial("~/t.csv", config="~/new/config.toml")) == len(fit.trial)
    assert run("simulate", "--subjects", 9, "--out=~/s.csv").exit_code == 0
    assert {path.name for path in home.iterdir()} >= {"new", "t.csv", "s.csv"}


def test_a_name_that_only_starts_with_a_tilde_is_left_alone(home):
    shutil.copy(PATH, "~draft.csv")
    assert vestan.read_trial("~draft.csv").n_subjects == 100


def test_arviz_loads_when_home_cannot_be_written(tmp_path):
    (home := tmp_path / "a file").touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    code = (
        "import os; from vestan.results.arviz_support import arviz; "
        "arviz().ess; print(os.environ['HOME'])"
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.decode().strip() == str(home), done.stderr
