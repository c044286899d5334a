"""The comparators with event times, --from-day, sites, markers and doses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import vestan
from tests.analysis.test_comparators import WALD, estimates
from tests.assumptions.known import DOSED, EXACT, simulated
from vestan.analysis.comparators import randomised
from vestan.analysis.comparators.table import comparators_of
from vestan.model.study import prepare

EVENT = EXACT.replace(timing="event", prevalence=1, link="cloglog")
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


def survival(n=400):
    """A row per subject, with a contact a day. The vaccine is commoner where risk is higher."""
    rng = np.random.default_rng(0)
    site, age = rng.integers(4, size=n), rng.normal(size=n)
    vaccine = (rng.random(n) < 0.2 + 0.2 * site).astype(int)
    day = rng.geometric(0.004 * 0.5**vaccine * np.exp(0.6 * site + 0.3 * age))
    days = np.minimum(day, rng.integers(40, 90, n))
    columns = {"site": site, "age": age, "vaccine": vaccine, "days": days, "contacts": days}
    table = pd.DataFrame(columns).assign(subject=range(n), interval=1, infected=1 * (day == days))
    measured = (table["infected"] == 1) | (rng.random(n) < 0.1)
    return table.assign(titre=np.where(measured & (vaccine > 0), rng.normal(size=n), np.nan))


def efron(rows, sets):
    """The vaccine's ve given age, from a mask of those at risk and one of events for each set."""
    columns = rows[["vaccine", "age"]].to_numpy()

    def loss(slopes):
        risk, total = np.exp(columns @ slopes), 0
        for at_risk, events in sets:
            fallen = np.arange(events.sum()) / max(events.sum(), 1) * risk[events].sum()
            total += np.log(risk[at_risk].sum() - fallen).sum() - np.log(risk[events]).sum()
        return total

    best = optimize.minimize(loss, [0, 0], jac="3-point").x
    error = np.sqrt(np.linalg.inv(sm.tools.numdiff.approx_hess(best, loss))[0, 0])
    return 1 - np.exp(best[0] - WALD * error)


@pytest.mark.parametrize(("from_day", "by_site"), [(None, False), (20, True)])
@pytest.mark.one_in(2)
def test_cox_on_event_times_is_the_partial_likelihood(from_day, by_site):
    table = survival()
    days, infected, site = table[["days", "infected", "site"]].to_numpy().T
    sets = [
        (own & (days >= day), own & (days == day) & (infected == 1))
        for own in ([site == k for k in range(4)] if by_site else [site >= 0])
        for day in range((from_day or 0) + 1, 90)
    ]
    formula = "age + vaccine:mi(titre)" + " + (1 | site)" * by_site
    model = EVENT.replace(formula=formula, from_day=from_day)
    first = table[table["days"] > 30].assign(days=30, contacts=30, infected=0)
    rest = table["days"] - 30 * (table["days"] > 30)
    split = pd.concat([first, table.assign(interval=1 + (days > 30), days=rest, contacts=rest)])
    for rows in (table, split):
        found = estimates(model, rows).loc["cox", "ve"]
        np.testing.assert_allclose(found, efron(table, sets), atol=1e-4)


def test_cox_on_visits_is_stratified_by_site_and_starts_at_the_day():
    model = EXACT.replace(formula="age + (1 | site)", from_day=180)
    table = simulated(model, {"p0": 0.02, "sd_site": 1}, {"sites": 5, "dropout": 0}, 300)[0]
    table = table[["subject", "interval", "vaccine", "age", "site", "contacts", "infected"]]
    table = table.assign(days=180, infected=table["infected"].astype(int))
    groups = table.groupby(["site", "interval"]).ngroup().to_numpy()
    later, infected = (table["interval"] > 1).to_numpy(), (table["infected"] == 1).to_numpy()
    sets = [(groups == k, (groups == k) & infected) for k in np.unique(groups[later])]
    found = estimates(model, table).loc["cox", "ve"]
    np.testing.assert_allclose(found, efron(table, sets), atol=1e-4)


