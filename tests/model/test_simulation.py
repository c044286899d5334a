import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests.support import model_of, simulated_table
from vestan.model.simulation.simulation import resolve_values


def truth(preset, subjects=20_000, **given):
    model = model_of(preset)
    return simulated_table(model, subjects, resolve_values(model, given))


def assert_count(observed, probabilities):
    assert abs(observed.sum() - probabilities.sum()) < 4 * np.sqrt(probabilities.sum())


def test_the_default_is_the_papers_trial():
    table = vestan.simulate(vestan.Model.vax004(), seed=1).table
    assert table.groupby("vaccine")["subject"].nunique().tolist() == [1805, 3598]
    assert 28_000 < len(table) < 29_500
    assert 300 < table["infected"].sum() < 460
    table = vestan.simulate(vestan.Model.vax003_subtype(), seed=1).table
    assert table.groupby("vaccine")["subject"].nunique().tolist() == [1260, 1267]
    assert 13_400 < len(table) < 14_200


def test_the_seed_repeats_a_trial_and_it_is_labelled():
    first, again, other = (
        vestan.simulate(model_of("vax003"), subjects=30, seed=s) for s in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.table, again.table)
    assert not first.table.equals(other.table)
    assert "SIMULATED" in str(first)


def test_rates_shares_and_reports_follow_equations_7_and_8():
    table = truth("vax004", p0=1e-9)
    first = table[table["interval"] == 1]
    assert stats.kstest(np.log(first["rate"]), stats.norm(-2.54, np.sqrt(1.95)).cdf).pvalue > 1e-3
    assert stats.kstest(first["share"], stats.beta(0.3, 0.29).cdf).pvalue > 1e-3
    for column, correlation in (("rate", 0.92), ("share", 0.65)):
        wide = table.pivot(index="subject", columns="interval", values=column)
        spearman = wide[1].corr(wide[4], method="spearman")
        assert 2 * np.sin(np.pi * spearman / 6) == pytest.approx(correlation, abs=0.02)
    mean = table["rate"] * table["days"]
    for column, variance in (("contacts", mean + mean**2 / 1.66), ("true_contacts", mean)):
        residual = (table[column] - mean) / np.sqrt(variance)
        assert (residual.mean(), residual.var()) == pytest.approx((0, 1), abs=0.03)


def test_infections_follow_equation_3():
    table = truth("vax004", p0=0.03, ve=0.6, or_condom=0.2)
    odds = special.logit(0.03) + np.log(0.4) * table["vaccine"]
    escape = (1 - 0.06 * special.expit(odds + np.log(0.2))) ** table["true_subset"]
    escape *= (1 - 0.06 * special.expit(odds)) ** (table["true_contacts"] - table["true_subset"])
    for _, rows in table.groupby(["vaccine", table["share"] > 0.5]):
        assert_count(rows["infected"], 1 - escape[rows.index])


def test_subtypes_infect_through_shared_needles_alone():
    table = truth("vax003_subtype")
    assert (table.loc[table["infected"] == 1, "true_subset"] > 0).all()
    escape = {}
    for subtype, prevalence, p0, ve in (("E", 0.225, 0.028, -0.12), ("B", 0.075, 0.019, 0.18)):
        odds = special.logit(p0) + np.log(1 - ve) * table["vaccine"]
        odds += np.log(0.47) * table["incarcerated"]
        escape[subtype] = (1 - prevalence * special.expit(odds)) ** table["true_subset"]
    assert_count(table["infected"], 1 - escape["E"] * escape["B"])
    assert_count(table["subtype"] == "B", 0.95 * escape["E"] * (1 - escape["B"]))


@pytest.mark.parametrize(
    ("preset", "options", "columns"),
    [
        ("vax004", {"reports": "exact", "subset": False}, "vaccine contacts infected"),
        ("vax004", {"outcome": False, "rate": "gamma"}, "contacts subset"),
        ("vax003", {"categories": "values"}, "vaccine frequency sharing infected incarcerated"),
    ],
)
def test_a_simulated_file_has_what_its_model_needs(preset, options, columns, tmp_path):
    model = model_of(preset, **options)
    vestan.simulate(model, subjects=200, seed=1).to_csv(tmp_path / "t.csv")
    expected = ["subject", "interval", "days", *columns.split(), "simulated"]
    assert list(pd.read_csv(tmp_path / "t.csv")) == expected
    assert vestan.check(model, tmp_path / "t.csv").simulated
