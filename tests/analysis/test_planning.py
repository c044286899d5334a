import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

import vestan
from tests.support import model_of
from vestan.analysis import planning
from vestan.analysis.planning_result import tabulate
from vestan.engines.stan import engine

MODEL = model_of("vax004", reports="exact", subset=False)
HOW = {"subjects": 300, "efficacy": [0, 0.8], "parameters": {"p0": 0.04}, "progress": False}


def design(folder, **how):
    return vestan.design(MODEL, folder, **{"replicates": 4, "checked": 1, "workers": 1} | HOW | how)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return design(tmp_path_factory.mktemp("small"))


def test_the_measures_and_their_errors_follow_normal_theory():
    estimates = np.random.default_rng(1).normal(0.3, 0.1, 4000)
    case = {"subjects": 10, "efficacy": 0.25, "infections": 1, "truth": {"ve": 0.25}, "failure": ""}
    results = [
        case | {"estimates": {"vestan": {"ve": [x, x - 0.196, x + 0.196]}}} for x in estimates
    ]
    row = tabulate(results, "nuts", 0, "").table().iloc[0]
    power, coverage = stats.norm.cdf(3 - 1.96), np.ptp(stats.norm.cdf([-2.46, 1.46]))
    for name, value, variance in (
        ("power", power, power * (1 - power)),
        ("coverage", coverage, coverage * (1 - coverage)),
        ("bias", 0.05, 0.01),
    ):
        assert row[f"{name}_mcse"] == pytest.approx(np.sqrt(variance / 4000), rel=0.1)
        assert row[name] == pytest.approx(value, abs=3 * row[f"{name}_mcse"])
    assert row["width"] == pytest.approx(0.392)


def test_a_study_has_power_where_it_should_and_labels_its_approximation(small):
    power = small.table().query("parameter == 've'").set_index(["efficacy", "method"])["power"]
    assert power[0.8, "vestan"] == power[0.8, "cox"] == 1 and power[0, "vestan"] < 0.5
    assert small.passed and "APPROXIMATION" in str(small) and "SIMULATED" in str(small)


def test_a_wrong_approximation_is_caught_by_nuts(tmp_path, monkeypatch):
    draws = engine.approximate_draws

    def shifted(*arguments):
        found = draws(*arguments)
        return found | {"p0": 1.2 * found["p0"]}

    monkeypatch.setattr(engine, "approximate_draws", shifted)
    with pytest.warns(vestan.FitWarning):
        result = design(tmp_path, replicates=2)
    assert not result.passed and "Use --method nuts" in " ".join(str(result).split())


def test_dask_gives_the_same_study_and_a_run_resumes(small, run, tmp_path, monkeypatch):
    words = ["design", "--reports", "exact", "--no-subset", "--subjects", 300, "--checked", 1]
    words += ["--efficacy", "0,0.8", "--parameters", '{"p0": 0.04}', "--out", tmp_path]
    with LocalCluster(host="127.0.0.1", dashboard_address=None, n_workers=1) as cluster:
        result = run(*words, "--replicates", 3, "--scheduler", cluster.scheduler_address)
        assert (result.exit_code, cluster.scheduler.n_tasks) == (0, 6)
    replicate, started = planning.replicate, []
    monkeypatch.setattr(planning, "replicate", lambda p, k: started.append(k) or replicate(p, k))
    pd.testing.assert_frame_equal(design(tmp_path).table(), small.table())
    assert started == [6, 7] and (tmp_path / "power.png").is_file()


def test_risk_compensation_misleads_cox_and_not_the_model(tmp_path):
    model = model_of("vax004", subset=False, behaviour_by="vaccine")
    how = HOW | {"subjects": 600, "efficacy": 0.5, "rate_ratio": 2, "checked": 0, "workers": 1}
    table = vestan.design(model, tmp_path, replicates=8, **how).table()
    bias = table.query("parameter == 've'").set_index("method")["bias"]
    assert bias["cox"] < -0.3 and abs(bias["vestan"]) < 0.1
