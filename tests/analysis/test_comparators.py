"""The comparators against closed forms, and against statsmodels' own regressions."""

import time

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

import vestan
from tests.support import CHALLENGE, challenge_trial, model_of
from vestan.analysis.comparators.cox import cox_estimates
from vestan.model.study import prepare
from vestan.results.log_rank import compare

ENDS = ["estimate", "lower", "upper"]
WALD = stats.norm.ppf([0.5, 0.025, 0.975])


def estimates(model, table, **how):
    found = vestan.comparators(model, table, **how)
    return found.set_index(["method", "parameter"])[ENDS].sort_index()


def test_with_one_contact_an_interval_the_naive_estimate_is_a_logistic_regression():
    table = challenge_trial()
    logit = sm.Logit(table["infected"], sm.add_constant(table["vaccine"])).fit(disp=0)
    p0, theta = (logit.params.iloc[k] + WALD * logit.bse.iloc[k] for k in (0, 1))
    found = estimates(CHALLENGE, table).loc["naive"]
    np.testing.assert_allclose(found.loc["p0"], special.expit(p0), atol=1e-4)
    np.testing.assert_allclose(found.loc["ve"], 1 - np.exp(theta[[0, 2, 1]]), atol=1e-4)


def test_with_many_contacts_the_naive_risk_is_a_complementary_log_log_regression():
    model = model_of("vax004", subset=False, link="log")
    table = vestan.simulate(model, subjects=1000, parameters={"p0": 0.03}, seed=1).table
    used = table[table["contacts"] > 0]
    regression = sm.GLM(
        used["infected"],
        pd.get_dummies(used["vaccine"], dtype=float),
        sm.families.Binomial(sm.families.links.CLogLog()),
        offset=np.log(used["contacts"]),
    ).fit()
    control, vaccine = -np.expm1(-np.exp(regression.params)) / 0.06
    found = estimates(model, table).loc["naive", "estimate"]
    assert (found["p0"], found["ve"]) == pytest.approx((control, 1 - vaccine / control), abs=1e-5)


def test_cox_with_one_visit_has_a_closed_form():
    table = challenge_trial().query("interval == 2")
    risk, size = (table.groupby("vaccine")["infected"].agg(how) for how in ("mean", "size"))
    hazard = -np.log1p(-risk)
    error = np.sqrt((risk / (size * (1 - risk) * hazard**2)).sum())
    expected = 1 - hazard[1] / hazard[0] * np.exp(-WALD * error)
    np.testing.assert_allclose(estimates(CHALLENGE, table).loc["cox", "ve"], expected, atol=1e-6)


def test_cox_is_close_to_the_partial_likelihood_in_each_stratum_and_subtype():
    model = model_of("vax003_subtype", by="risk")
    table = vestan.simulate(model, seed=1).table.assign(days=182)
    found = estimates(model, table).loc["cox"]
    last = table.groupby("subject").last()
    for (subtype, level), rows in {
        (s, k): r for s in "EB" for k, r in last.groupby("risk")
    }.items():
        events = rows["subtype"] == subtype
        cox = sm.PHReg(
            rows["interval"], rows[["vaccine", "incarcerated"]], events, ties="efron"
        ).fit()
        expected = cox.params[0] - WALD * cox.bse[0]
        np.testing.assert_allclose(
            np.log1p(-found.loc[f"ve[{subtype},{level}]"]), expected, atol=0.002
        )


