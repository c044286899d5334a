"""Runs of the paper's sampler: when they stop, what they say, and what is refused."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE, challenge_trial, model_of
from vestan.engines.paper import stopping
from vestan.machine import one_core

pytestmark = pytest.mark.filterwarnings("ignore::vestan.FitWarning")


def short_fit(**how):
    with one_core():
        return vestan.fit(
            CHALLENGE,
            challenge_trial(),
            engine="paper",
            seed=1,
            max_draws=20,
            progress=False,
            **how,
        )


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["vax004", "vax003"])
def test_by_default_it_passes_on_thirty_subjects_and_agrees_with_stan(preset):
    model = model_of(preset, as_published=True)
    trial = vestan.simulate(model, subjects=30, seed=1)
    fit = vestan.fit(model, trial, engine="paper", seed=1, progress=False)
    assert fit.passed
    assert vestan.crosscheck(fit, vestan.fit(model, trial, seed=1, progress=False)).agrees


def test_the_time_is_given_before_sampling_with_advice_if_it_is_long(capsys, monkeypatch):
    monkeypatch.setattr(stopping, "_LONG", 0)
    with one_core():
        fit = vestan.fit(CHALLENGE, challenge_trial(), engine="paper", max_draws=20, chains=2)
    early = capsys.readouterr().err.partition("Tuning")[0]
    assert "sampler will take about" in early and "default engine" in early
    assert len(fit.draws()) == 2 * 20
    assert "Leave out --max-draws" in " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("shortfall", "advice"), [(2, "--max-draws 500000"), (50, "--engine integrated --as-published")]
)
def test_the_advice_at_the_usual_cap_depends_on_how_far_short_it_is(shortfall, advice):
    assert advice in stopping._advice_at_cap(stopping.MAX_DRAWS, shortfall)


def test_literal_and_extra_moves_are_one_choice():
    usual, literal = short_fit().draws(), short_fit(literal=True).draws()
    assert not usual.equals(literal)
    assert short_fit(extra_moves=True).draws().equals(usual)
    assert short_fit(extra_moves=False).draws().equals(literal)
    with pytest.raises(vestan.InputError, match="one or the other"):
        short_fit(literal=True, extra_moves=True)


def test_the_choice_is_saved_and_repeated_and_a_flag_overrides_it(run, tmp_path, monkeypatch):
    def has_extra_moves(out, *words):
        with one_core():
            run("fit", "t.csv", *words, "--out", out)
        return "jointly" in (tmp_path / out / "fit.json").read_text()

    monkeypatch.chdir(tmp_path)
    challenge_trial().to_csv("t.csv", index=False)
    words = ["--model", "challenge", "--max-draws", 20]
    for flag in ("--literal", "--extra-moves"):
        assert "add --engine paper" in run("fit", "t.csv", *words, flag, "--out", "no").stderr
    assert not has_extra_moves("first", *words, "--engine", "paper", "--literal")
    assert not has_extra_moves("again", "--config", "first/config.toml")
    assert has_extra_moves("overridden", "--config", "first/config.toml", "--extra-moves")
    (tmp_path / "earlier.toml").write_text('engine = "paper"\nextra_moves = true\n')
    assert has_extra_moves("earlier", *words, "--config", "earlier.toml")


@pytest.mark.ci
def test_the_papers_rule_is_followed_and_judged_by_todays_diagnostics():
    fit = vestan.fit(
        CHALLENGE, challenge_trial(), engine="paper", literal=True, seed=1, progress=False
    )
    sample = fit._record.sample
    assert sample.draws["p0"].shape == (3, 5000)
    assert sample.settings["stopping_rule_met_at"] == 5000
    assert all(0.3 <= rate <= 0.4 for rate in sample.settings["acceptance"].values())
    assert vestan.crosscheck(
        fit, vestan.fit(CHALLENGE, challenge_trial(), seed=1, progress=False)
    ).agrees


@pytest.mark.ci
def test_a_rule_that_stops_too_early_is_reported_and_can_be_overridden(monkeypatch, run, tmp_path):
    monkeypatch.setattr(stopping, "BLOCK", 300)
    how = {"engine": "paper", "literal": True, "seed": 1, "progress": False}
    early = vestan.fit(CHALLENGE, challenge_trial(), **how)
    assert not early.passed
    assert "too early by today's diagnostics" in " ".join(str(early).split())
    assert vestan.fit(CHALLENGE, challenge_trial(), min_ess=400, **how).passed
    with one_core():
        pd.testing.assert_frame_equal(
            vestan.fit(CHALLENGE, challenge_trial(), **how).draws(), early.draws()
        )
    early.save(tmp_path / "fit")
    assert str(vestan.load_fit(tmp_path / "fit")) == str(early)


@pytest.mark.parametrize(
    ("preset", "options"),
    [("vax003_subtype", {}), ("vax004", {"subset": False}), ("vax004", {"outcome": False})],
    ids=str,
)
def test_it_needs_no_cmdstan(preset, options, monkeypatch):
    monkeypatch.setenv("CMDSTAN", "nowhere")
    model = model_of(preset, **options)
    trial = vestan.simulate(model, subjects=60, seed=1)
    with one_core():
        draws = vestan.fit(
            model, trial, engine="paper", seed=1, max_draws=15, progress=False
        ).draws()
    assert np.isfinite(draws).all(axis=None)
    assert (draws.drop(columns="failed__").nunique() > 2).all()


def test_it_imports_nothing_of_the_stan_engine():
    code = (
        "import sys, vestan.engines.paper.engine; sys.exit('vestan.engines.general' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_option_that_it_cannot_serve_is_refused_by_name():
    with pytest.raises(vestan.InputError, match="cannot serve --program"):
        vestan.fit(CHALLENGE, challenge_trial(), engine="paper", program="mine.stan")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"missing_reports": True}, "--missing-reports"),
        ({"report_factor": 0.8}, "--report-factor"),
        ({"categories": "ranges"}, "--categories ranges"),
        ({"prevalence": "12/200"}, "an uncertain --prevalence"),
        ({"prevalence": {"A": 0.1, "C": 0.1}}, "strains of sexual contacts"),
        ({"priors": {"sigma2": "gamma(2, 1)"}}, "the prior Gamma.* of sigma2"),
        ({"rate": "mixture"}, "--rate mixture"),
        ({"frailty": "gamma"}, "--frailty"),
        ({"recall": 7}, "--recall"),
    ],
)
def test_each_model_that_it_cannot_serve_is_refused_by_name(options, named):
    model = model_of("vax004", **options)
    with pytest.raises(vestan.InputError, match=f"paper engine cannot serve {named}"):
        vestan.fit(model, vestan.simulate(model, subjects=10, seed=1), engine="paper")


def test_scale_reduction_is_the_appendixs():
    draws = np.array([[[1.0], [3]], [[2], [4]], [[6], [8]]])  # B = 14 and W = 2
    assert stopping.scale_reduction(draws) == pytest.approx(np.sqrt(1 / 2 + 14 / 2 / 2))
