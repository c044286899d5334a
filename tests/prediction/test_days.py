"""Cumulative incidence by a day, against closed forms and subjects simulated by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vestan
from tests.prediction import by_hand
from tests.prediction.by_hand import NORMAL, SCORES, chance, fit_of, followed, risks, shifted
from tests.reporting.test_timed_incidence import BEHAVIOUR, TRUTH, timed_trial

PEOPLE = by_hand.subjects()
TABLE, AGE = followed(PEOPLE, 3), PEOPLE["age"].mean()


def test_exact_reports_within_and_beyond_the_follow_up():
    """The infected leave early, and must count as much as the others."""
    table = TABLE.assign(contacts=TABLE["age"] // 5, infected=1 * (TABLE["age"] > 50))
    table = table[(table["infected"] == 0) | (table["interval"] == 1)]
    fit, draws = fit_of(table, formula="vaccine * age", immune=True, protection="both")
    for day, outside in ((250, None), (730, "day")):
        found = vestan.predict(fit, by="sex", day=day)
        assert found.iloc[0].get("outside") == outside
        men = PEOPLE[PEOPLE["sex"] == "m"]
        for v, own in zip(draws, risks(found, sex="m").T, strict=True):
            for arm in (0, 1):
                escape = (1 - 0.3 * chance(men, arm, v, AGE)) ** (men["age"] // 5 * day / 100)
                share = (1 - v["immune"]) * (1 - arm * v["protected"])
                assert own[arm] == pytest.approx(share * (1 - escape.mean()))


def test_a_list_of_people_brings_its_own_exact_contacts():
    fit, (v,) = fit_of(TABLE, draws=1, waning=[150], from_day=100)
    people = pd.DataFrame({"contacts": [2, 60], "days": 100})
    found = risks(vestan.predict(fit, over=people, day=300))
    late = 1 - 0.3 * shifted(v["p0"], np.log(1 - v["ve[150+]"]))
    assert found[0] == pytest.approx(1 - np.mean((1 - 0.3 * v["p0"]) ** np.array([4, 120])))
    assert found[1] == pytest.approx(1 - np.mean(late ** np.array([4, 120])))
    with pytest.raises(vestan.InputError, match="column contacts: is missing"):
        vestan.predict(fit, over=people[["days"]], day=300)


def test_strains_compete():
    fit, (v,) = fit_of(TABLE.assign(subtype=""), draws=1, prevalence={"A": 0.3, "B": 0.5})
    found = vestan.predict(fit, day=300)
    a, b = -24 * np.log1p(-np.array([0.3 * v["p0[A]"], 0.5 * v["p0[B]"]]))
    assert risks(found, strain="any")[0] == pytest.approx(-np.expm1(-a - b))
    assert risks(found, strain="A")[0] == pytest.approx(-np.expm1(-a - b) * a / (a + b))


@pytest.mark.ci
def test_a_marker_has_its_distribution_unless_it_is_set():
    fit, (v,) = fit_of(TABLE, draws=1, formula="vaccine:mi(titre)", values={"mi_sd_titre": 3})
    origin, slope = PEOPLE["titre"].mean(), np.log(v["or_vaccine:mi(titre)"])

    def risk(titre):
        return (
            1 - (1 - 0.3 * shifted(v["p0"], np.log(1 - v["ve"]) + slope * (titre - origin))) ** 16
        )

    spread = NORMAL @ risk(v["mi_mean_titre"] + v["mi_sd_titre"] * SCORES)
    assert risks(vestan.predict(fit, day=200))[1] == pytest.approx(spread, rel=0.003)
    assert risks(vestan.predict(fit, day=200, at={"titre": 3}))[1] == pytest.approx(risk(3))


def simulated(people, v, day, steady, n=120_000):
    """Each arm's risk, with three intervals of 100 days."""
    rng, people = np.random.default_rng(5), people.iloc[np.arange(n) % len(people)]
    score = np.sqrt(v["rho"]) * rng.normal(size=n) + np.sqrt(1 - v["rho"]) * rng.normal(size=(3, n))
    rate = np.exp(v["mu"] + np.sqrt(v["sigma2"]) * score) * v["rate_ratio_age"] ** (
        people["age"].to_numpy() - AGE
    )
    rate *= v["rate_ratio_vaccine[vaccine]"] ** people["vaccine"].to_numpy()
    contacts = rng.poisson(np.clip(day - np.array([0, 100, 200]), 0, 100) @ rate)
    z = rng.gamma(1 / v["frailty"], v["frailty"], n) if "frailty" in v else 1
    infectious = contacts if steady else rng.binomial(contacts, 0.3)
    share = 0.3 if steady else 1
    return [
        share * np.mean(1 - (1 - chance(people, a, v, AGE)) ** (z * infectious)) for a in (0, 1)
    ]


@pytest.mark.parametrize(
    ("options", "asked"),
    [
        ({"frailty": "gamma"}, {"at": {"age": 50}}),
        pytest.param({"partner": "steady"}, {}, marks=pytest.mark.ci),
        pytest.param({}, {"over": PEOPLE[["age"]][:3]}, marks=pytest.mark.ci),
    ],
)
def test_noisy_reports_draw_by_draw(options, asked):
    formulas = {"formula": "vaccine * age", "rate_formula": "vaccine + age"}
    fit, draws = fit_of(TABLE, reports="poisson", **formulas, **options)
    people = PEOPLE.assign(**asked.get("at", {}))
    if "over" in asked:
        people = people[:3].assign(vaccine=0)
    found = vestan.predict(fit, day=250, **asked)
    own = np.transpose([simulated(people, v, 250, "partner" in options) for v in draws])
    assert_allclose(risks(found), own, rtol=0.015)  # the error by hand is up to 0.4%
    assert ("changes behaviour too" in " ".join(found.attrs["notes"])) == ("at" in asked)


@pytest.mark.ci
@pytest.mark.parametrize("visits", [(0, 728), (0, 364, 728)])
@pytest.mark.parametrize("reports", ["exact", "poisson"])
def test_rows_that_an_infection_cut_short(visits, reports):
    table, hazard = timed_trial(visits)
    options = {"prevalence": 1, "link": "cloglog", "timing": "event", "reports": reports}
    fit = fit_of(table, draws=1, spread=0, values=TRUTH | BEHAVIOUR, formula="age", **options)[0]
    truth = [np.mean(-np.expm1(-600 * hazard * ratio)) for ratio in (1, 0.4)]
    assert_allclose(risks(vestan.predict(fit, day=600)).ravel(), truth, atol=0.015)


@pytest.mark.ci
def test_a_column_that_changes_is_taken_from_those_still_followed():
    """Half of all are at a high risk in their second interval, and the infected never show it."""
    rng, n = np.random.default_rng(0), 3000
    table = followed(pd.DataFrame({"subject": range(n), "vaccine": np.arange(n) % 2}))
    table["high"] = 1 * (table["interval"] == 2) * (table["subject"] % 4 < 2)
    table["infected"] = 1 * (table["interval"] == 1) * (rng.random(2 * n) < 1 - 0.9**8)
    table = table[table.groupby("subject")["infected"].cumsum() == table["infected"]]
    values = {"p0": 0.1, "ve": 0, "or_high": 3}
    fit = fit_of(table, draws=1, spread=0, values=values, prevalence=1, formula="high")[0]
    escape = 0.9**8 * (0.9**8 + 0.75**8) / 2
    assert_allclose(risks(vestan.predict(fit, day=200)), 1 - escape, atol=0.006)
