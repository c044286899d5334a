"""What a saved fit holds of its data, and what it can do without them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vestan
from tests.reporting.made_up import record_at
from tests.support import CHALLENGE, REFERENCE, challenge_trial, model_of, values_of
from vestan.analysis.fit import Fit, record_of
from vestan.model.study import prepare
from vestan.results import storage
from vestan.trial.trial import checksum

SAVED = Path(__file__).parents[1] / "saved"


def holding(folder, *words):
    """The files in which any of these is found."""

    def text(file):
        content = file.read_bytes()
        if file.suffix == ".nc":
            content += str(xr.load_dataset(file, group="posterior").attrs).encode()
        return content

    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.name for file in files if any(word.encode() in text(file) for word in words)}


def test_an_old_fit_no_longer_passes_on_the_ids_in_its_warnings(tmp_path):
    old = shutil.copytree(SAVED / "format-3", tmp_path / "old")
    saved = json.loads((old / "fit.json").read_text())
    saved["diagnostics"]["warnings"] = [
        "The estimates may rest on subject ID-1, whose reports come to 2,000 contacts.",
        "Subjects with only a baseline visit were left out (2): 'ID-2', 'ID-3'. Check that none "
        "is a slip for another subject.",
    ]
    saved["data"]["options"]["where"] = {"subject": ["ID-4", "ID-5"]}
    saved["data"]["dropped_rows"] = {"rows where subject is not ID-4 or ID-5": 3}
    (old / "fit.json").write_text(json.dumps(saved))
    fit = vestan.load_fit(old)
    fit.save(tmp_path / "new")
    assert "left out (2). Check" in str(fit) and "--where subject left out (3)" in str(fit)
    assert holding(tmp_path / "new", "ID-") == set()


def _made_up(model, table):
    study = prepare(model, vestan.check(model, table))
    return Fit(record_at(model, study.trial, values_of(study), 0.02))


SMALL = pd.read_csv(REFERENCE / "vax004_small.csv")
USUAL = ["subject", "interval", "days", "vaccine", "contacts", "subset", "infected"]
ANIMALS = pd.DataFrame({"subject": list("abcd"), "vaccine": [0, 1] * 2, "challenges": [1, 3, 2, 3]})


@pytest.mark.parametrize(
    ("model", "table", "columns"),
    [
        (model_of("vax004", subset=False), SMALL, [c for c in USUAL if c != "subset"]),
        (
            model_of("vax004", by="site", covariates=["age"], recall="window"),
            SMALL.assign(Site=SMALL["subject"] % 2, AGE=SMALL["subject"] % 30, window=30, dob="x"),
            [*USUAL, "Site", "AGE", "window"],
        ),
        (
            model_of("vax003", categories="values"),
            pd.read_csv(REFERENCE / "vax003_categories.csv", nrows=300).assign(
                contacts=1, subset=0
            ),
            [*USUAL[:4], "infected", "incarcerated", "frequency", "sharing"],
        ),
        (
            vestan.Model.challenge(),
            ANIMALS.assign(infected=[1, 0, 1, 1], cage="x", simulated=1),
            [*(c for c in USUAL if c != "subset"), "simulated"],
        ),
    ],
)
def test_the_saved_trial_has_only_the_columns_in_use_and_is_the_same_trial(
    model, table, columns, tmp_path
):
    fit = _made_up(model, table)
    fit.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "trial.csv")) == set(columns)
    repeated = vestan.read_trial(
        tmp_path / "trial.csv", model=model, config=tmp_path / "config.toml"
    )
    for trial in (vestan.load_fit(tmp_path).trial, repeated):
        pd.testing.assert_frame_equal(trial.table, fit.trial.table[trial.table.columns])
        assert checksum(trial) == checksum(fit.trial)


@pytest.mark.ci
def test_a_fit_has_the_same_tables_once_saved_and_its_run_resumes(tmp_path, monkeypatch):
    table = challenge_trial().assign(sex=lambda t: np.where(t["subject"] % 3, "f", "m"))
    fit = vestan.fit(CHALLENGE, table, seed=1, progress=False)
    assert "sex" in fit.trial.table
    fit.save(saved := tmp_path / "fits" / "base-model")
    before, after = vestan.tables({"a": fit}), vestan.tables({"a": saved})
    assert list(before) == list(after)
    for name in before:
        pd.testing.assert_frame_equal(before[name], after[name])
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    assert vestan.sensitivity(CHALLENGE, table, {}, out=tmp_path, progress=False).passed


@pytest.fixture
def without_data(tmp_path):
    fit = _made_up(vestan.Model.challenge(), challenge_trial())
    fit.save(tmp_path / "fit")
    (tmp_path / "fit" / "trial.csv").unlink()
    return fit, vestan.load_fit(tmp_path / "fit")


def test_a_fit_opens_without_its_data(without_data):
    fit, opened = without_data
    assert str(opened) == str(fit) and "log-rank" in str(opened).lower()
    for part in (Fit.summary, Fit.draws, Fit.assumptions):
        pd.testing.assert_frame_equal(part(opened), part(fit))
    assert opened.to_arviz().posterior.attrs == fit.to_arviz().posterior.attrs
    assert not vestan.crosscheck(opened, fit).disagrees


def test_what_needs_the_removed_data_says_so(without_data, run, tmp_path):
    fit, opened = without_data
    for attempt in (
        lambda: opened.trial,
        lambda: opened.save(tmp_path / "copy"),
        lambda: vestan.latent(opened),
        lambda: vestan.tables(opened),
        lambda: vestan.compare([fit, opened]),
        lambda: vestan.figures.cumulative_incidence(opened),
    ):
        with pytest.raises(vestan.InputError, match=r"trial\.csv was removed"):
            attempt()
    for command in ("report", "latent"):
        result = run(command, tmp_path / "fit")
        assert result.exit_code == 2 and "trial.csv was removed" in result.stderr
    assert not (tmp_path / "copy").exists()
    storage.save(record_of(fit), tmp_path / "fit", overwrite=True)


@pytest.mark.parametrize("name", ["format-1", "format-3"])
def test_an_old_fit_opens_without_its_data(name, tmp_path):
    old = shutil.copytree(SAVED / name, tmp_path / "old", ignore=lambda *_: ["trial.csv"])
    opened = vestan.load_fit(old)
    pd.testing.assert_frame_equal(opened.draws(), vestan.load_fit(SAVED / name).draws())
    assert "SIMULATED data" in str(opened) and "Diagnostics met" in str(opened)
