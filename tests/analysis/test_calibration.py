import dataclasses
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import vestan
from vestan.analysis.validation import calibration, uniformity
from vestan.analysis.validation.calibration import Experiment
from vestan.engines import dispatch

# Exact reports make a replicate cheap. reports/ has the calibration of a full model.
MODEL = vestan.Model.vax004(reports="exact", subset=False, as_published=True)
OPTIONS = ("--reports", "exact", "--no-subset", "--as-published", "--replicates", 10)


def calibrate(folder, **how):
    return vestan.calibrate(
        MODEL, folder, **{"replicates": 10, "workers": 1, "progress": False, **how}
    )


@pytest.fixture(scope="module")
def ten(tmp_path_factory):
    return calibrate(tmp_path_factory.mktemp("ten"))


def test_the_p_value_is_exact():
    """Under an exact test, the share of all outcomes with a p-value up to p is p."""
    outcomes = itertools.product(range(4), repeat=4)
    found = np.array([uniformity.p_value(np.array(ranks), 4) for ranks in outcomes])
    for p in np.unique(found):
        assert np.mean(found <= p + 1e-12) == pytest.approx(p)


def test_the_band_holds_uniform_ranks_at_its_level():
    low, high = uniformity.band(100, 100, 0.05)
    ranks = np.random.default_rng(1).integers(100, size=(4000, 100))
    counts = np.array([uniformity.counts_below(each, 100) for each in ranks])
    assert ((counts < low) | (counts > high)).any(axis=1).mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.ci
def test_the_engine_passes_and_a_planted_error_fails(tmp_path, monkeypatch):
    right = calibrate(tmp_path / "right", replicates=40, workers=2)
    assert right.passed and not right.failures
    assert (right.table["learnt"] > 0.5).all()
    sample = dispatch.sample

    def with_half_the_prevalence(study, *rest):
        return sample(dataclasses.replace(study, prevalence=study.prevalence / 2), *rest)

    monkeypatch.setattr(dispatch, "sample", with_half_the_prevalence)
    wrong = calibrate(tmp_path / "wrong", replicates=20)
    assert not wrong.passed and not wrong.table["uniform"]["p0"]
    assert "NOT CALIBRATED" in (tmp_path / "wrong" / "calibration.txt").read_text()


@pytest.mark.ci
def test_local_workers_and_dask_give_the_same_ranks(ten, run, tmp_path):
    local = run("calibrate", *OPTIONS, "--workers", 2, "--out", tmp_path / "local")
    size = {"n_workers": 1, "threads_per_worker": 2}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **size) as cluster:
        address = cluster.scheduler_address
        dask = run("calibrate", *OPTIONS, "--scheduler", address, "--out", tmp_path / "dask")
        assert cluster.scheduler.n_tasks == 10
    for result in (local, dask):
        assert (result.stdout, result.exit_code) == (f"{ten}\n", int(not ten.passed))
    for name in ("local", "dask"):
        ranks = pd.read_csv(tmp_path / name / "ranks.csv", index_col="replicate")
        pd.testing.assert_frame_equal(ranks, ten.ranks)
        assert (tmp_path / name / "ranks.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_run_resumes(ten, tmp_path, monkeypatch):
    replicate, started = calibration.replicate, []

    def interrupted_once(plan, number):
        started.append(number)
        if len(started) == 5:
            raise KeyboardInterrupt
        return replicate(plan, number)

    monkeypatch.setattr(calibration, "replicate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        calibrate(tmp_path)
    (tmp_path / "replicates" / "00001.json").write_text('{"cut')
    pd.testing.assert_frame_equal(calibrate(tmp_path).table, ten.table)
    assert started == [0, 1, 2, 3, 4, 1, 4, 5, 6, 7, 8, 9]
    with pytest.raises(vestan.InputError, match="with another seed"):
        calibrate(tmp_path, seed=2)


def test_failed_replicates_are_counted_and_shown(tmp_path, monkeypatch):
    sample, calls = dispatch.sample, itertools.count()

    def failing_twice(*arguments):
        if next(calls) in (2, 5):
            raise vestan.EngineError("a chain was killed")
        return sample(*arguments)

    monkeypatch.setattr(dispatch, "sample", failing_twice)
    result = calibrate(tmp_path)
    assert list(result.failures) == [2, 5] and len(result.ranks) == 8
    assert "2 with a chain was killed" in str(result) and not result.passed


def test_the_papers_sampler_ranks_the_truth_as_stan_does(ten, tmp_path):
    paper = calibrate(tmp_path, engine="paper")
    assert not paper.failures
    # Two ranks of one truth among 99 draws differ with a standard deviation of at most 7.
    assert (paper.ranks - ten.ranks).abs().max(axis=None) <= 25
    settings = json.loads((tmp_path / "settings.json").read_text())
    assert settings["priors"]["p0"] == "Uniform(0.01, 0.1)"


@pytest.mark.parametrize("given", [("--p0-range", 0, 1), ("--prior", "ve=normal(0,1)")])
def test_a_users_prior_is_refused_and_the_run_works_without_it(given, ten, run, tmp_path):
    result = run("calibrate", *OPTIONS, *given, "--out", tmp_path)
    assert result.exit_code == 2 and "Leave out --p0-range and --prior" in result.stderr
    assert len(ten.ranks) == 10


@pytest.mark.ci
def test_categories_are_calibrated_as_the_ranges_that_are_advised():
    model = vestan.Model.vax003(categories="values")
    with pytest.raises(vestan.InputError, match="Use --categories ranges"):
        calibration.make_experiment(model, "integrated", 20, 1, None)
    plan = calibration.make_experiment(
        model.replace(categories="ranges"), "integrated", 20, 1, None
    )
    assert 0 <= calibration.replicate(plan, 0)["parameters"]["ve"]["rank"] < 100


def test_sites_are_ranked_by_their_spread_alone():
    model = MODEL.replace(formula="(1 | site)", timing="event", as_published=False)
    plan = calibration.make_experiment(model, "integrated", 30, 1, None)
    found = calibration.replicate(plan, 0)
    assert list(found["parameters"]) == ["p0", "ve", "sd_site"] and not found["failure"]


@pytest.mark.slow
def test_doses_markers_and_sites_calibrate(tmp_path):
    formula = "vaccine:mi(log10(titre)) + (1 + vaccine | site)"
    model = vestan.Model.challenge(dose="dose", formula=formula)
    found = vestan.calibrate(model, tmp_path, replicates=50, progress=False)
    assert found.passed and len(found.table) == 8
    assert (found.table["learnt"][["dose_hazard", "mi_mean_log10(titre)", "sd_site"]] > 0.4).all()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"from_day": 100, "frailty": "gamma"}, "Leave out --from-day"),
        ({"timing": "event", "waning": "trend"}, "Leave out --timing"),
    ],
)
def test_a_likelihood_that_no_simulation_gives_is_refused(options, advice, tmp_path):
    with pytest.raises(vestan.InputError, match=advice):
        vestan.calibrate(MODEL.replace(**options), tmp_path)


def test_challenges_are_calibrated_at_risks_up_to_a_half():
    p0, _ = Experiment(vestan.Model.challenge(), "integrated", 30, 1, None).parameters
    assert str(p0.prior) == "Uniform(0.01, 0.5)"
