"""Simulated sites, event times, markers and doses, against closed forms and a GLM."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import vestan
from tests.reporting.made_up import made_up, simulated
from tests.support import model_of

ONE_CHALLENGE = {"intervals": 1}
CONSTANT_RATE = {"mu": np.log(0.2), "sigma2": 1e-10}


def assert_count(observed, chances):
    chances = np.broadcast_to(chances, observed.shape)
    assert abs(observed.sum() - chances.sum()) < 4 * np.sqrt((chances * (1 - chances)).sum())


def assert_logistic(table, columns, truth, offset=None):
    design = np.column_stack([np.ones(len(table)), *columns])
    fit = sm.GLM(table["infected"], design, sm.families.Binomial(), offset=offset).fit()
    assert (np.abs(fit.params - truth) < 4 * fit.bse).all() and fit.bse.max() < 0.15


def test_sites_differ_in_size_and_their_effects_follow_their_distribution():
    model = model_of("challenge", formula="(1 + vaccine | site)")
    given = {"sd_site": 0.8, "sd_vaccine:site": 0.4, "cor_site": -0.6, "r_site[7]": 1.5}
    table, values = simulated(model, 10_000, given, sites=500, **ONE_CHALLENGE)
    sizes = table["site"].value_counts()
    assert len(sizes) == 500 and sizes.quantile(0.9) > 4 * sizes.quantile(0.1)
    sites = table.groupby("site")[["r_site", "r_vaccine:site"]].first()
    assert sites.loc[7, "r_site"] == 1.5 and sites.loc[9, "r_site"] == values["r_site[9]"]
    assert sites.std().tolist() == pytest.approx([0.8, 0.4], rel=4 / np.sqrt(1000))
    assert sites.corr().iloc[0, 1] == pytest.approx(-0.6, abs=4 * 0.64 / np.sqrt(500))
    arm = table["vaccine"]
    columns = [arm, table["r_site"], (arm - 0.5) * table["r_vaccine:site"]]
    assert_logistic(table, columns, [special.logit(0.25), np.log(0.5), 1, 1])


def test_each_seed_has_its_own_sites_and_the_file_keeps_their_truth(run, tmp_path):
    found = []
    for seed in (1, 2):
        words = ["--formula", "(1 | centre)", "--sites", 12, "--subjects", 40, "--seed", seed]
        run("simulate", *words, "--out", tmp_path / "t.csv")
        found.append(pd.read_csv(tmp_path / "t.csv").groupby("centre")["r_centre"].first())
    assert len(found[0]) == 12 and (found[0] != found[1]).all()


@pytest.mark.parametrize("reports", ["overdispersed", "exact"])
def test_the_day_of_an_event_is_geometric_and_reports_stop_there(reports):
    options = {"types": ["a", "b"], "subset": False, "background": True, "prevalence": 0.1}
    model = model_of("vax004", timing="event", reports=reports, **options)
    truth = CONSTANT_RATE | {"p0[a]": 0.1, "p0[b]": 0.3, "ve": 0, "background": 1.0}
    table = simulated(model, 3000, truth, intervals=2, dropout=0)[0]
    hazard = 0.2 * 0.1 * (0.1 + 0.3) + 1 / 365.25
    ends = table.groupby("subject").agg(day=("days", "sum"), infected=("infected", "max"))
    for day in (1, 10, 60, 150, 270):
        assert_count((ends["day"] <= day) & (ends["infected"] == 1), -np.expm1(-hazard * day))
    last = table[table["infected"] == 1]
    for name, p in (("a", 0.01), ("b", 0.03)):
        # Before that day, no contact infected. On it, one did with the type's share of the hazard.
        true = 0.2 * (1 - p) * last["days"] + 0.2 * p / -np.expm1(-hazard)
        mean = true if reports == "exact" else 0.2 * last["days"]
        variance = mean + (0 if reports == "exact" else mean**2 / 1.66)
        residual = (last[f"contacts_{name}"] - mean) / np.sqrt(variance)
        assert abs(residual.mean()) < 4 / np.sqrt(len(last))
        assert residual.var() == pytest.approx(1, abs=0.15)


def test_an_event_has_only_the_strains_that_came_on_its_day():
    model = model_of("vax004", timing="event", subset=False, prevalence={"A": 0.6, "B": 0.4})
    table = simulated(model, 2000, CONSTANT_RATE | {"p0": 0.8, "ve": 0, "untyped": 1e-9})[0]
    a, b = 0.6 * 0.8, 0.4 * 0.8
    neither = np.exp(-0.2 * (a + b - a * b))
    subtype = table.loc[table["infected"] == 1, "subtype"]
    for name, other in (("A", b), ("B", a)):
        assert_count(subtype == name, (np.exp(-0.2 * other) - neither) / (1 - neither))


@pytest.mark.parametrize("options", [{"timing": "event"}, {"reports": "exact"}], ids=str)
def test_from_day_changes_nothing(options):
    model, how = model_of("vax004", **options), {"subjects": 200, "parameters": {"p0": 0.05}}
    tables = [vestan.simulate(model.replace(from_day=d), seed=1, **how).table for d in (None, 200)]
    pd.testing.assert_frame_equal(*tables)


def test_markers_follow_their_parameters_and_act_on_the_risk():
    model = model_of("challenge", formula="age + mi(factor(gene)) + vaccine:mi(log10(titre))")
    truth = {
        "mi_log_odds_gene[b]": 1,
        "mi_mean_log10(titre)": 3,
        "mi_sd_log10(titre)": 0.8,
        "mi_slope_log10(titre)[age]": 0.3,
        "or_mi(gene)[c]": 2,
        "or_vaccine:mi(log10(titre))": 0.4,
    }
    table = simulated(model, 12_000, truth, subcohort=0.15, **ONE_CHALLENGE)[0]
    assert_count(table["true_gene"] == "b", np.e / (2 + np.e))
    titre, arm = np.log10(table["true_titre"]), table["vaccine"]
    assert titre.isna().equals(arm == 0)
    residual = (titre - 3 - 0.3 * (table["age"] - 3)).dropna()
    assert stats.kstest(residual, stats.norm(0, 0.8).cdf).pvalue > 1e-3
    columns = [arm, (titre - 3).fillna(0), table["true_gene"] == "c"]
    assert_logistic(table, columns, np.log([1 / 3, 0.5, 0.4, 2]))
    measured, infected = table["gene"].notna(), table["infected"] == 1
    assert measured[infected].all() and table["titre"].notna().equals(measured & (arm == 1))
    assert_count(measured[~infected], 0.15)


def test_a_titre_below_the_limit_is_written_as_a_laboratory_would(run, tmp_path):
    words = ["--formula", "vaccine:mi(log10(titre))", "--prevalence", 0.06]
    how = ["--subjects", 900, "--subcohort", 1, "--limit", 40, "--seed", 1]
    run("simulate", *words, *how, "--out", tmp_path / "t.csv")
    titre = pd.read_csv(tmp_path / "t.csv").drop_duplicates("subject")["titre"].dropna()
    assert_count(titre == "<40", stats.norm(2, 0.5).cdf(np.log10(40)))
    assert titre[titre != "<40"].astype(float).min() > 40
    assert run("check", tmp_path / "t.csv", *words).exit_code == 0


@pytest.mark.parametrize(
    ("options", "truth", "risk"),
    [
        ({}, {"p0": 0.02}, lambda d, arm: 1 - 0.98 ** (d * 0.5**arm)),
        ({"as_published": True}, {"id50": 30}, lambda d, arm: 1 - 0.5 ** (d / 30 * 0.5**arm)),
        (
            {"frailty": "gamma"},
            {"id50": 30, "frailty": 4},
            lambda d, arm: 1 - (1 + d / 30 * 0.5**arm * (2**4 - 1)) ** -0.25,
        ),
        (
            {"protection": "all-or-none", "background": True},
            {"dose_hazard": 0.03, "ve": 0.4, "background": 0.1},
            lambda d, arm: 0.6**arm * -np.expm1(-0.03 * d - 0.1),
        ),
    ],
)
def test_doses_infect_as_the_closed_forms_say(options, truth, risk):
    model = model_of("challenge", dose="cfu", **options)
    table = simulated(model, 8000, truth, doses=(0, 3, 30, 100), **ONE_CHALLENGE)[0]
    for (dose, arm), group in table.groupby(["cfu", "vaccine"]):
        assert len(group) == 1000
        if risk(dose, arm):
            assert_count(group["infected"], risk(dose, arm))
        else:
            assert not group["infected"].any()


def test_doses_can_rise_between_challenges():
    model = model_of("challenge", dose="dose")
    how = {"doses": [1, 10, 1e4], "escalate": 2, "parameters": {"p0": 1e-9}}
    table = vestan.simulate(model, subjects=4, seed=1, **how).table
    assert table["dose"].tolist() == [1, 1, 10, 10, 1e4, 1e4] * 4


@pytest.mark.parametrize(
    ("options", "how", "message"),
    [
        ({}, {"sites": 5}, "--sites needs a group term"),
        ({}, {"subcohort": 0.1}, r"--subcohort needs a column in mi\(\)"),
        ({}, {"doses": [1]}, "--doses needs --model challenge --dose"),
        ({"formula": "(1 | site)"}, {"sites": 30}, "40 subjects are too few for 30 sites"),
        ({"formula": "mi(x)"}, {"subcohort": 15}, "a proportion above 0"),
        ({"formula": "mi(factor(x))"}, {"limit": 1}, "--limit needs a number"),
        ({"dose": "d"}, {"doses": [1, -1]}, "0 or more"),
        ({"dose": "d"}, {"doses": [0]}, "at least one must be above 0"),
        ({"dose": "d"}, {"parameters": {"id50": 0}}, "id50 is 0; it must be positive"),
        ({"dose": "d"}, {"parameters": {"id50[vaccine]": 9}}, "ve for the vaccine"),
        ({"dose": "d", "immune": True}, {"parameters": {"immune": 0.6}}, "no dose infects half"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(options, how, message):
    with pytest.raises(vestan.InputError, match=message):
        vestan.simulate(model_of("challenge", **options), **how)


def test_a_record_can_be_made_up_with_every_feature():
    formula = "age + vaccine:mi(log10(titre)) + (1 + vaccine | site)"
    record = made_up(formula=formula, timing="event", from_day=100, cohort={"limit": 30})
    assert {"r_site[10]", "mi_sd_log10(titre)"} <= set(record.summary.index)
    assert "dose_hazard" in made_up("challenge", dose="dose", frailty="gamma").summary.index
