"""vestan replaces or removes only files that it wrote and that are unchanged, and no input."""

import dataclasses
import multiprocessing
import os
import re
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE, CHALLENGE_OPTIONS, challenge_trial
from vestan.analysis.fit import Fit, record_of
from vestan.api.sources import reading
from vestan.disk import inputs
from vestan.disk.drafts import KeptFileWarning
from vestan.results import folders, storage

SAVED = Path(__file__).parents[1] / "saved"
FIT_FILES = {"summary.txt", "summary.csv", "draws.csv", "assumptions.csv", "posterior.nc"}
FIT_FILES |= {"trial.csv", "config.toml", "fit.json", ".vestan-files.json"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path_factory, monkeypatch):
    """The temporary folder, where a fit that cannot be saved is kept."""
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def fit(challenge_fit):
    return Fit(record_of(challenge_fit))


@pytest.fixture
def folder(fit, tmp_path):
    fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def with_seed(fit, seed):
    return Fit(dataclasses.replace(record_of(fit), seed=seed))


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def names(folder):
    return {file.name for file in folder.iterdir()}


def kept_in(message):
    return Path(re.search(r"saved in (\S+) instead", str(message))[1])


def add(folder, name, text, *, of_fit=True):
    with (
        reading(folder if of_fit else None),
        folders.adding_to(folder) as scratch,
    ):
        (scratch / name).write_text(text)


def test_overwrite_replaces_the_fit_and_what_came_of_it(fit, folder):
    add(folder, "latent.csv", "of the fit")
    add(folder, "comparators.csv", "not of the fit", of_fit=False)
    add(folder, "methods.txt", "of the fit")
    (folder / "methods.txt").write_text("edited")
    with pytest.raises(vestan.InputError, match="overwrite=True"):
        with_seed(fit, 2).save(folder)
    with pytest.warns(KeptFileWarning, match="out of date.*: methods.txt") as caught:
        with_seed(fit, 2).save(folder, overwrite=True)
    assert caught[0].filename == __file__
    assert vestan.load_fit(folder).seed == 2
    assert names(folder) == FIT_FILES | {"comparators.csv", "methods.txt"}
    assert (folder / "methods.txt").read_text() == "edited"


@pytest.mark.parametrize("name", sorted(FIT_FILES - {".vestan-files.json"}))
def test_an_edited_file_of_a_fit_stops_its_replacement(fit, folder, tmp_path, name):
    (folder / name).write_bytes((folder / name).read_bytes() + b"\n")
    before = contents(folder)
    with pytest.raises(vestan.InputError, match=f"{name} was changed.*move that file"):
        fit.save(folder, overwrite=True)
    assert contents(folder) == before
    (folder / name).rename(tmp_path / name)
    fit.save(folder, overwrite=True)
    assert names(folder) == FIT_FILES


def test_a_link_is_never_replaced_or_written_through(fit, folder, tmp_path):
    (folder / "summary.txt").rename(tmp_path / "mine.txt")
    (folder / "summary.txt").symlink_to(tmp_path / "mine.txt")
    with pytest.raises(vestan.InputError, match=r"summary\.txt is not on record"):
        fit.save(folder, overwrite=True)


def test_a_fit_is_not_saved_over_what_it_was_made_from(run, folder, tmp_path, monkeypatch):
    before = contents(folder)
    with pytest.raises(vestan.InputError, match="is an input"):
        vestan.load_fit(folder).save(folder, overwrite=True)
    challenge_trial().to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "link.csv").symlink_to(folder / "trial.csv")
    for words in (
        [folder / "trial.csv", *CHALLENGE_OPTIONS],
        [tmp_path / "link.csv", *CHALLENGE_OPTIONS],
        [tmp_path / "t.csv", "--config", folder / "config.toml"],
    ):
        result = run("fit", *words, "--out", folder, "--overwrite")
        assert result.exit_code == 2 and "is an input" in result.stderr
        assert "Sampling" not in result.stderr
    monkeypatch.chdir(folder)
    trial = vestan.read_trial("trial.csv")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vestan.InputError, match=r"trial\.csv is an input"):
        vestan.fit(CHALLENGE, trial, seed=2, progress=False).save(folder, overwrite=True)
    assert contents(folder) == before


def test_an_edited_result_is_kept_and_the_new_one_goes_beside_it(folder):
    add(folder, "methods.txt", "first")
    add(folder, "methods.txt", "second")
    assert (folder / "methods.txt").read_text() == "second"
    (folder / "methods.txt").write_text("mine")
    for text in ("third", "fourth"):
        with pytest.warns(KeptFileWarning, match="was changed.*The new one is methods.new.txt"):
            add(folder, "methods.txt", text)
    assert (folder / "methods.txt").read_text() == "mine"
    assert folders.latest(folder, "methods.txt").read_text() == "fourth"
    (folder / "methods.txt").unlink()
    add(folder, "methods.txt", "fifth")
    assert names(folder) == FIT_FILES | {"methods.txt"}


