"""Predicted infections and reports where follow-up is cut short, or only a part of it counts."""

import numpy as np
import pandas as pd
import pytest

from tests.analysis.made_trials import KNOWN, event_times, fit_of, rows
from vestan.analysis import predictive
from vestan.analysis.fit import record_of

NOISY = {"p0": 0.03, "ve": 0, "mu": -3, "sigma2": 1, "rho": 0.5}


def assert_agree(found):
    errors = (found["observed"] - found["predicted"]) / (found["upper"] - found["lower"] + 1) * 3.92
    assert errors.abs().max() < 3.5
    assert found["predicted"].sum() == pytest.approx(found["observed"].sum(), rel=0.06)


def noisy_event_times(n):
    rng = np.random.default_rng(1)
    rate, planned = rng.lognormal(-3, 1, n), rng.integers(100, 700, n)
    onset = np.ceil(rng.exponential(1 / (0.03 * rate)))
    days = np.minimum(planned, onset)
    columns = {"days": days, "contacts": rng.poisson(rate * days), "infected": onset <= planned}
    table = pd.DataFrame(columns).astype(int)
    return table.assign(subject=range(n), interval=1, vaccine=np.arange(n) % 2)


@pytest.mark.parametrize("from_day", [None, 200])
def test_infections_with_event_timing(from_day):
    table, model = event_times(4000, 0.003), KNOWN.replace(timing="event", from_day=from_day)
    record = record_of(fit_of(model, table, 0, p0=-np.expm1(-0.003), ve=0))
    found = predictive.infections(record, 60)
    assert found["intervals"].sum() == (table["days"] > (from_day or 0)).sum()
    assert_agree(found)


@pytest.mark.ci
def test_a_noisy_report_covers_only_the_days_before_an_infection():
    table, model = noisy_event_times(6000), KNOWN.replace(timing="event", reports="poisson")
    record = record_of(fit_of(model, table, 0, **NOISY))
    assert_agree(predictive.infections(record, 40))
    counts = np.concatenate([own.contacts for (own,) in predictive.replicates(record, 5)])
    assert counts.mean() == pytest.approx(table["contacts"].mean(), rel=0.04)
    assert np.quantile(counts, 0.99) == pytest.approx(table["contacts"].quantile(0.99), rel=0.1)


def test_only_the_tests_that_count_are_predicted():
    table = rows(3000)
    record = record_of(fit_of(KNOWN.replace(from_day=100), table, 0, p0=0.06, ve=0.5))
    found, late = predictive.infections(record, 60), table.query("interval > 1")
    assert (found["intervals"].sum(), found["observed"].sum()) == (
        len(late),
        late["infected"].sum(),
    )
    expected = (1 - 0.94 ** (late["contacts"] * (1 - late["vaccine"] / 2))).sum()
    assert found["predicted"].sum() == pytest.approx(expected, rel=0.03)


@pytest.mark.ci
def test_infections_follow_sites_and_a_marker_that_was_measured_mostly_in_cases():
    rng, n = np.random.default_rng(1), 3000
    titre, site, vaccine = rng.normal(size=n), rng.integers(2, size=n), np.arange(n) % 2
    hazard = 0.15 * np.exp(site - 0.5 + vaccine * (-0.5 - 1.5 * titre))
    onset = np.ceil(rng.exponential(1 / hazard))
    titre[(onset > 3) & (rng.random(n) < 0.9)] = np.nan
    table = pd.DataFrame({"titre": titre, "site": site, "vaccine": vaccine, "onset": onset})
    table = table.assign(subject=range(n), days=100, contacts=1 + 2 * site)
    table = table.merge(pd.DataFrame({"interval": [1, 2, 3]}), "cross").query("interval <= onset")
    table = table.assign(infected=(table["interval"] == table["onset"]) * 1)
    model = KNOWN.replace(formula="vaccine:mi(titre) + (1 | site)")
    (origin,) = record_of(fit_of(model, table)).regression.markers[0].variable.origin
    truth = {"p0": -np.expm1(-0.15), "ve": -np.expm1(-0.5 - 1.5 * origin)}
    truth |= {"or_vaccine:mi(titre)": np.exp(-1.5), "mi_mean_titre": 0, "mi_sd_titre": 1}
    truth |= {"r_site[0]": -0.5, "r_site[1]": 0.5 - np.log(3)}
    assert_agree(predictive.infections(record_of(fit_of(model, table, 0, **truth)), 60))
