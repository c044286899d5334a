"""The plain engine: its refusals, its limits, edited programs, and the exported R script."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import vestan
from tests.support import TINY, TINY_RANGES, model_of, values_of
from vestan.analysis.fit import Fit, record_of
from vestan.engines.cmdstan import sources
from vestan.engines.plain import engine, naming
from vestan.engines.plain.programs import key_of
from vestan.model.study import prepare
from vestan.results.record import assess
from vestan.results.sample import Accuracy, Sample

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "editing.md"
MODEL = model_of("vax004")
pytestmark = pytest.mark.filterwarnings("ignore::vestan.FitWarning")


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    """The names that the page's code leaves, when its edits are made as it says."""
    names = {"folder": tmp_path_factory.mktemp("editing")}
    program = names["folder"] / "mine" / "model.stan"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(names["folder"])
        for language, block in re.findall(r"```(python|diff)\n(.*?)```", PAGE.read_text(), re.S):
            if language == "python":
                exec(block, names)
                continue
            old, new = (
                "".join(f"\n{line[1:]}" for line in block.splitlines() if line[0] != other)
                for other in "+-"
            )
            text = program.read_text()
            assert not old or text.count(old) == 1
            program.write_text(text.replace(old, new) if old else text + new)
    return names | {"program": program}


@pytest.fixture
def short_fit(monkeypatch):
    """Far too short to converge."""
    monkeypatch.setattr(engine, "WARMUP", 19)  # below 20, Stan spends it all on the step size
    usual = {"engine": "plain", "seed": 1, "chains": 2, "max_draws": 10, "progress": False}
    return lambda trial=TINY, **how: vestan.fit(MODEL, trial, **usual | how)


@pytest.mark.ci
def test_an_added_log_lik_reaches_arviz_and_the_saved_fit(worked, tmp_path):
    edited = worked["edited"]
    edited.save(tmp_path)
    found = vestan.load_fit(tmp_path).to_arviz()["log_likelihood"]["log_lik"].to_numpy()
    assert found.shape[2] == len(worked["trial"].table) and (found <= 0).all()
    assert np.array_equal(found, edited.to_arviz()["log_likelihood"]["log_lik"])
    assert not any(name.startswith("log_lik") for name in edited.summary().index)


def test_export_gives_the_plain_program_where_it_serves(tmp_path):
    assert vestan.export(MODEL, TINY, tmp_path / "a", progress=False) == "plain"
    exact = MODEL.replace(reports="exact")
    assert vestan.export(exact, TINY, tmp_path / "b", progress=False) == "integrated"


def test_a_compile_error_names_the_users_line(tmp_path):
    vestan.export(MODEL, TINY, tmp_path, progress=False)
    program = tmp_path / "model.stan"
    lines = program.read_text().splitlines()
    place = lines.index("model {") + 1
    program.write_text("\n".join([*lines[:place], "  target += nowhere;", *lines[place:]]))
    with pytest.raises(
        vestan.EngineError, match=rf"(?s)model\.stan.{{0,3}} line {place + 1}\b.*nowhere"
    ):
        vestan.fit(MODEL, TINY, program=program, progress=False)


@pytest.mark.ci
def test_the_worked_edit_moves_the_posterior_as_predicted(worked):
    """Twice the contacts give the hazard of twice the prevalence, which the default engine fits."""
    edited, table = worked["edited"], worked["trial"].table
    assert edited.passed and edited.engine == "plain"
    predicted = vestan.fit(
        worked["model"].replace(prevalence="doubled", as_published=True),
        table.assign(doubled=worked["model"].prevalence * (1 + table["vaccine"])),
        seed=1,
        progress=False,
    )
    result = vestan.crosscheck(predicted, edited)
    assert result.agrees, result
    # An edit that had no effect would be out by log(2), and be found out.
    assert (
        result.table["detectable_shift"]["ve"] * np.log1p(-edited.draws()["ve"]).std()
        < np.log(2) / 3
    )
    assert list(edited.summary().index) == [*predicted.summary().index, "reported"]
    assert edited.summary()["median"]["reported"] == pytest.approx(0.5, rel=0.05)


def fit_with_columns(preset, renamed):
    """A fit of made-up draws, from a program whose columns are renamed, or dropped if to None."""
    model, rng = model_of(preset), np.random.default_rng(0)
    study = prepare(model, vestan.simulate(model, subjects=30, seed=1))
    columns = {
        renamed.get(column, column): p.sampled(values_of(study)[p.name])
        * rng.uniform(0.9, 1, (4, 200))
        for p, column in zip(study.parameters, key_of(study)["stan"], strict=True)
    }
    kept = {name: each for name, each in columns.items() if name} | {"constant": np.ones((4, 200))}
    sample = Sample("plain", naming.named(study, kept), {}, Accuracy("", 0), {}, program="edited")
    return Fit(assess(study, sample, 1, {}, {}))


@pytest.mark.parametrize(
    ("preset", "renamed", "gone"),
    [
        ("vax004", {"theta_condom": None, "sigma2": "tau"}, "or_condom sigma2 mean_rate"),
        ("vax004", {"p0": "p0[1]", "gamma": "ve[1]"}, "p0 ve ve_risk gamma"),
        (
            "vax003_subtype",
            {"theta_vaccine[1]": "theta_vaccine", "theta_vaccine[2]": None},
            "ve[E] ve[B] ve_risk[E] ve_risk[B]",
        ),
    ],
)
def test_parameters_may_be_dropped_renamed_or_resized(preset, renamed, gone, tmp_path):
    usual, new = fit_with_columns(preset, {}), set(filter(None, renamed.values()))
    fit_with_columns(preset, renamed).save(tmp_path / "fit")
    loaded = vestan.load_fit(tmp_path / "fit")
    assert "constant" not in usual.summary().index
    assert set(loaded.summary().index) == set(usual.summary().index) - set(gone.split()) | new
    np.testing.assert_array_equal(loaded.draws()["rho"], usual.draws()["rho"])
    page = vestan.report(tmp_path / "fit", progress=False).read_text()
    assert all(name in str(loaded) for name in new) and "Diagnostics met: plain engine" in page