def test_a_result_of_a_fit_that_was_replaced_meanwhile_is_not_saved(fit, folder):
    read = storage.files_read(folder)
    with_seed(fit, 2).save(folder, overwrite=True)
    with pytest.raises(vestan.InputError, match="was replaced"), inputs.reading(read):
        add(folder, "latent.csv", "of the earlier fit", of_fit=False)
    assert names(folder) == FIT_FILES


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_an_old_fit_is_replaced_as_far_as_its_files_are_known(fit, tmp_path, name):
    old = shutil.copytree(SAVED / name, tmp_path / "old", copy_function=shutil.copyfile)
    unproven = {
        f.name: f.read_bytes() for f in old.iterdir() if f.stem not in ("trial", "posterior")
    }
    (old / "report.html").write_text("old report")
    with pytest.raises(vestan.InputError, match="--overwrite"):
        fit.save(old)
    with pytest.warns(KeptFileWarning) as caught:
        fit.save(old, overwrite=True)
    assert re.search("out of date.*report.html", str(caught[0].message))
    assert vestan.load_fit(old).model == fit.model
    kept = {file.replace(".", ".old."): content for file, content in unproven.items()}
    assert names(old) == FIT_FILES | {"report.html", *kept}
    assert all((old / file).read_bytes() == content for file, content in kept.items())


@pytest.mark.parametrize("name", ["trial.csv", "summary.txt"])
def test_an_old_fit_that_was_edited_is_not_replaced(fit, tmp_path, name):
    old = shutil.copytree(SAVED / "format-3", tmp_path / "old")
    for file in old.iterdir():
        os.utime(file, (0, 0))
    (old / name).write_text("mine")
    before = contents(old)
    with pytest.raises(vestan.InputError, match=f"{name} is not on record"):
        fit.save(old, overwrite=True)
    assert contents(old) == before


def test_a_trial_replaces_only_a_table_that_vestan_wrote(run, folder, tmp_path):
    real = vestan.read_trial(challenge_trial().assign(simulated=0))
    simulated = vestan.simulate(vestan.Model.vax004(), subjects=5, seed=1)
    (tmp_path / "mine.csv").write_text("subject,simulated\n1,1\n")
    real.to_csv(tmp_path / "real.csv")
    real.to_csv(tmp_path / "real.csv")
    before = contents(tmp_path)
    with pytest.raises(vestan.InputError, match="is an input"):
        vestan.read_trial(tmp_path / "real.csv").to_csv(tmp_path / "real.csv")
    for file, message in (
        (tmp_path / "mine.csv", "not on record"),
        (folder / "trial.csv", "belongs to a saved fit"),
        (folder, "is not a file"),
        (tmp_path / "real.csv", "not simulated.*--overwrite"),
    ):
        with pytest.raises(vestan.InputError, match=message):
            simulated.to_csv(file)
    assert contents(tmp_path) == before
    words = ["simulate", "--subjects", 5, "--out", tmp_path / "real.csv"]
    assert run(*words).exit_code == 2
    assert run(*words, "--overwrite").exit_code == 0
    assert vestan.read_trial(tmp_path / "real.csv").simulated


def test_an_export_replaces_only_an_unedited_export(run, tmp_path):
    vestan.simulate(vestan.Model.vax004(), subjects=40, seed=1).to_csv(tmp_path / "t.csv")
    words = ["export", tmp_path / "t.csv", "--prevalence", 0.06, "--engine", "plain"]
    words += ["--out", tmp_path / "stan"]
    written = run(*words).stdout.strip().split(": ")[1].split(", ")
    assert {*written, ".vestan-files.json"} == names(tmp_path / "stan")
    assert "--overwrite" in run(*words).stderr
    assert run(*words, "--overwrite").exit_code == 0
    (tmp_path / "stan" / "model.stan").write_text("// mine")
    for flags in ([], ["--overwrite"]):
        refusal = run(*words, *flags).stderr
        assert "model.stan was changed" in refusal and "--overwrite" not in refusal
    assert (tmp_path / "stan" / "model.stan").read_text() == "// mine"


def _save_at_once(fit, folders_, barrier, saved):
    for number, folder in enumerate(folders_):
        claimed = storage.claim(folder, overwrite=bool(number % 2), edited=False)
        barrier.wait(60)
        try:
            storage.write(record_of(fit), claimed)
            saved.put((folder, fit.seed))
        except vestan.InputError as error:
            saved.put((folder, str(error)))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.ci
