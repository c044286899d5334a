"""Counts that were multiplied up, or are heaped."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import REFERENCE
from vestan.trial.trial import multiplied_window


def reports(window, days, spread=0.0, rows=600):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"subject": np.arange(rows) // 3, "interval": np.arange(rows) % 3})
    table["days"] = np.round(rng.normal(days, spread * days, rows))
    return table.assign(contacts=rng.poisson(window * rng.lognormal(-1.5, 1.2, rows)))


def said(trial):
    return " ".join(warning for warning in trial.warnings if " look " in warning)


@pytest.mark.parametrize("rounding", [np.round, np.floor, np.ceil])
@pytest.mark.parametrize(("window", "days"), [(7, 90), (14, 90), (30, 182), (7, 30)])
def test_counts_scaled_to_their_interval(window, days, rounding):
    table = reports(window, days, 0.1)
    table["contacts"] = rounding(table["contacts"] * table["days"] / window)
    table.loc[:5, "contacts"] += 1
    trial = vestan.read_trial(table)
    assert multiplied_window(trial) == window
    assert f"--recall {window}." in said(trial)


@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.parametrize(
    ("factor", "window", "days"),
    [(4, 7, 30), (6, 30, 182), (26, 7, 182), (3, 30, 91), (4.3, 7, 30)],
)
def test_counts_times_a_constant(factor, window, days, spread):
    table = reports(window, days, spread)
    trial = vestan.read_trial(table.assign(contacts=np.round(table["contacts"] * factor)))
    assert multiplied_window(trial) == window


def test_a_window_does_not_excuse_multiplied_counts():
    table = reports(7, 91)
    table = table.assign(contacts_a=table["contacts"], contacts_b=table["contacts"] * 13)
    model = vestan.Model.vax004(outcome=False, subset=False, types="a,b")
    assert multiplied_window(vestan.check(model, table)) == 7
    trial = vestan.check(model.replace(recall=7), table)
    assert multiplied_window(trial) is None
    assert "contacts_b look multiplied" in said(trial)
    assert "divide them back" in said(trial)


@pytest.mark.parametrize("share", [0.5, 1])
def test_heaped_counts(share):
    table = reports(90, 90)
    rounds = np.arange(len(table)) < share * len(table)
    table["contacts"] = table["contacts"].mask(rounds, 5 * np.round(table["contacts"] / 5))
    trial = vestan.read_trial(table)
    assert "look heaped" in said(trial)
    assert "--categories ranges" in said(trial)
    assert multiplied_window(trial) is None


def test_a_few_multiples_are_no_evidence():
    table = reports(7, 30, rows=9).assign(contacts=2 * np.arange(9))
    assert not said(vestan.read_trial(table))


@pytest.mark.parametrize("name", ["vax003_small", "vax004_600", "vax003_categories"])
def test_no_alarm_on_reference_trials(name):
    trial = vestan.read_trial(REFERENCE / f"{name}.csv")
    assert not said(trial)
    assert not said(vestan.read_trial(trial.table[["subject", "interval", "days", "contacts"]]))


@pytest.mark.parametrize("preset", ["vax004", "vax003", "vax003_subtype", "challenge"])
def test_no_alarm_on_simulated_trials(preset):
    assert not said(vestan.simulate(getattr(vestan.Model, preset)(), subjects=300, seed=1))
