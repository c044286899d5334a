"""The exact log-rank test against enumeration, Fisher's test and random permutations."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import vestan
from tests.support import challenge_trial
from vestan.model.study import prepare
from vestan.results import log_rank

INPUTS = Path(__file__).parents[1] / "inputs"


def animals(n, challenges, risks, seed=1):
    rng, in_arm = np.random.default_rng(seed), np.arange(n) % 5 < 2
    first, last = rng.geometric(np.where(in_arm, *risks)), np.where(np.arange(n) % 7, challenges, 3)
    return np.minimum(first, last), first <= last, in_arm


def excess(times, infected, in_arm):
    """Observed less expected, from the risk sets. `in_arm` may have a row per allocation."""
    total = 0
    for t in np.unique(times[infected]):
        at_risk, events = times >= t, infected & (times == t)
        total += in_arm @ (events - at_risk * events.sum() / at_risk.sum())
    return total


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_the_enumeration_of_every_allocation(seed):
    times, infected, in_arm = animals(14, 6, (0.15, 0.4), seed)
    subsets = itertools.combinations(range(14), in_arm.sum())
    every = excess(times, infected, np.array([np.isin(range(14), each) for each in subsets]))
    observed = excess(times, infected, in_arm)
    expected = observed, np.mean(np.abs(every) >= abs(observed) - 1e-10)
    assert log_rank.compare(times, infected, in_arm) == pytest.approx(expected, abs=1e-12)


def test_one_challenge_of_equal_arms_is_fishers_test():
    infected = np.repeat([True, False, True, False], [4, 46, 41, 9])
    p = log_rank.compare(np.ones(100), infected, np.arange(100) < 50).p
    assert p == pytest.approx(stats.fisher_exact([[4, 46], [41, 9]]).pvalue, rel=1e-9, abs=0)


@pytest.mark.parametrize(("n", "challenges"), [(100, 10), (100, 60), (200, 30), (400, 10)])
def test_a_large_study_is_fast_and_agrees_with_random_allocations(n, challenges):
    times, infected, in_arm = animals(n, challenges, (0.08, 0.11))
    started = time.process_time()
    p = log_rank.compare(times, infected, in_arm).p
    assert time.process_time() - started < 2
    allocations = np.random.default_rng(1).permuted(np.tile(in_arm, (10_000, 1)), axis=1)
    drawn = np.abs(excess(times, infected, allocations.astype(float)))
    expected = np.mean(drawn >= abs(excess(times, infected, in_arm)))
    assert p == pytest.approx(expected, abs=4 * np.sqrt(p * (1 - p) / 10_000))


def test_pooling_near_sums_changes_little(monkeypatch):
    data = animals(60, 14, (0.08, 0.2))
    monkeypatch.setattr(log_rank, "_MOST_SUMS", 10**9)
    exact = log_rank.compare(*data).p
    monkeypatch.setattr(log_rank, "_MOST_SUMS", 10_000)
    assert 0 < abs(log_rank.compare(*data).p / exact - 1) < 0.01


def test_each_arm_is_set_against_the_control_alone():
    times, infected, _ = animals(24, 8, (0.1, 0.3))
    arm = np.resize(["control", "low", "high"], 24)
    table = pd.DataFrame({"vaccine": arm, "challenges": times, "infected": infected.astype(int)})
    model = vestan.Model.challenge()
    found = log_rank.log_rank(prepare(model, vestan.check(model, table.assign(subject=range(24)))))
    for name, other in itertools.permutations(["low", "high"]):
        kept = arm != other
        assert found[name] == log_rank.compare(times[kept], infected[kept], arm[kept] == name).p


def test_it_is_printed_under_a_saved_fit(tmp_path):
    table = challenge_trial()
    last = table.groupby("subject").last()
    p = log_rank.compare(*last[["interval", "infected"]].to_numpy().T, last["vaccine"] == 1).p
    vestan.fit(vestan.Model.challenge(), table, seed=1, progress=False).save(tmp_path / "fit")
    text = " ".join(str(vestan.load_fit(tmp_path / "fit")).split())
    assert f"control: p={p:.2g} for vaccine." in text and "direction of protection" in text


def study_of(table, **options):
    model = vestan.Model.challenge(**options)
    return prepare(model, vestan.check(model, table))


@pytest.mark.parametrize(("swapped", "direction"), [(False, "harm"), (True, "protection")])
def test_it_states_its_direction(swapped, direction):
    table = pd.read_csv(INPUTS / "harmful.csv")
    study = study_of(table.assign(vaccine=table["vaccine"] != swapped).astype({"vaccine": int}))
    assert "p=0.02 for vaccine" in log_rank.in_words(study)
    assert f"direction of {direction}." in log_rank.in_words(study)
    found = vestan.comparators(study.model, study.trial).set_index("method")
    assert f"direction of {direction}." in found.loc["log-rank", "note"]


def test_arms_that_never_had_the_same_challenges_have_no_test():
    """The risk per challenge is a half in both, and vaccinees have two challenges to a test."""
    study = study_of(pd.read_csv(INPUTS / "logrank_unequal_doses.csv"))
    assert log_rank.in_words(study) == log_rank.NO_TEST
    found = vestan.comparators(study.model, study.trial).set_index(["method", "parameter"])
    assert np.isnan(found.loc[("log-rank", "p_value"), "estimate"])
    assert found.loc[("cox", "ve"), "estimate"] == pytest.approx(0, abs=1e-8)


def on_schedules(schedules, rng, risk=0.25):
    """Each is an arm and its challenges before each test. The vaccine does nothing."""
    rows = []
    for animal, (arm, doses) in enumerate(schedules):
        for interval, dose in enumerate(doses, 1):
            rows.append((animal, interval, 7, arm, dose, int(rng.random() > (1 - risk) ** dose)))
            if rows[-1][-1]:
                break
    names = ["subject", "interval", "days", "vaccine", "contacts", "infected"]
    return pd.DataFrame(rows, columns=names)


def test_unequal_doses_are_compared_dose_by_dose():
    schedules = [(0, [1])] * 40 + [(0, [4])] * 10 + [(1, [1])] * 10 + [(1, [4])] * 40
    table, rng = on_schedules(schedules, np.random.default_rng(1)), np.random.default_rng(2)
    sums, expected = np.zeros(40_000), 0
    for _, own in table.groupby("contacts"):
        allocations = rng.permuted(np.tile(own["vaccine"], (len(sums), 1)), axis=1)
        sums += allocations @ own["infected"].to_numpy()
        expected += own["infected"].sum() * own["vaccine"].mean()
    observed = table["infected"] @ table["vaccine"] - expected
    found = log_rank.against_control(study_of(table))["vaccine"]
    assert found.excess == pytest.approx(observed)
    assert found.p == pytest.approx(np.mean(abs(sums - expected) > abs(observed) - 1e-9), abs=0.01)


def test_a_visit_without_a_test_does_not_pass_for_an_escape():
    table = on_schedules([(0, [1] * 6)] * 30 + [(1, [3, 3])] * 30, np.random.default_rng(0), 0.4)
    vaccinees = table.query("vaccine == 1")
    split = vaccinees.loc[vaccinees.index.repeat(3)].assign(contacts=1)
    split["interval"] = split.groupby("subject").cumcount() + 1
    split["infected"] = split["infected"].where(split["interval"] % 3 == 0)
    study = study_of(pd.concat([table.query("vaccine == 0"), split]), untested_visits=True)
    assert log_rank.in_words(study) == log_rank.NO_TEST


def test_an_arm_that_is_censored_early_does_not_flatter_the_test():
    """Most controls have one challenge, so allocations understate the later risk sets' noise."""
    rows = [(0, 1, 0)] * 35 + [(0, k, 1) for k in (2, 3, 4)] + [(0, 10, 0)] * 2 + [(1, 10, 0)] * 5
    table = pd.DataFrame(rows, columns=["vaccine", "challenges", "infected"])
    study = study_of(table.assign(subject=range(len(rows))))
    permuted = log_rank.compare(table["challenges"], table["infected"] == 1, table["vaccine"] == 1)
    assert permuted.p < 0.01
    assert log_rank.log_rank(study)["vaccine"] == pytest.approx(5 / 10 * 4 / 9 * 3 / 8)
    assert "As schedules differ" in log_rank.about(study)


