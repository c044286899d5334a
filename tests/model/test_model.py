import re

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import TINY, model_of, simulated_study
from vestan.engines.cmdstan.sources import GENERAL, without_comments
from vestan.estimands.derived import with_derived
from vestan.model.simulation.cohort import typical
from vestan.model.simulation.simulation import simulate_table
from vestan.model.spec.kinds import KINDS
from vestan.model.spec.parameters import parameters_of
from vestan.model.spec.published import Cohort
from vestan.model.study import prepare


def test_printing_shows_the_resolved_priors():
    text = " ".join(str(vestan.Model.vax004(prevalence=0.06, p0_range=(0.001, 0.5))).split())
    for words in (
        "prevalence 0.06",
        "p0 Uniform(0.001, 0.5)",
        "log(1 - ve) Normal(0, sd 2)",
        "phi Jeffreys on [0.01, 1000]",
        "sigma2 Jeffreys on [0.001, 100]",
        "alpha joint Jeffreys on [0.005, 1000]",
    ):
        assert words in text
    assert "phi" not in str(vestan.Model.vax003())


@pytest.mark.parametrize(
    ("preset", "options", "names"),
    [
        (
            "vax004",
            {},
            "p0 ve or_condom phi mu sigma2 rho alpha beta gamma rate_ratio_vaccine[vaccine]",
        ),
        ("vax004", {"as_published": True}, "p0 ve or_condom phi mu sigma2 rho alpha beta gamma"),
        ("vax004", {"reports": "exact", "subset": False}, "p0 ve"),
        (
            "vax004",
            {"rate": "gamma", "outcome": False, "subset": False},
            "phi rate_shape rate_scale rho",
        ),
        (
            "vax003_subtype",
            {"as_published": True},
            "p0[E] p0[B] ve[E] ve[B] or_incarceration rate_shape[0] rate_shape[1] rate_scale[0] "
            "rate_scale[1] rho alpha[0] alpha[1] beta[0] beta[1] gamma",
        ),
    ],
)
def test_parameter_names(preset, options, names):
    model = model_of(preset, **options)
    assert [p.name for p in parameters_of(model, typical(model).regression)] == names.split()


def test_the_table_of_parameters_is_in_the_order_of_the_stan_program():
    block = without_comments(GENERAL.read_text()).split("\nparameters {")[1].split("}")[0]
    declared = [name.removesuffix("_free") for name in re.findall(r"(\w+);", block)]
    of_risk = dict.fromkeys(("theta_vaccine", "theta_subset", "theta_covariate"), "theta")
    ours = dict.fromkeys(of_risk.get(row.stan, row.stan) or kind for kind, row in KINDS.items())
    assert declared == [*ours, "rate_latent", "share_latent"]


def test_a_factor_keeps_the_order_that_the_data_give_it():
    sites = pd.Categorical(["urban", "rural"] * 3 + ["urban"], ["urban", "rural"])
    model = model_of("vax004", covariates=["site"], reports="exact")
    study = prepare(model, vestan.check(model, TINY.assign(site=sites)))
    assert study.parameters[-1].name == "or_site[rural]"


def test_a_cohort_without_arms_has_no_efficacy():
    trial = vestan.read_trial(TINY.drop(columns="vaccine"), constants={"vaccine": "none"})
    study = prepare(model_of("vax004", reports="exact", protection="both"), trial)
    assert list(with_derived(study, {"p0": 0.1, "or_condom": 1})) == ["p0", "or_condom"]


@pytest.mark.parametrize("frailty", ["gamma", "beta"])
def test_ve_risk_is_the_effect_on_a_first_contact_in_a_large_simulation(frailty):
    model = vestan.Model.challenge(frailty=frailty, protection="both")
    spread = {"frailty": 3} if frailty == "gamma" else {"p0_icc": 0.5}
    values = {"p0": 0.4, "ve": 0.7, "protected": 0.2, **spread}
    cohort = Cohort(200_000, 0.5, dropout=0, intervals=1)
    table = simulate_table(model, cohort, values, np.random.default_rng(1))
    control, vaccine = table.groupby("vaccine")["infected"].mean()
    derived = with_derived(prepare(model, vestan.simulate(model, seed=1)), values)
    assert derived["ve_risk"] == pytest.approx(1 - vaccine / control, abs=0.015)