def test_of_25_pairs_of_simultaneous_saves_each_keeps_the_one_that_succeeded(fit, tmp_path):
    context, targets = multiprocessing.get_context("fork"), [tmp_path / str(k) for k in range(25)]
    barrier, saved = context.Barrier(2), context.Queue()
    pair = [
        context.Process(target=_save_at_once, args=(with_seed(fit, seed), targets, barrier, saved))
        for seed in (1, 2)
    ]
    for process in pair:
        process.start()
    outcomes = [saved.get(timeout=120) for _ in range(50)]
    for process in pair:
        process.join()
    for target in targets:
        winner, loser = sorted((each for folder, each in outcomes if folder == target), key=str)
        assert winner == vestan.load_fit(target).seed
        assert "Another run has just saved" in loser
        assert names(target) == FIT_FILES


@pytest.mark.parametrize("failing_step", [0, 4, 9, 13, 17])
def test_a_save_that_fails_midway_leaves_the_earlier_fit(fit, folder, monkeypatch, failing_step):
    before, rename, steps = contents(folder), Path.rename, iter(range(100))

    def failing(old, new):
        if next(steps) == failing_step:
            raise OSError(28, "No space left on device")
        return rename(old, new)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(vestan.InputError, match="No space left"):
        with_seed(fit, 2).save(folder, overwrite=True)
    assert contents(folder) == before and names(folder) == FIT_FILES


def test_a_fit_whose_folder_is_taken_while_it_samples_is_kept(run, fit, tmp_path, monkeypatch):
    def overtaken(*_, **__):
        fit.save(tmp_path / "out")
        return with_seed(fit, 2)

    challenge_trial().to_csv(tmp_path / "t.csv", index=False)
    monkeypatch.setattr("vestan.api.fitting.fit", overtaken)
    result = run(
        "fit", tmp_path / "t.csv", *CHALLENGE_OPTIONS, "--out", tmp_path / "out", "--overwrite"
    )
    assert result.exit_code == 2 and "Saved in" not in result.stderr
    assert [vestan.load_fit(f).seed for f in (tmp_path / "out", kept_in(result.stderr))] == [1, 2]


FULL_DISK = """
import resource, sys, vestan
from vestan.analysis.fit import Fit, record_of
opened = vestan.load_fit(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (70 * 512, 70 * 512))
try:
    Fit(record_of(opened), opened.trial).save(sys.argv[2])
except vestan.InputError as error:
    print(error)
"""


def test_a_full_disk_is_an_error_that_says_where_the_draws_are(fit, folder, tmp_path, elsewhere):
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, folder, tmp_path / "new" / "fit"],
        env=os.environ | {"TMPDIR": str(elsewhere)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "File too large" in done.stdout and not (tmp_path / "new").exists()
    draws = pd.concat(map(pd.read_csv, sorted(kept_in(done.stdout).glob("*.csv"))))
    pd.testing.assert_frame_equal(draws.reset_index(drop=True), fit.draws())


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.rglob("*"))}


@pytest.fixture
def usual_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


@pytest.mark.usefixtures("usual_umask")
@pytest.mark.parametrize(
    ("of_folder", "of_file", "expected"),
    [
        (0o755, 0o644, {0o755, 0o644}),
        (0o755, 0o600, {0o700, 0o600}),
        (0o755, 0o640, {0o750, 0o640}),
        (0o700, 0o644, {0o700, 0o600}),
    ],
)
def test_output_is_as_private_as_its_input(run, tmp_path, of_folder, of_file, expected):
    (tmp_path / "in").mkdir(of_folder)
    challenge_trial().to_csv(data := tmp_path / "in" / "t.csv", index=False)
    data.chmod(of_file)
    out = tmp_path / "out"
    vestan.fit(CHALLENGE, vestan.read_trial(data), seed=1, progress=False).save(out / "fit")
    vestan.load_fit(out / "fit").save(out / "copy")
    vestan.export(CHALLENGE, data, out / "stan", engine="latent", progress=False)
    assert run("latent", out / "fit", "--draws", 10).exit_code == 0
    assert run("comparators", data, *CHALLENGE_OPTIONS, "--out", out / "table").exit_code == 0
    vestan.read_trial(data).to_csv(out / "t.csv")
    vestan.crosscheck(out / "fit", out / "copy").save(out / "crosscheck")
    assert modes(out) == expected


@pytest.mark.usefixtures("usual_umask")
def test_what_was_made_private_stays_so(fit, folder):
    (folder / "trial.csv").chmod(0o600)
    fit.save(folder, overwrite=True)
    assert modes(folder / "trial.csv") == {0o600}
    folder.chmod(0o700)
    fit.save(folder, overwrite=True)
    assert modes(folder) == {0o700, 0o600}
