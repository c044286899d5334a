import json

import pandas as pd
import pytest
import xarray as xr

import vestan
from tests.support import CHALLENGE_OPTIONS, REFERENCE, challenge_trial

SMALL = REFERENCE / "vax004_small.csv"


@pytest.fixture
def fit_challenges(run, tmp_path):
    challenge_trial().rename(columns={"contacts": "N"}).to_csv(tmp_path / "t.csv", index=False)
    words = ["fit", tmp_path / "t.csv", *CHALLENGE_OPTIONS, "--column", "contacts=N", "--seed", 1]
    return lambda *more: run(*words, "--out", tmp_path / "fit", *more)


def test_fit_prints_results_apart_from_progress(fit_challenges, tmp_path):
    result = fit_challenges()
    assert result.exit_code == 0
    assert "Sampling" in result.stderr and "Sampling" not in result.stdout
    for words in ("SIMULATED", "vaccine efficacy", "95% interval", "Diagnostics met"):
        assert words in result.stdout
    assert result.stdout == str(vestan.load_fit(tmp_path / "fit")) + "\n"
    refused = fit_challenges()
    assert refused.exit_code == 2
    assert "Sampling" not in refused.stderr


def test_a_fit_that_reaches_its_cap_says_so_in_every_output(fit_challenges, tmp_path):
    result, folder = fit_challenges("--max-draws", 20), tmp_path / "fit"
    assert result.exit_code == 1
    assert "DO NOT USE" in result.stdout and "Bulk ESS is below 400" in result.stderr
    assert "DO NOT USE" in (folder / "summary.txt").read_text()
    assert pd.read_csv(folder / "summary.csv")["failed"].str.contains("missed").all()
    assert pd.read_csv(folder / "draws.csv")["failed__"].tolist() == [1] * 80
    assert json.loads((folder / "fit.json").read_text())["diagnostics"]["passed"] is False
    assert "MISSED" in xr.load_dataset(folder / "posterior.nc", group="posterior").diagnostics
    with pytest.warns(vestan.FitWarning):
        opened = vestan.load_fit(folder)
    for output in (opened.summary, opened.draws, opened.to_arviz):
        with pytest.warns(vestan.FitWarning, match="missed its diagnostics"):
            output()


def test_simulate_then_check(run, tmp_path):
    options = ["--model", "vax003_subtype", "--categories", "values"]
    made = run("simulate", *options, "--subjects", 50, "--seed", 1, "--out", tmp_path / "t.csv")
    checked = run("check", tmp_path / "t.csv", *options)
    assert (made.exit_code, checked.exit_code) == (0, 0)
    for words in ("(SIMULATED data): 50 subjects", "read as values", "Beta(0.5, 0.5)"):
        assert words in checked.stdout


def test_simulate_takes_parameters_and_spares_real_data(run, tmp_path):
    words = [
        "simulate",
        "--subjects",
        50,
        "--parameters",
        '{"mu": -12}',
        "--out",
        tmp_path / "t.csv",
    ]
    (tmp_path / "t.csv").write_text("subject,days\n1,2\n")
    assert run(*words).exit_code == run(*words, "--overwrite").exit_code == 2
    assert (tmp_path / "t.csv").read_text() == "subject,days\n1,2\n"
    (tmp_path / "t.csv").unlink()
    assert run(*words).exit_code == run(*words).exit_code == 0
    assert pd.read_csv(tmp_path / "t.csv")["contacts"].mean() < 0.5


def test_setup_says_what_is_in_use(run):
    result = run("setup")
    assert result.exit_code == 0
    assert "CmdStan 2." in result.stdout and "general.stan: compiled" in result.stdout


@pytest.mark.ci
def test_the_demo_shows_the_naive_estimate_to_be_off(run, tmp_path):
    result = run("demo", "--out", tmp_path / "demo")
    assert result.exit_code == 0
    assert "SIMULATED data: 2,000 subjects" in result.stdout
    fit = vestan.load_fit(tmp_path / "demo")
    assert fit.passed and fit.summary().loc["ve", "lower"] > 0.3
    for text in (result.stdout, (tmp_path / "demo" / "report.html").read_text()):
        text = " ".join(text.split())
        assert "The truth beside the estimates" in text and "an efficacy of 60%" in text
        assert "which misses it." in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", SMALL, "--out", "fit"], "no default"),
        (["fit", SMALL, "--prevalence", "6%", "--out", "fit"], "The prevalence is '6%'"),
        (["fit", SMALL, "--prevalence", "0.06", "--out", SMALL / "fit"], "Cannot write"),
        (["fit", SMALL, "--model", "vax003", "--no-subset", "--out", "fit"], "--no-outcome"),
        (["fit", "absent.csv", "--prevalence", "0.06", "--out", "fit"], "Cannot read absent.csv"),
        (["check", SMALL, "--column", "contacts"], "NAME=VALUE"),
        (["check", SMALL, "--column", "contact=days"], "not a standard column"),
        (["check", SMALL, "--column", "contacts=NSEX"], "no column 'NSEX'"),
        (["check", SMALL, "--rate", "weibull"], "lognormal"),
        (["loglik", SMALL, "--prevalence", "0.06", "--parameters", SMALL], "not valid JSON"),
        (["simulate", "--parameters", '{"rho": 2}', "--out", "t.csv"], "rho is 2"),
    ],
)
def test_bad_usage_exits_with_2(run, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(*words)
    assert result.exit_code == 2
    assert message in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_trial_with_no_contacts_is_refused():
    silent = pd.read_csv(SMALL).assign(contacts=0, subset=0)
    with pytest.raises(vestan.InputError, match="contacts is 0 in every row"):
        vestan.fit(vestan.Model.vax004(prevalence=0.06), silent)
