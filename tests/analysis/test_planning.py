import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

import vestan
from tests.support import model_of
from vestan.analysis.planning import planning
from vestan.analysis.planning.result import tabulate
from vestan.engines.general import engine
from vestan.model.spec.published import COHORTS

MODEL = model_of("vax004", reports="exact", subset=False)
HOW = {"subjects": 300, "efficacy": [0, 0.8], "parameters": {"p0": 0.04}, "progress": False}


def design(folder, **how):
    return vestan.design(MODEL, folder, **{"replicates": 4, "checked": 1, "workers": 1} | HOW | how)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return design(tmp_path_factory.mktemp("small"))


def test_the_measures_and_their_errors_follow_normal_theory():
    estimates = np.random.default_rng(1).normal(0.3, 0.1, 4000)
    case = {"case": {"subjects": 10}, "infections": 1, "truth": {"ve": 0.25}, "failure": ""}
    results = [
        case | {"estimates": {"vestan": {"ve": [x, x - 0.196, x + 0.196]}}} for x in estimates
    ]
    row = tabulate(results, "nuts", 0, []).table().iloc[0]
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
    assert not result.passed and "--method nuts, with a new --out" in " ".join(str(result).split())
    assert design(tmp_path / "new", replicates=2, efficacy=0, method="nuts").passed


@pytest.mark.ci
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


def plan_of(model, parameters):
    return planning.Plan(model, COHORTS[model.preset], (20,), (0.6,), parameters, 1, "nuts", 0, 1)


def test_the_efficacy_of_a_challenge_study_is_one_minus_the_risk_ratio():
    def truth(parameters=None, efficacy=0.6, **options):
        plan = plan_of(vestan.Model.challenge(**options), {"p0": 0.5} | (parameters or {}))
        return plan.truth(efficacy).values

    assert truth()["ve"] == pytest.approx(1 - (0.2 / 0.8) / (0.5 / 0.5))
    assert truth(protection="all-or-none")["protected"] == 0.6
    assert truth({"protected": 0.2}, protection="both", link="log")["ve"] == pytest.approx(0.5)
    # An exponential frailty makes the odds of a first challenge its hazard.
    risk = 0.4 * np.log(2) / (1 + np.log(2))
    found = truth(frailty=1, link="cloglog")["ve"]
    assert found == pytest.approx(1 - risk / (1 - risk) / np.log(2))
    with pytest.raises(vestan.InputError, match="no vaccine can have"):
        truth(efficacy=-1.5)


def test_a_challenge_study_has_the_log_rank_test_beside_it(run, tmp_path):
    words = ["design", "--model", "challenge", "--subjects", 60, "--efficacy", "0,0.8"]
    words += ["--challenges", 8, "--replicates", 3, "--checked", 0, "--workers", 1]
    text = " ".join(run(*words, "--out", tmp_path).stdout.split())
    assert "up to 8 challenges with p0 0.25, 0.0% dropout" in text
    table = pd.read_csv(tmp_path / "design.csv").query("parameter == 've_risk'")
    power = table.set_index(["method", "efficacy"])["power"]
    assert set(table["method"]) == {"vestan", "naive", "log-rank"}
    assert (power[:, 0.8] == 1).all() and (power[:, 0] < 0.5).all()


def test_a_share_that_cannot_be_negative_has_no_power_against_zero(tmp_path):
    model = MODEL.replace(protection="all-or-none")
    how = HOW | {"efficacy": 0.8, "replicates": 2, "checked": 0, "workers": 1}
    for threshold, power in ((0, np.nan), (0.2, 1)):
        found = vestan.design(model, tmp_path, threshold=threshold, **how)
        ours = found.table().query("parameter == 've' and method == 'vestan'").iloc[0]
        assert ours["power"] == pytest.approx(power, nan_ok=True) and abs(ours["bias"]) < 0.15
        assert ("left empty" in " ".join(str(found).split())) == (threshold == 0)
    leaky = vestan.design(model.replace(protection="leaky"), tmp_path / "new", **how).table()
    assert leaky.query("parameter == 've' and method == 'vestan'")["power"].item() == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"types": ["a", "b"], "ve_by_type": True, "recall": 30, "untested_visits": True},
        {"frailty": "gamma", "protection": "both", "background": True, "partner": "steady"},
        {"validation": True, "second_report": True, "rate_covariates": ["x"], "immune": True},
    ],
    ids=str,
)
def test_every_option_can_be_planned(options, tmp_path):
    model = model_of("vax004", prevalence=0.3, subset=False, **options)
    how = {"subjects": 150, "efficacy": 0.5, "parameters": {"p0": 0.01}, "progress": False}
    found = vestan.design(model, tmp_path, replicates=2, checked=0, workers=1, **how)
    table = found.table()
    assert found.passed and (table["estimated"] == 2).all() and table["bias"].notna().all()


@pytest.mark.parametrize(
    ("refused", "advice", "followed"),
    [
        (
            ("--model", "challenge", "--rate-ratio", 2),
            "Leave out --rate-ratio",
            ("--model", "challenge"),
        ),
        (
            ("--no-subset", "--rate-ratio", 2, "--reports", "exact"),
            "Leave out --reports exact",
            ("--no-subset", "--rate-ratio", 2),
        ),
        (
            ("--no-subset", "--rate-ratio", 2, "--behaviour-by", "risk"),
            "Use --behaviour-by vaccine",
            ("--no-subset", "--rate-ratio", 2, "--behaviour-by", "vaccine"),
        ),
        pytest.param(
            ("--no-subset", "--intervals", 2, "--correlation", "ar1"),
            "Use --method nuts",
            ("--no-subset", "--intervals", 2, "--correlation", "ar1", "--method", "nuts"),
            marks=pytest.mark.ci,
        ),
    ],
)
def test_the_advice_of_a_refusal_leads_to_a_study(refused, advice, followed, run, tmp_path):
    words = ["design", "--subjects", 40, "--efficacy", 0.5, "--parameters", '{"p0": 0.05}']
    words += ["--replicates", 2, "--checked", 0, "--workers", 1, "--out", tmp_path]
    assert advice in run(*words, *refused).stderr
    run(*words, *followed)
    assert pd.read_csv(tmp_path / "design.csv").query("method == 'vestan'")["estimated"].all()


@pytest.mark.parametrize(
    ("model", "how", "message"),
    [
        (model_of("vax004", correlation="ar1"), {}, "ar1 has no normal .* --method nuts"),
        (MODEL, {"challenges": 5}, "--challenges is for --model challenge"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(model, how, message, tmp_path):
    with pytest.raises(vestan.InputError, match=message):
        vestan.design(model, tmp_path, **HOW | how)
