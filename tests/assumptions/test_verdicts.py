"""The checks at known parameter values, which needs no sampler.

Estimating the parameters can only narrow a score's distribution (Pierce 1982), so a false-alarm
rate at the truth is an upper bound. benchmarks/robustness.py measures it on fits.
"""

import dataclasses
import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from benchmarks.violations import USUAL
from tests.support import model_of
from vestan import Model
from vestan.analysis.fit import Fit, record_of
from vestan.assumptions import advice, arms, verdicts
from vestan.assumptions import catalogue as c
from vestan.assumptions.scores import deviate
from vestan.model.simulation import simulation
from vestan.model.spec import published
from vestan.model.study import prepare

SAVED, INPUTS = (Path(__file__).parents[1] / name for name in ("saved", "inputs"))
SEX = Model.vax004(prevalence=0.3)


def trial_of(model, subjects, values=None, seed=0):
    usual = USUAL if model.preset == "vax004" and model.outcome else {}
    usual = {name: each for name, each in usual.items() if name != "phi"}  # as by default
    values = simulation.resolve_values(model, usual | (values or {}))
    cohort = dataclasses.replace(published.COHORTS[model.preset], subjects=subjects)
    return simulation.simulate_table(model, cohort, values, np.random.default_rng(seed)), values


def judged(model, table, values, top_code=None):
    study = prepare(model, simulation.as_trial(model, table, top_code))
    values = {"rate_ratio_vaccine[vaccine]": 1.0} | values  # which exact reports do not have
    draws = {p.name: np.array([values[p.name]]) for p in study.parameters}
    return {each.check: each for each in verdicts.judge(study, draws, 1)}


def doubted(found):
    return [name for name, each in found.items() if each.verdict == "in doubt"]


def test_tails_match_an_enumeration_where_the_normal_does_not():
    rng = np.random.default_rng(0)
    weight, risk = rng.lognormal(0, 0.5, 16), rng.uniform(0.02, 0.15, 16)
    outcomes = np.array(list(itertools.product((0, 1), repeat=16)))
    mass, totals = np.where(outcomes, risk, 1 - risk).prod(axis=1), (outcomes - risk) @ weight
    spread = np.sqrt(mass @ totals**2)
    for total in (3 * spread, 4 * spread):
        exact = mass[totals >= total].sum()
        z = deviate(total, weight * np.array([-risk, 1 - risk]), np.array([1 - risk, risk]))
        assert special.ndtr(-z) == pytest.approx(exact, rel=0.15)
        assert special.ndtr(-total / spread) < exact / 4


def test_tails_of_a_resampled_sum_match_the_gamma():
    terms = stats.expon.ppf((np.arange(50_000) + 0.5) / 50_000)[:, None]
    for p in (0.002, 0.998):
        z = deviate(stats.gamma.ppf(p, 20) - 20, terms - terms.mean(), np.array(1 / 50_000), 20)
        assert z == pytest.approx(special.ndtri(p), abs=0.02)


@pytest.mark.parametrize(
    ("options", "values", "as_fitted", "check", "flags"),
    [
        ({"frailty": "gamma"}, {"frailty": 3}, {"p0": 0.005}, c.PAST, "--frailty gamma"),
        ({"partner": "steady"}, {}, {"p0": 0.004}, c.PAST, "--partner steady"),
        (
            {"background": True},
            {"p0": 0.004, "background": 0.06},
            {"p0": 0.0065},
            c.UNEXPOSED,
            "--background",
        ),
        (
            {"protection": "all-or-none"},
            {"p0": 0.02},
            {"ve": 0.7},
            c.PAST_IN_VACCINEES,
            "--protection all-or-none",
        ),
        ({"waning": "trend"}, {"ve": 0.9, "or_waning": 3}, {"ve": 0.5}, c.WANING, "--waning trend"),
        ({"behaviour_by": "vaccine"}, {"mu[vaccine]": -1.5}, {}, c.ARMS, "--behaviour-by vaccine"),
        ({"correlation": "ar1"}, {}, {"rho": 0.65, "gamma": 0.4}, c.LAGS, "--correlation ar1"),
    ],
    ids=lambda each: "".join(each) if isinstance(each, dict) else "",
)
@pytest.mark.one_in(3)
def test_a_violation_is_found_and_its_option_clears_it(options, values, as_fitted, check, flags):
    model = SEX.replace(**options)
    table, truth = trial_of(model, 1500, values)
    pooled = SEX.replace(rate_formula="1") if check is c.ARMS else SEX
    found = judged(pooled, table, USUAL | values | as_fitted)[check.name]
    assert found.verdict == "in doubt" and flags in found.advice
    assert check.name not in doubted(judged(model, table, truth))