def confounded(subjects=600, visits=4, risk=0.1):
    """The vaccine halves the hazard, and went more often to the old, who are at more risk."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"subject": range(subjects), "age": rng.normal(40, 10, subjects)})
    people["site"] = rng.choice(["north", "south", "west"], subjects)
    people["vaccine"] = (people["age"] + rng.normal(0, 10, subjects) > 40).astype(int)
    table = people.merge(pd.DataFrame({"interval": range(1, visits + 1)}), how="cross")
    table = table.assign(days=rng.integers(150, 210, len(table)), contacts=5)
    hazard = risk * 0.5 ** table["vaccine"] * np.exp((table["age"] - 40) / 15)
    table["infected"] = (rng.exponential(size=len(table)) < hazard).astype(int)
    return table[table.groupby("subject")["infected"].cumsum() == table["infected"]]


def cox(table, *covariates):
    model = model_of("vax004", reports="exact", subset=False, covariates=covariates)
    return cox_estimates(prepare(model, vestan.check(model, table)))["ve"]


def by_formula(table, terms):
    family = sm.families.Binomial(sm.families.links.CLogLog())
    formula = f"infected ~ vaccine + C(interval) + {terms}"
    fit = smf.glm(formula, table, family=family, offset=np.log(table["days"])).fit(tol=1e-12)
    return 1 - np.exp(fit.params["vaccine"] - WALD * fit.bse["vaccine"])


def test_cox_is_adjusted_whatever_the_unit_or_origin_of_a_column():
    table = confounded()
    expected = by_formula(table, "age + site")
    assert expected[0] > cox(table).estimate + 0.3
    for age in (table["age"], table["age"] * 1e-6, 1e7 - 365 * table["age"]):
        found = cox(table.assign(age=age), "age", "site")
        np.testing.assert_allclose(found[:3], expected, atol=1e-6)


def test_cox_takes_a_presets_own_covariate_and_says_so():
    model = model_of("vax003")
    table = vestan.simulate(model, subjects=600, seed=1).table
    found = vestan.comparators(model, table)
    expected = by_formula(table, "incarcerated")
    np.testing.assert_allclose(found.query("method == 'cox'")[ENDS].iloc[0], expected, atol=1e-6)
    assert "It is adjusted for incarcerated." in " ".join(found.attrs["notes"])
    as_published = estimates(model.replace(as_published=True), table).loc["cox", "ve"]
    np.testing.assert_allclose(as_published, by_formula(table, "1"), atol=1e-6)


def test_cox_is_not_upset_by_a_level_without_infections():
    table = confounded()
    table = table[~table["subject"].isin(table.query("site == 'north' and infected")["subject"])]
    expected = by_formula(table.query("site != 'north'"), "site")
    np.testing.assert_allclose(cox(table, "site")[:3], expected, atol=1e-5)


def test_cox_holds_a_titre_at_the_vaccinees_mean():
    table = confounded()
    mean = table.query("vaccine == 1 and interval == 1")["age"].mean()
    expected = by_formula(table.assign(titre=(table["age"] - mean) * table["vaccine"]), "titre")
    for origin in (0, 500):
        titre = (table["age"] + origin) * table["vaccine"]
        np.testing.assert_allclose(cox(table.assign(titre=titre), "titre")[:3], expected, atol=1e-6)


@pytest.mark.parametrize(("subjects", "visits"), [(6000, 6), (900, 50)])
def test_cox_is_quick_with_a_continuous_covariate(subjects, visits):
    model = model_of("vax004", reports="exact", subset=False, covariates=["age"])
    study = prepare(model, vestan.check(model, confounded(subjects, visits, 0.2 / visits)))
    started = time.process_time()
    found = cox_estimates(study)["ve"]
    assert time.process_time() - started < 1 and len(study.days) > 30_000
    assert found.lower < 0.5 < found.upper


def test_partner_types_that_never_mix_are_binomial_proportions():
    table = challenge_trial().assign(a=lambda t: t["vaccine"], b=lambda t: 1 - t["vaccine"])
    found = estimates(CHALLENGE, table, partners=["a", "b"]).loc["partners"]
    counts = pd.crosstab(table["a"], table["infected"])
    escaped, infected = counts.loc[1]
    best = infected / (escaped + infected)

    def excess(risk):
        drop = np.subtract(*stats.binom.logpmf(infected, escaped + infected, [best, risk]))
        return 2 * drop - stats.chi2.ppf(0.95, 1)

    ends = [optimize.brentq(excess, best, edge) for edge in (1e-6, 0.999)]
    np.testing.assert_allclose(found.loc["risk[a]"], [best, *ends], atol=1e-5)
    test = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood")
    assert found.loc["p_value", "estimate"] == pytest.approx(test.pvalue, rel=1e-4)


def test_an_arm_without_infections_gives_no_number():
    table = challenge_trial().assign(infected=lambda t: t["infected"] * (1 - t["vaccine"]))
    found = estimates(CHALLENGE, table).xs("ve", level="parameter")
    assert len(found) == 2 and found.isna().all(axis=None)


def test_the_command_takes_the_partners_that_simulate_adds(run, tmp_path):
    run("simulate", "--subjects", 800, "--partners", "--seed", 1, "--out", tmp_path / "t.csv")
    words = ["comparators", tmp_path / "t.csv", "--prevalence", 0.06, "--partners"]
    result = run(*words, "contacts_positive,contacts_negative,contacts_unknown", "--out", tmp_path)
    assert result.exit_code == 0 and "SIMULATED" in result.stdout
    assert "risk[contacts_positive]" in (tmp_path / "comparators.csv").read_text()
    assert "column other: is missing" in run(*words, "contacts_positive,other").stderr


def test_a_challenge_study_has_the_risk_ratio_of_its_counts_and_the_log_rank_test():
    model, table = vestan.Model.challenge(), challenge_trial()
    events, size = (table.groupby("vaccine")["infected"].agg(how) for how in ("sum", "size"))
    ratio, error = events[1] / size[1] * size[0] / events[0], np.sqrt(sum(1 / events - 1 / size))
    found = estimates(model, table)
    expected = 1 - ratio * np.exp(-WALD * error)
    np.testing.assert_allclose(found.loc["naive", "ve_risk"], expected, atol=1e-4)
    last = table.groupby("subject").last()
    test = compare(*(last[c].to_numpy() for c in ("interval", "infected")), last["vaccine"] == 1)
    assert found.loc[("log-rank", "p_value"), "estimate"] == test.p


def simulated(subjects=400, **options):
    model = model_of("vax004", **{"prevalence": 0.3, **options})
    return model, vestan.simulate(model, subjects=subjects, seed=1).table


def test_a_short_window_is_scaled_up():
    model, table = simulated(recall=30)
    scaled = table.assign(days=180, contacts=6 * table["contacts"], subset=6 * table["subset"])
    found, expected = (
        estimates(model, table.assign(days=180)),
        estimates(model.replace(recall=None), scaled),
    )
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_the_intervals_between_two_tests_count_as_one():
    model, table = simulated(untested_visits=True)
    spans = table.groupby(["subject", (table["interval"] + 1) // 2], as_index=False)
    sums = dict.fromkeys(["days", "contacts", "subset"], "sum")
    merged = spans.agg(sums | dict.fromkeys(["subject", "vaccine", "infected"], "last")).dropna()
    merged["interval"] = merged.groupby("subject").cumcount() + 1
    expected = estimates(model.replace(untested_visits=False), merged)
    np.testing.assert_allclose(estimates(model, table), expected, rtol=1e-3)


def test_a_cohort_without_arms_has_only_its_risk():
    table = challenge_trial().query("vaccine == 0").assign(vaccine="none")
    found = estimates(vestan.Model.challenge(), table)["estimate"].to_dict()
    assert found == pytest.approx({("naive", "p0"): table["infected"].mean()}, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"types": ["a", "b"], "ve_by_type": True, "untested_visits": True, "missing_reports": True},
        {"types": ["a", "b"], "categories": "ranges", "protection": "both", "partner": "steady=a"},
        {"frailty": "beta", "immune": True, "protection": "all-or-none", "background": True},
        {"validation": True, "second_report": True, "rate_covariates": ["x"], "correlation": "ar1"},
        {"prevalence": {"A": "8/40", "C": "9/40"}, "double_infections": True, "frailty": "gamma"},
    ],
    ids=str,
)
def test_every_option_has_finite_comparators(options):
    model, table = simulated(**options)
    found = estimates(model, table)
    assert np.isfinite(found).all(axis=None) and {"naive", "cox"} == {k for k, _ in found.index}
    risks = found.loc["naive"].filter(like="p0", axis=0)["estimate"]
    assert len(risks) == len(model.types or model.strains or "1")
    assert risks.between(0.0056 / 5, 0.0056 * 5).all()