def test_a_program_is_refused_by_an_engine_that_cannot_run_it():
    for name, asked in (("general", "plain"), ("vax004", "latent")):
        with pytest.raises(vestan.InputError, match=f"the {asked} engine cannot run"):
            vestan.fit(MODEL, TINY, engine=asked, program=sources.STAN_FOLDER / f"{name}.stan")


@pytest.mark.ci
def test_a_start_that_an_edit_rules_out_is_left_to_stan(worked, short_fit):
    extra = {"reported_guess": 0.5, "p0_upper": 0.0002}
    assert short_fit(program=worked["program"], extra_data=extra).draws()["p0"].max() < 0.0002


@pytest.mark.ci
def test_data_that_an_edit_needs_is_asked_for_by_name(worked, short_fit):
    with pytest.raises(vestan.InputError, match=r"reported_guess.*extra_data"):
        short_fit(program=worked["program"])


@pytest.mark.ci
def test_a_coarse_spline_is_refined_and_else_fails_the_fit(worked, short_fit, monkeypatch):
    how = {"program": worked["program"], "extra_data": {"reported_guess": 0.5, "n_nodes": 4}}
    refined = short_fit(worked["trial"], **how)
    assert "given 8 nodes" in str(refined) and record_of(refined).sample.accuracy.passed
    monkeypatch.setattr(engine, "_REFINEMENTS", 0)
    assert "numerical error" in short_fit(worked["trial"], **how).failures[-1]


def test_the_saved_config_repeats_a_fit_with_its_limits(short_fit, run, tmp_path):
    first = short_fit(chains=3, adapt_delta=0.6)
    assert len(first.draws()) == 30 and "DO NOT USE" in str(first)
    for change in ({"seed": 2}, {"adapt_delta": 0.9}):
        assert (
            not short_fit(**{"chains": 3, "adapt_delta": 0.6} | change)
            .draws()
            .equals(first.draws())
        )
    first.save(saved := tmp_path / "first")
    again = run(
        "fit", saved / "trial.csv", "--config", saved / "config.toml", "--out", tmp_path / "b"
    )
    assert again.exit_code == 1 and vestan.load_fit(tmp_path / "b").draws().equals(first.draws())


@pytest.mark.parametrize(
    ("options", "trial", "named"),
    [
        ({"link": "log"}, TINY, "--link"),
        ({"rate": "gamma"}, TINY, "--rate"),
        ({"subset": False}, TINY, "--no-subset"),
        ({"priors": {"ve": "normal(0, 1)"}}, TINY, "--prior"),
        ({"prevalence": "12/200"}, TINY, "uncertain --prevalence"),
        ({"categories": "ranges"}, TINY_RANGES["top-coded"], "--categories ranges"),
        ({}, vestan.simulate(MODEL, subjects=9, arms=["a", "b"], seed=1), "several vaccine arms"),
    ],
)
def test_what_is_not_served_is_refused_by_name(options, trial, named, tmp_path):
    model = model_of("vax004", **options)
    with pytest.raises(vestan.InputError, match=named):
        vestan.fit(model, trial, engine="plain")
    with pytest.raises(vestan.InputError, match=named):
        vestan.export(model, trial, tmp_path / "out", engine="plain")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"engine": "paper", "adapt_delta": 0.9}, "paper engine takes no --adapt-delta"),
        ({"engine": "plain", "chains": 1}, "chains"),
        ({"engine": "plain", "adapt_delta": 1.0}, "between 0 and 1"),
    ],
)
def test_chains_and_adapt_delta_are_checked(how, message):
    with pytest.raises(vestan.InputError, match=message):
        vestan.fit(MODEL, TINY, **how)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interruption_leaves_no_process_and_no_file(number, status, tmp_path):
    """Only vestan gets the signal, as in a notebook, and more chains wait than are running."""
    vestan.simulate(MODEL, subjects=200, seed=1).to_csv(tmp_path / "t.csv")
    (scratch := tmp_path / "tmp").mkdir()
    words = ["fit", "t.csv", "--prevalence=0.06", "--engine=plain", "--chains=40", "--out=fit"]
    process = subprocess.Popen(
        [sys.executable, "-m", "vestan", *words],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not any(scratch.glob("vestan-*/*/out0.csv")):
        time.sleep(0.05)
    process.send_signal(number)
    assert process.wait(60) == status
    folders = [each.info["cwd"] or "" for each in psutil.process_iter(["cwd"])]
    assert not [folder for folder in folders if str(scratch) in folder]
    assert list(scratch.iterdir()) == [] and not (tmp_path / "fit").exists()


@pytest.mark.ci
def test_cmdstanr_runs_the_exported_script(tmp_path):
    if not (rscript := os.environ.get("VESTAN_TEST_RSCRIPT")):
        pytest.skip("VESTAN_TEST_RSCRIPT does not name an Rscript with cmdstanr")
    model = model_of("vax004", prevalence=0.3, as_published=True)
    trial = vestan.simulate(model, subjects=30, parameters={"p0": 0.04, "phi": 0.5}, seed=1)
    vestan.export(model, trial, folder := tmp_path / "for_r", engine="plain")
    subprocess.run([rscript, "run.R"], cwd=folder, check=True)
    result = vestan.crosscheck(
        vestan.fit(model, trial, seed=1, progress=False), folder / "draws.csv"
    )
    assert result.agrees and len(result.table) == 10, result