@pytest.mark.parametrize(
    ("edit", "check"),
    [
        (lambda t, u: t["contacts"] * (u > 0.05), c.ZEROS),
        (lambda t, u: t["contacts"].clip(upper=200), c.TAIL),
        (lambda t, u: (t["contacts"] * 0.9 ** (t["interval"] - 3.0)).round(), c.DRIFT),
    ],
)
def test_distorted_counts_are_found(edit, check):
    model = Model.vax004(subset=False, outcome=False)
    assert judged(model, *trial_of(model, 2000))[check.name].verdict == "holds"  # it has power
    table, truth = trial_of(model, 1000)
    assert check.name not in doubted(judged(model, table, truth))
    table["contacts"] = edit(table, np.random.default_rng(0).random(len(table))).astype(int)
    assert check.name in doubted(judged(model, table, truth))


@pytest.mark.parametrize(
    ("values", "finding"),
    [
        ({"mu[vaccine]": USUAL["mu"] + np.log(2)}, None),
        (
            {"sigma2[vaccine]": 2 * USUAL["sigma2"]},
            "spread of the reported rate of contacts is hig",
        ),
        ({"alpha[vaccine]": USUAL["alpha"] / 2}, "proportion of contacts with a condom is lower"),
    ],
)
def test_where_the_rate_follows_the_arm_the_check_is_of_the_rest(values, finding):
    table, _ = trial_of(SEX.replace(behaviour_by="vaccine"), 1500, values)
    ratio = np.exp(values.get("mu[vaccine]", USUAL["mu"]) - USUAL["mu"])
    model = SEX.replace(rate_covariates=["vaccine"])
    found = judged(model, table, USUAL | {"rate_ratio_vaccine[vaccine]": ratio})
    assert c.ARMS.name not in found
    said = found[c.ARMS_BEYOND_RATE.name]
    if finding is None:
        assert said.verdict == "holds"
    else:
        assert said.verdict == "in doubt" and finding in said.advice
        assert "--behaviour-by vaccine without --rate-covariate vaccine" in said.advice


@pytest.mark.parametrize(("swapped", "side"), [(False, "higher"), (True, "lower")])
def test_behaviour_by_arm_is_checked_with_exact_reports(swapped, side):
    table = pd.read_csv(INPUTS / "compensation.csv")
    table["vaccine"] = (table["vaccine"] != swapped).astype(int)
    model = Model.vax004(prevalence=0.06, subset=False, reports="exact")
    study = prepare(model, vestan.check(model, table))
    draws = {"p0": np.array([0.03]), "ve": np.array([-1.5 if swapped else 0.6])}
    (said,) = (each for each in verdicts.judge(study, draws, 1) if each.check == c.ARMS.name)
    assert said.verdict == "in doubt" and f"contacts is {side} than" in said.advice
    assert "--" not in said.advice and "as randomised" in said.advice


def test_a_vaccine_that_keeps_the_most_exposed_in_the_trial_raises_no_alarm():
    """Most controls with many contacts are soon infected, so later rows differ much by arm."""
    model = SEX.replace(reports="exact")
    table, _ = trial_of(model, 6000, {"p0": 0.09, "ve": 0.95})
    later = table.query("interval > 2").groupby("vaccine")["contacts"].mean()
    assert later[1] > 1.5 * later[0]
    of_rate, of_share = arms.scores(prepare(model, simulation.as_trial(model, table)))
    assert abs(of_rate.z) < 2.5 and abs(of_share.z) < 2.5


def test_the_reach_of_the_exact_check_is_what_a_quarter_more_contacts_adds():
    model = SEX.replace(reports="exact")
    table, _ = trial_of(model, 3000)
    rng, scores = np.random.default_rng(0), []
    for kept in (1, 1 / 1.25):
        fewer = rng.binomial(table["contacts"], np.where(table["vaccine"], 1, kept))
        thinned = table.assign(contacts=np.maximum(fewer, table["infected"]), subset=0)
        scores.append(next(arms.scores(prepare(model, simulation.as_trial(model, thinned)))))
    assert scores[1].z - scores[0].z == pytest.approx(scores[0].reach, rel=0.2)


