"""The dose that infects half."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import vestan
from tests.reporting.dosed import challenges, dosed
from tests.support import approximation
from vestan.estimands.derived import with_derived
from vestan.results import diagnostics
from vestan.results.sample import Accuracy, Sample
from vestan.results.table import rounded

TABLE = challenges()


def test_the_closed_forms_of_the_field():
    """Beta-Poisson: beta (2^(1/alpha) - 1), with frailty 1/alpha and a hazard of alpha/beta."""
    alpha, beta, values = 0.25, 40, {"dose_hazard": 0.25 / 40, "ve": 0.7, "frailty": 4}
    found = dosed(TABLE, values, frailty="gamma").medians()
    assert found["id50[control]"] == pytest.approx(beta * (2 ** (1 / alpha) - 1))
    assert found["id50[vaccine]"] == pytest.approx(found["id50[control]"] / 0.3)
    for options in ({}, {"background": True}):
        found = dosed(TABLE.assign(vaccine="none"), values, **options).medians()
        assert found["id50"] == pytest.approx(np.log(2) * beta / alpha)
    found = dosed(TABLE, {"p0[f]": 0.1, "ve[f]": 0.5}, by="sex", p0_range=(0, 1)).medians()
    assert 0.9 ** found["id50[f,control]"] == pytest.approx(0.5)
    assert 0.9 ** (found["id50[f,vaccine]"] / 2) == pytest.approx(0.5)


@pytest.mark.parametrize("ratio", [1.5, 3000])
def test_it_is_the_root_of_the_mean_risk_over_the_animals(ratio):
    rooms = np.array([-2, -0.5, 0, 1, 6])
    values = {"dose_hazard": 0.02, "ve": 0.6, "frailty": 0.8, "immune": 0.1, "protected": 0.25}
    values |= {"or_kg": ratio} | {f"r_room[{k}]": each for k, each in enumerate(rooms)}
    options = {"frailty": "gamma", "immune": True, "protection": "both"}
    found = dosed(TABLE, values, formula="vaccine + kg + (1 | room)", **options).medians()
    hazard = 0.02 * ratio ** (TABLE["kg"] - TABLE["kg"].mean()) * np.exp(rooms[TABLE["room"]])

    def beyond_half(log_dose, left, susceptible):
        escape = (1 + 0.8 * left * hazard * np.exp(log_dose)) ** (-1 / 0.8)
        return susceptible * (1 - escape.mean()) - 0.5

    for arm, own in {"control": (1, 0.9), "vaccine": (0.4, 0.9 * 0.75)}.items():
        expected = np.exp(optimize.brentq(beyond_half, -50, 50, own))
        assert found[f"id50[{arm}]"] == pytest.approx(expected, rel=1e-7)


def test_vaccinees_keep_their_markers_and_controls_take_their_distribution():
    table = TABLE.assign(titre=TABLE["kg"].where(TABLE["vaccine"] == 1))
    values = {"dose_hazard": 0.05, "ve": 0.7, "or_vaccine:mi(titre)": 0.5, "mi_sd_titre": 1}
    found = dosed(table, values | {"mi_mean_titre": 7}, formula="vaccine + vaccine:mi(titre)")
    hazard = 0.05 * 0.3 * found.medians()["id50[vaccine]"]

    def escape(titre):
        return np.exp(-hazard * 0.5 ** (titre - table["titre"].mean()))

    of_controls = integrate.quad(lambda x: escape(x) * stats.norm.pdf(x, 7), 0, 14)[0]
    assert (of_controls + escape(table["titre"]).mean()) / 2 == pytest.approx(0.5, abs=1e-3)
    assert found.medians()["id50[control]"] == pytest.approx(np.log(2) / 0.05)


@pytest.mark.parametrize("least", [0.0, 0.4, 0.6])
def test_where_half_cannot_be_infected_it_is_infinite_and_fails_no_diagnostic(least):
    rng, study = np.random.default_rng(0), dosed(TABLE, protection="all-or-none").study
    protected = rng.uniform(least, 0.9, (4, 1000))
    hazard = rng.lognormal(-3, 0.2, (4, 1000))
    draws = with_derived(study, {"dose_hazard": hazard, "protected": protected})
    assert (np.isinf(draws["id50[vaccine]"]) == (protected >= 0.5)).all()
    summary = diagnostics.summarise(draws)
    assert summary.notna().all(axis=None) and summary.loc["id50[vaccine]", "upper"] == np.inf
    assert np.isinf(summary.loc["id50[vaccine]", "median"]) == (least > 0)
    assert not diagnostics.failures(summary, Sample("integrated", draws, {}, Accuracy("", 0), {}))


def test_chains_that_disagree_on_whether_it_is_infinite_fail():
    draws = np.random.default_rng(0).lognormal(size=(4, 500))
    draws[0] = np.inf
    assert diagnostics.shortfall({"id50": draws}) > 10


def test_only_the_baseline_and_id50_change_with_the_unit():
    model = vestan.Model.challenge(dose="dose", frailty="gamma", covariates=["kg"])
    table = challenges(120, ((0, 1, 3), (10, 10), (100,), (1000,)), frailty=1)
    small, large = (
        approximation(model, vestan.read_trial(table.assign(dose=table["dose"] * k), model=model))
        for k in (1, 1e7)
    )
    factors = {"dose_hazard": 1e-7, "id50[control]": 1e7, "id50[vaccine]": 1e7}
    assert set(small) == {"p0", "ve", "ve_risk", "frailty", "or_kg", *factors}
    for name in set(small) - {"p0"}:
        np.testing.assert_allclose(large[name] / factors.get(name, 1), small[name], 1e-3, 1e-3)


def test_extreme_numbers_are_legible():
    assert rounded(1.234e-9, 4.5e-10, 3e-9) == ["1.23e-9", "4.5e-10", "3e-9"]
    assert rounded(1006.4, 3.14159, 2.5e7) == ["1010", "3.14", "2.5e7"]
    assert rounded(1006.4, 0.31, 25000) == ["1006", "0.3", "25000"]
    assert rounded(np.inf, 812.3, np.inf) == ["inf", "812", "inf"]


def test_a_failure_of_many_names_the_worst_and_counts_the_rest():
    rng = np.random.default_rng(0)
    draws = {f"r[{k}]": rng.normal(size=(4, 200)) + np.c_[[k, 0, 0, 0]] / 10 for k in range(10, 30)}
    sample = Sample("integrated", draws, {}, Accuracy("", 0), {})
    first = diagnostics.failures(diagnostics.summarise(draws), sample)[0]
    assert first.count("r[") == 4 and "r[29]" in first and first.endswith("and 16 more.")