@pytest.mark.parametrize("from_day", [0, 20])
@pytest.mark.one_in(2)
def test_the_naive_estimate_of_event_times_is_of_days_at_risk_in_everybody(from_day):
    table = survival()
    model = EVENT.replace(formula="vaccine:mi(titre) + (1 | site)", from_day=from_day)
    arms = table[table["days"] > from_day].assign(days=lambda t: t["days"] - from_day)
    arms = arms.groupby("vaccine")[["infected", "days"]].sum()
    hazard = -np.log1p(-arms["infected"] / arms["days"])
    found = estimates(model, table).loc["naive", "estimate"]
    assert found["p0"] == pytest.approx(-np.expm1(-hazard[0]), rel=1e-4)
    assert found["ve"] == pytest.approx(1 - hazard[1] / hazard[0], abs=1e-4)
    notes = " ".join(comparators_of(prepare(model, vestan.check(model, table))).notes)
    assert notes.count("leaves out the terms in mi()") == 2 and "stratified by site" in notes
    assert "adjusted for no covariate" in notes and "leaves out the group terms" in notes


@pytest.mark.parametrize("from_day", [0, 20])
@pytest.mark.one_in(2)
def test_the_randomised_risks_are_of_those_at_risk_on_each_day(from_day):
    table, model = survival(), EVENT.replace(from_day=from_day)
    study = prepare(model, vestan.check(model, table))
    later = table[table["days"] > from_day]
    counts = later.groupby("vaccine")["infected"].agg(["size", "sum"])
    np.testing.assert_array_equal(randomised.infections(study), counts)
    for row in randomised.contrasts(study).itertuples():
        for risk, (_, own) in zip(
            (row.control_risk, row.risk), later.groupby("vaccine"), strict=True
        ):
            curve = sm.SurvfuncRight(own["days"], own["infected"])
            assert risk == pytest.approx(1 - curve.surv_prob[curve.surv_times <= row.day][-1])


def test_a_late_entry_is_not_at_risk_before_it():
    """Half have no test on day 100, so their infections count only from day 200."""
    visits = [(100, 100, 100), (50, 150, 100)]
    rows = [
        (k, t, days, k // 2 % 2, int((t == 1 and k % 8 in (0, 2)) or (t == 2 and k % 16 == 1)))
        for k in range(32)
        for t, days in enumerate(visits[k % 2][: 2 if k % 8 in (0, 2) else 3])
    ]
    table = pd.DataFrame(rows, columns=["subject", "interval", "days", "vaccine", "infected"])
    model = EXACT.replace(from_day=100)
    study = prepare(
        model, vestan.check(model, table.assign(contacts=5, interval=table.interval + 1))
    )
    # 4 of the 8 controls who were at risk on day 150, and 2 of 12 on day 250.
    assert randomised.contrasts(study)["control_risk"].iloc[-1] == pytest.approx(
        1 - 4 / 8 * 10 / 12
    )


def test_the_risks_by_partner_count_only_what_counts():
    table = survival().assign(a=lambda t: t["days"] * (t["site"] < 2), b=lambda t: t["days"] - t.a)
    found = estimates(EVENT.replace(from_day=20), table, partners=["a", "b"])
    own = table[(table["days"] > 20) & (table["site"] < 2)]
    expected = own["infected"].sum() / (own["days"] - 20).sum()
    assert found.loc[("partners", "risk[a]"), "estimate"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.one_in(3)
def test_with_doses_both_are_complementary_log_log_regressions(unit):
    table = simulated(DOSED, {"ve": 0.6}, {"doses": (1, 4, 16), "intervals": 2}, 150)[0]
    table = table[["subject", "interval", "vaccine", "dose"]].assign(infected=table["infected"] * 1)
    table = table[(table["dose"] < 16) | (table["vaccine"] == 1) | (table["subject"] % 4 == 0)]
    outcome, arm = table["infected"].astype(int), table[["vaccine"]]
    found = estimates(DOSED, table.assign(dose=table["dose"] * unit))
    plain = sm.GLM(outcome, sm.add_constant(arm), CLOGLOG, offset=np.log(table["dose"]))
    plain = plain.fit(method="newton")  # for the observed information
    hazard = np.exp(plain.params["const"] + WALD * plain.bse["const"]) / unit
    np.testing.assert_allclose(found.loc["naive", "dose_hazard"], hazard, rtol=1e-3)
    np.testing.assert_allclose(
        found.loc["naive", "p0"], hazard * special.exprel(-hazard), rtol=1e-3
    )
    ve = found.loc[("naive", "ve"), "estimate"]
    assert ve == pytest.approx(-np.expm1(plain.params["vaccine"]), abs=1e-4)
    sets = pd.get_dummies(table.groupby(["interval", "dose"]).ngroup(), dtype=float)
    cox = sm.GLM(outcome, arm.join(sets), CLOGLOG).fit(tol=1e-12)
    expected = 1 - np.exp(cox.params["vaccine"] - WALD * cox.bse["vaccine"])
    np.testing.assert_allclose(found.loc["cox", "ve"], expected, atol=1e-4)