def test_a_fit_to_which_no_check_applies_is_printed_saved_and_reported(run, tmp_path):
    options = ["--model", "challenge", "--constant", "vaccine=none", "--frailty", "gamma"]
    result = run("fit", INPUTS / "one_arm_frailty.csv", *options, "--seed", 1, "--out", tmp_path)
    assert result.exit_code == 0 and "cannot tell" in result.stdout
    assert vestan.tables(tmp_path)["checks"]["verdict"].tolist() == ["cannot tell"]


def test_a_small_trial_cannot_tell_what_a_large_one_can():
    small, large = (judged(SEX, *trial_of(SEX, subjects)) for subjects in (30, 2000))
    assert {each.verdict for each in small.values()} == {"cannot tell"}
    assert "frailty of variance 2" in small[c.PAST.name].advice
    assert large[c.PAST.name].verdict == large[c.PROPORTIONAL.name].verdict == "holds"


TRUE_MODELS = {
    "plain": SEX,
    "exact": SEX.replace(reports="exact", frailty="gamma"),
    "types": SEX.replace(types=("a", "b"), recall=30, untested_visits=True, partner="steady=a"),
    "ranges": SEX.replace(categories="ranges", missing_reports=True, immune=True),
    "diaries": SEX.replace(validation=True, second_report=True, protection="both", by="risk"),
    "groups": SEX.replace(correlation="ar1", behaviour_by="site", rate_covariates=["age"]),
    "categories": model_of("vax003_subtype", categories="ranges", background=True),
    "challenge": Model.challenge(frailty="beta", protection="all-or-none"),
    "no outcome": Model.vax004(outcome=False, independent=True),
    "rate by arm": SEX.replace(rate_covariates=["vaccine"]),
}


def of_a_true_model(name, subjects, seed):
    model = TRUE_MODELS[name]
    return judged(model, *trial_of(model, subjects, seed=seed), 40 if name == "ranges" else None)


@pytest.mark.parametrize("name", TRUE_MODELS)
@pytest.mark.one_in(3)
def test_no_option_biases_a_check(name):
    """In a trial this large, reports that were recorded unlike their copies would show."""
    p_values = [each.p_value for each in of_a_true_model(name, 2000, 0).values()]
    assert np.nanmin(p_values) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE_MODELS)
def test_false_alarms_are_within_their_rate(name):
    alarms = sum(bool(doubted(of_a_true_model(name, 200, seed))) for seed in range(200))
    assert alarms <= stats.binom.ppf(0.995, 200, verdicts.FALSE_ALARMS)


def test_checks_that_do_not_apply_are_left_out():
    challenge = Model.challenge()
    table, truth = trial_of(challenge, 40)
    expected = [c.PAST.name, c.PAST_IN_VACCINEES.name, c.WANING.name]
    assert list(judged(challenge, table, truth)) == expected
    assert list(judged(challenge, table.assign(vaccine=0), truth)) == [c.PAST.name]
    table, truth = trial_of(alone := Model.vax004(outcome=False), 40)
    assert list(judged(alone, table[table["interval"] == 1], truth))[-2:] == [
        c.ZEROS.name,
        c.TAIL.name,
    ]


def test_advice_names_only_what_the_model_can_take():
    assert advice.open_changes(c.PAST, Model.challenge(frailty="gamma")) == [{"immune": True}]


@pytest.mark.parametrize("saved", ["format-1", "format-2", "format-2-noisy"])
def test_an_earlier_release_is_checked_and_saved_again(saved, tmp_path, monkeypatch):
    shutil.copytree(SAVED / saved, tmp_path / "old")
    fit = vestan.load_fit(tmp_path / "old")
    table = fit.assumptions()
    assert list(table) == ["check", "p_value", "verdict", "advice"]
    assert table["p_value"].between(0, 1).all() and c.PAST.name in repr(fit)
    pd.testing.assert_frame_equal(table, vestan.load_fit(tmp_path / "old").assumptions())
    fit.save(tmp_path / "new")
    written = pd.read_csv(tmp_path / "new" / "assumptions.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(table, written)
    monkeypatch.setattr(verdicts, "judge", None)
    pd.testing.assert_frame_equal(table, vestan.load_fit(tmp_path / "new").assumptions())


def test_an_edited_program_cannot_tell(tmp_path):
    record = record_of(vestan.load_fit(SAVED / "format-1"))
    sample = dataclasses.replace(record.sample, program="model {}")
    Fit(dataclasses.replace(record, sample=sample)).save(tmp_path / "fit")
    table = vestan.load_fit(tmp_path / "fit").assumptions()
    assert set(table["verdict"]) == {"cannot tell"} and table["p_value"].isna().all()