def dosed(doses, infected, in_arm):
    """`doses` are animals by challenges, and `infected` is the challenge that did it, from 0."""
    rows = [
        (animal, t + 1, int(in_arm[animal]), dose, int(t == infected[animal]))
        for animal, own in enumerate(doses)
        for t, dose in enumerate(own[: infected[animal] + 1])
    ]
    table = pd.DataFrame(rows, columns=["subject", "interval", "vaccine", "dose", "infected"])
    model = vestan.Model.challenge(dose="dose")
    return table, prepare(model, vestan.check(model, table))


def test_with_doses_it_equals_the_enumeration_of_allocations_within_each():
    doses, in_arm = np.repeat([1, 100], 7), np.isin(range(14), [0, 1, 2, 3, 4, 7, 8])
    infected = np.isin(range(14), [0, 5, 6, 7, 9, 10, 11, 12])
    _, study = dosed(doses[:, None], 1 - infected, in_arm)
    ways = itertools.product(
        *(itertools.combinations(range(k, k + 7), n) for k, n in ((0, 5), (7, 2)))
    )
    every = np.array([infected[[*low, *high]].sum() for low, high in ways])
    observed = infected[in_arm].sum() - every.mean()
    expected = np.mean(np.abs(every - every.mean()) >= abs(observed) - 1e-9)
    assert log_rank.against_control(study)["vaccine"] == pytest.approx((observed, expected))
    assert "stratified by dose" in log_rank.in_words(study)


def test_with_changing_doses_it_is_mantel_and_haenszels_test():
    """The vaccine does nothing, and its animals get larger doses."""
    rng, in_arm = np.random.default_rng(0), np.arange(1000) % 2 == 1
    doses = np.where(rng.random((1000, 3)) < np.where(in_arm, 0.7, 0.3)[:, None], 10, 0.1)
    caught = rng.exponential(size=doses.shape) < 0.1 * doses
    infected = np.c_[caught, np.ones(1000)].argmax(axis=1)
    table, study = dosed(doses, infected, in_arm)
    sets = [
        [[((own["vaccine"] == v) & (own["infected"] == y)).sum() for y in (1, 0)] for v in (1, 0)]
        for _, own in table.groupby(["interval", "dose"])
    ]
    found = log_rank.against_control(study)["vaccine"]
    assert found.excess == pytest.approx(
        sum(a - (a + b) * (a + c) / (a + b + c + d) for (a, b), (c, d) in sets)
    )
    plain, corrected = (StratifiedTable(sets).test_null_odds(c).pvalue for c in (False, True))
    assert plain - 0.04 < found.p < corrected + 0.01 and found.p > 0.01
    assert log_rank.compare(infected.clip(max=2), infected < 3, in_arm).p < 1e-10


def test_doses_that_rise_alike_for_all_leave_the_permutation_test():
    times, infected, in_arm = animals(14, 6, (0.15, 0.4))
    doses = [10.0 ** np.arange(t) for t in times]
    _, study = dosed(doses, times - infected, in_arm)
    expected = log_rank.compare(times, infected, in_arm)
    assert log_rank.against_control(study)["vaccine"] == pytest.approx(expected)
