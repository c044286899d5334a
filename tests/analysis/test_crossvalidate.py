"""One command that fits a trial by both samplers, and compares them."""

import pytest

import vestan
from tests.support import REFERENCE, challenge_trial
from vestan.engines import dispatch
from vestan.engines.paper import parameters
from vestan.machine import one_core


@pytest.fixture
def crossvalidate(run, tmp_path, monkeypatch):
    def command(*words):
        with one_core():
            return run("crossvalidate", "t.csv", "--model", "challenge", *words, "--out", "out")

    monkeypatch.chdir(tmp_path)
    challenge_trial().to_csv("t.csv", index=False)
    return command


@pytest.mark.ci
def test_the_samplers_agree_and_an_interrupted_run_resumes(crossvalidate, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(dispatch.paper, "sample", interrupt)
        assert crossvalidate().exit_code == 130
    monkeypatch.setattr(dispatch.stan, "sample", interrupt)  # so it must not run again
    result = crossvalidate()
    assert result.exit_code == 0 and "Result: 3 agree." in result.stdout
    assert (tmp_path / "out" / "crosscheck.txt").read_text() == result.stdout
    for name, engine in (("stan", "integrated"), ("paper", "paper")):
        fit = vestan.load_fit(tmp_path / "out" / "fits" / name)
        assert fit.passed and fit.engine == engine and fit.model.as_published
    assert vestan.crossvalidate(vestan.Model.challenge(), "t.csv", "out", progress=False).agrees
    for words in (["--literal"], ["--min-ess", 800], ["--seed", 2]):
        other = crossvalidate(*words)
        assert other.exit_code == 2 and "Name a new folder" in other.stderr


@pytest.mark.ci
def test_a_wrong_sampler_is_found(crossvalidate, monkeypatch):
    right = parameters.log_outcomes
    monkeypatch.setattr(parameters, "log_outcomes", lambda *given: 2 * right(*given))
    result = crossvalidate()
    assert result.exit_code == 1 and "disagree (" in result.stdout


@pytest.mark.ci
def test_a_fit_that_misses_its_diagnostics_fails_the_command(crossvalidate):
    result = crossvalidate("--max-draws", 200)
    assert result.exit_code == 1 and "disagree (" not in result.stdout
    assert "the paper's sampler missed the diagnostics" in result.stderr


def test_what_the_papers_sampler_cannot_serve_is_refused_before_any_fit(run, tmp_path):
    words = [REFERENCE / "vax004_small.csv", "--prevalence", 0.06, "--frailty", "gamma"]
    result = run("crossvalidate", *words, "--out", tmp_path / "out")
    assert result.exit_code == 2 and "cannot serve --frailty" in result.stderr
    assert not (tmp_path / "out").exists()