def test_derived_quantities():
    study, _ = simulated_study("vax003_subtype", 30, as_published=True)
    values = {p.name: 0.5 for p in study.parameters} | {"or_incarceration": 1}
    values |= {"p0[B]": 0.2, "ve[E]": 0.75, "beta[1]": 1.5}
    derived = with_derived(study, values | {"rate_scale[1]": 3.0})
    assert derived["ve_risk[E]"] == pytest.approx(1 - 0.2 / 0.5)  # odds of 1 become 1/4
    assert (derived["p0_ratio"], derived["mean_rate[1]"], derived["mean_share[1]"]) == (
        2.5,
        1.5,
        0.25,
    )
    lognormal, _ = simulated_study("vax004", 30, as_published=True)
    derived = with_derived(lognormal, {p.name: 0.5 for p in lognormal.parameters})
    assert derived["mean_rate"] == pytest.approx(np.exp(0.75))


@pytest.mark.parametrize(
    ("preset", "options", "message"),
    [
        ("vax004", {"prevalance": 0.1}, "Unknown option 'prevalance'.*prevalence"),
        ("vax004", {"prevalence": 6}, "above 0 and at most 1"),
        ("vax004", {"prevalence": float("nan")}, "above 0 and at most 1"),
        ("vax004", {"prevalence": {"A": 0.1, "U": 0.1}}, "U means untypeable"),
        ("vax003_subtype", {"prevalence": 0.3}, "per subtype"),
        ("vax003_subtype", {"prevalence": {"E": 0.3}}, "needs 2 to 8 different names"),
        ("vax003_subtype", {"prevalence": {"E": 0.75, "B": 0.5}}, "more than 1"),
        ("vax004", {"reports": "true"}, "overdispersed, poisson, exact"),
        ("vax004", {"p0_range": (0.1, 0.01)}, "LOW < HIGH"),
        ("vax003", {"subset": False}, "unless with --no-outcome"),
        ("vax004", {"reports": "exact", "outcome": False}, "nothing left to fit"),
        ("vax004", {"double_infections": True}, "which has no subtypes"),
        ("vax004", {"frailty": "normal"}, "gamma, beta, or a variance"),
        ("vax004", {"frailty": 2, "outcome": False}, "--frailty cannot be used with --no-outcome"),
        ("vax004", {"frailty": "beta", "link": "log"}, "--link cannot be used with --frailty beta"),
        ("vax003_subtype", {"frailty": "beta"}, "one p0. Use --frailty gamma"),
        ("vax004", {"protection": "all-or-none", "waning": "trend"}, "no leaky efficacy"),
        ("vax004", {"partner": "steady=a"}, "a type that --types does not name"),
        ("challenge", {"partner": "steady"}, "every partner is infectious"),
        ("challenge", {"background": True}, "unless with --dose"),
        ("vax004", {"types": list("abcde")}, "2 to 4 different names"),
        ("vax004", {"ve_by_type": True}, "add --types"),
        ("vax004", {"types": ["a", "b"], "correlation": "ar1"}, "--correlation .* --types"),
        ("vax004", {"recall": 7, "reports": "exact"}, "--recall .* --reports exact"),
        ("vax004", {"validation": True, "report_factor": 0.8}, "which estimates it"),
        ("vax004", {"validation": True, "categories": "ranges"}, "--validation .* ranges"),
        ("vax003", {"rate_covariates": ["incarcerated"]}, "already differs by incarcerated"),
    ],
)
def test_bad_options(preset, options, message):
    with pytest.raises(vestan.InputError, match=message):
        model_of(preset, **options)
