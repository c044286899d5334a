import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import vestan
from tests.support import CHALLENGE, CHALLENGE_OPTIONS, REFERENCE, challenge_trial, model_of
from vestan.analysis import comparable
from vestan.analysis.fit import record_of
from vestan.model.study import prepare

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k")


@pytest.mark.parametrize("true", ["lognormal", "gamma"])
def test_the_true_rate_distribution_is_picked(true):
    model = model_of("vax004", subset=False, outcome=False, reports="poisson", rate=true)
    values = {"rho": 0.5} | ({"rate_shape": 0.7} if true == "gamma" else {})
    trial = vestan.simulate(model, subjects=150, parameters=values, seed=1)
    fits = {
        rate: vestan.fit(model.replace(rate=rate), trial, seed=1, progress=False)
        for rate in ("lognormal", "gamma")
    }
    table = vestan.compare(fits, progress=False)
    assert table["fit"][0] == true and f"Predicts best: {true}." in table.attrs["notes"]


@pytest.fixture(scope="module")
def pooled():
    table = challenge_trial().assign(vaccine=0)
    narrow = CHALLENGE.replace(priors={"p0": "beta(mean=0.5, sd=0.01)"})
    return table, [vestan.fit(m, table, seed=1, progress=False) for m in (CHALLENGE, narrow)]


def test_elpd_matches_the_exact_leave_one_out(pooled):
    """With one arm and a uniform prior, each subject's prediction is a ratio of beta functions."""
    table, fits = pooled
    own = table.groupby("subject")["infected"].agg(["sum", "size"])
    infected, escaped = own["sum"], own["size"] - own["sum"]
    a, b = 1 + infected.sum(), 1 + escaped.sum()
    exact = special.betaln(a, b) - special.betaln(a - infected, b - escaped)
    found = vestan.compare(fits, progress=False).iloc[0]
    assert found["elpd"] == pytest.approx(exact.sum(), abs=0.2)
    assert found["se"] == pytest.approx(len(own) * stats.sem(exact, ddof=0), rel=0.02)


def test_an_influential_subject_is_warned_of(run, tmp_path):
    table = challenge_trial().assign(contacts=lambda t: np.where(t.index == 0, 3000, 1))
    fits = [vestan.fit(CHALLENGE, table, seed=seed, progress=False) for seed in (1, 2)]
    assert table["infected"][0] == 0
    with pytest.warns(UserWarning, match="Pareto k above 0.67 for 1 of the subjects"):
        vestan.compare(fits, progress=False)
    table.to_csv(tmp_path / "t.csv", index=False)
    assert "3,000" in run("check", tmp_path / "t.csv", *CHALLENGE_OPTIONS).output


def test_subjects_with_no_contacts_are_not_warned_of():
    model = model_of("vax004", reports="exact", subset=False, prevalence=0.3)
    trial = REFERENCE.with_name("inputs") / "no_contacts.csv"
    fits = [vestan.fit(model, trial, seed=seed, progress=False) for seed in (1, 2)]
    table = vestan.compare(fits, progress=False)
    assert list(table["high_k"]) == [0, 0] and abs(table["difference"][1]) < 0.3


def test_fits_of_different_data_are_refused(pooled, challenge_fit, run, tmp_path):
    for name, fit in zip("abc", [*pooled[1], challenge_fit], strict=True):
        fit.save(tmp_path / name)
    same, other = (run("compare", tmp_path / "a", tmp_path / name) for name in "bc")
    assert same.exit_code == 0 and "Predicts best: a." in same.stdout
    assert other.exit_code == 2 and "different data" in other.stderr


def at_one_point(template, model, trial, values):
    """A fit whose draws are all but the same, so that its elpd is a log likelihood."""
    record, rng = record_of(template), np.random.default_rng(0)
    draws = {k: v * (1 + 1e-4 * rng.standard_normal((2, 40))) for k, v in values.items()}
    sample = dataclasses.replace(record.sample, draws=draws)
    return vestan.Fit(dataclasses.replace(record, model=model, trial=trial, sample=sample))


def test_the_outcome_score_is_the_joint_less_the_reports_and_finds_the_frailty(challenge_fit):
    leaky = model_of("vax004", prevalence=0.5, subset=False, untested_visits=True)
    frail = leaky.replace(frailty="gamma")
    behaviour = {"phi": 2, "mu": -2, "sigma2": 1, "rho": 0.7}
    values = {
        "frail": behaviour | {"p0": 0.05, "ve": 0.5, "frailty": 4},
        "leaky": behaviour | {"p0": 0.008, "ve": 0.3},
    }
    trial = vestan.simulate(frail, subjects=200, parameters=values["frail"], seed=1)
    models = {"frail": frail, "leaky": leaky}
    fits = {k: at_one_point(challenge_fit, models[k], trial, values[k]) for k in models}
    table = vestan.compare(fits, progress=False).set_index("fit")
    alone = vestan.Model.vax004(subset=False, outcome=False)
    reports = vestan.loglik(alone, trial.table.drop(columns="infected"), behaviour, progress=False)
    for name, model in models.items():
        joint = vestan.loglik(model, trial, values[name], progress=False)
        assert table["outcome_elpd"][name] == pytest.approx(joint - reports, abs=0.05)
    assert "Predicts the outcomes best: frail." in table.attrs["notes"]


@pytest.mark.parametrize(
    ("ours", "theirs", "reason"),
    [
        ({"validation": True}, {}, "true counts"),
        ({"second_report": True}, {}, "--second-report"),
        ({"types": ("a", "b", "c")}, {"types": ("a", "b")}, "types of contact"),
        ({"types": ("a", "b")}, {"types": ("b", "a")}, None),
        ({"recall": 30}, {"frailty": 2}, None),
    ],
)
def test_options_that_predict_other_data_are_told_apart(ours, theirs, reason):
    models = [model_of("vax004", **each) for each in (ours, theirs)]
    trial = vestan.simulate(models[0], subjects=30, seed=1)
    found = comparable.difference(*(prepare(model, trial) for model in models))
    assert found is None if reason is None else reason in found


def test_an_untested_visit_is_not_a_negative_one():
    model = model_of("vax004", untested_visits=True)
    trial = vestan.simulate(model, subjects=30, seed=1)
    filled = vestan.check(model, trial.table.fillna({"infected": 0}))
    assert "visits with a test" in comparable.difference(
        prepare(model, trial), prepare(model, filled)
    )
