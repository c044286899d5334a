"""Every command that writes, run over a folder that holds a user's files and its own input."""

import dataclasses
import shutil
from pathlib import Path

import pytest

import vestan
from tests.support import challenge_trial
from vestan.cli import main
from vestan.model.spec import published

SAVED = Path(__file__).parents[1] / "saved"
TRIAL = "raw.csv --config plan.toml"
RUN = "--model challenge --workers 1"
ci = pytest.mark.ci

# Each command, and files of the user's under names that it would like to write.
COMMANDS = {
    "fit": (f"fit {TRIAL} --latent --out . --overwrite", "latent.csv"),
    "export": (f"export {TRIAL} --engine latent --out . --overwrite", "summary.csv"),
    "simulate": ("simulate --subjects 5 --config plan.toml --out new.csv --overwrite", "trial.csv"),
    "latent": ("latent . --draws 10", "latent.csv"),
    "report": ("report .", "methods.txt table1.csv report.html"),
    "compare": ("compare . other --out .", "loo.csv"),
    "comparators": (f"comparators {TRIAL} --out .", "comparators.md"),
    "crosscheck": ("crosscheck . other/draws.csv --out .", "crosscheck.txt"),
    "sensitivity": (f"sensitivity {TRIAL} --out .", "sensitivity.csv"),
    "subgroups": (f"subgroups {TRIAL} --subgroup half --out .", "subgroups.csv"),
    "crossvalidate": (f"crossvalidate {TRIAL} --out .", "crosscheck.txt"),
    "predict": ("predict . --out risks.csv", ""),
    "design": (
        f"design {RUN} --subjects 20 --efficacy 0.5 --replicates 2 --checked 0 --out .",
        "power.png",
    ),
    "calibrate": (f"calibrate {RUN} --replicates 10 --subjects 10 --out .", "ranks.csv"),
    "demo": ("demo --out .", "methods.txt"),
    "reproduce": ("reproduce --vax004 raw.csv --vax004-config exact.toml --out .", "methods.txt"),
}
ON_A_FIT = ("fit", "latent", "report", "compare", "crosscheck", "predict", "demo")
RESUMED = ("sensitivity", "subgroups", "crossvalidate", "design", "calibrate", "reproduce")
SLOW = ("calibrate", "crossvalidate", "demo", "reproduce")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    (folder / "manuscript").mkdir(parents=True)
    (folder / "manuscript" / "draft.tex").write_text("a year's work")
    table = challenge_trial()
    table.assign(half=table["subject"].factorize()[0] // 2 % 2).to_csv(
        folder / "raw.csv", index=False
    )
    (folder / "plan.toml").write_text('model = "challenge"\n[changes.log]\nlink = "cloglog"\n')
    (folder / "exact.toml").write_text(
        'reports = "exact"\nsubset = false\nprevalence = 1\np0_range = [0, 1]\n'
    )
    monkeypatch.chdir(folder)
    return folder


def test_every_command_that_writes_is_here():
    assert set(main.commands) - set(COMMANDS) == {"setup", "check", "loglik"}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[ci] if k in SLOW else []) for k in COMMANDS]
)
def test_no_byte_of_a_users_files_changes(name, run, folder, challenge_fit, monkeypatch):
    words, clashing = (each.split() for each in COMMANDS[name])
    cohort = dataclasses.replace(published.COHORTS["vax004"], subjects=60)
    monkeypatch.setitem(published.COHORTS, "vax004", cohort)
    monkeypatch.setattr("vestan.model.simulation.demo.SUBJECTS", 100)
    challenge_fit.save("other")
    for file in clashing:
        Path(file).write_text("the user's own")
    theirs = contents(folder)
    if name in ON_A_FIT:
        challenge_fit.save(".")
    if name in RESUMED:  # these start only in an empty folder, so the files come in later
        assert run(*words).exit_code == 2 and contents(folder) == theirs
        assert run(*words[:-1], "../first").exit_code in (0, 1)
        made = shutil.ignore_patterns(*clashing)
        shutil.copytree("../first", ".", ignore=made, dirs_exist_ok=True)
    result = run(*words)
    assert result.exit_code in (0, 1), result.stderr
    after = contents(folder)
    assert {file: after.get(file) for file in theirs} == theirs
    for file in [] if name in ("export", "simulate") else clashing:
        new = file.replace(".", ".new.")
        assert f"so it was kept. The new one is {new}" in result.stderr and Path(new).exists()
    assert {file.name for file in folder.rglob(".*")} == {".vestan-files.json"}
    if name == "report":
        assert "The report is report.new.html" in result.stdout


@pytest.mark.parametrize(
    ("words", "clashing"),
    [
        (f"fit {TRIAL} --out . --overwrite", "trial.csv"),
        (f"fit {TRIAL} --out . --overwrite", "fit.json"),
        (f"export {TRIAL} --out . --overwrite", "parameters.csv"),
        ("simulate --out raw.csv --overwrite", "raw.csv"),
        ("demo --out .", "summary.txt"),
    ],
)
def test_a_file_in_the_way_is_named_before_any_sampling(words, clashing, run, folder, monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    monkeypatch.setattr("vestan.engines.general.export.inputs", None)
    Path(clashing).touch()
    before = contents(folder)
    result = run(*words.split())
    assert result.exit_code == 2 and "Error:" in result.stderr and clashing in result.stderr
    assert contents(folder) == before


def test_an_old_fit_can_be_added_to(run, tmp_path):
    old = shutil.copytree(SAVED / "format-1", tmp_path / "old")
    before = contents(old)
    assert run("latent", old, "--draws", 10).exit_code == 0
    assert (old / "latent.csv").exists() and before.items() <= contents(old).items()
    assert vestan.load_fit(old).passed
