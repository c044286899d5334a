"""Formulas: their names, their shorthand, their priors, and what is refused."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.regression.test_invariance import TABLE, study_of
from vestan.model.regression.regression import restored
from vestan.model.study import prepare

ARMS = TABLE.assign(vaccine=np.array(["control", "A", "B"])[TABLE["subject"] % 3])


def model_of(**options):
    return vestan.Model.vax004(**{"prevalence": 0.3, "subset": False, "reports": "exact"} | options)


def effects(table=TABLE, **options):
    return [p.name for p in study_of(model_of(**options), table).parameters if p.is_effect]


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("age", "ve or_age"),
        ("~ vaccine", "ve"),
        ("infected ~ 1", "ve"),
        ("vaccine * risk", "ve or_vaccine:risk[high] or_risk[high]"),
        ("factor(smoker) + C(site)", "ve or_smoker[1] or_site[b] or_site[c]"),
        ("age + I(age^2) + log10(load)", "ve or_age or_I(age^2) or_log10(load)"),
        ("(age + smoker)^2", "ve or_age or_smoker or_age:smoker"),
        ("risk / age", "ve or_risk[high] or_risk:age[low] or_risk:age[high]"),
        ("vaccine:follow_up + titre", "ve or_titre or_vaccine:follow_up"),
        ("I(site == 'b') + I(age > 30)", "ve or_I(site=='b') or_I(age>30)"),
        ("bs(age, df=4)", "ve " + " ".join(f"or_bs(age,df=4)[{k}]" for k in range(1, 5))),
        (
            "ns(age, knots=c(30, 45))",
            "ve " + " ".join(f"or_ns(age,knots=c(30,45))[{k}]" for k in "123"),
        ),
    ],
)
def test_a_coefficient_is_named_after_its_term(formula, names):
    assert [name.replace(" ", "") for name in effects(formula=formula)] == names.split()


def test_names_that_r_allows():
    table = TABLE.rename(columns={"age": "age.years", "load": "viral load", "site": "class"})
    found = effects(table, formula="log(age.years) + log(`viral load`) + class")
    assert found == ["ve", "or_log(age.years)", "or_log(viral load)", "or_class[b]", "or_class[c]"]


def test_each_vaccine_and_strain_has_its_own_interaction():
    table = ARMS.assign(subtype=np.where(ARMS["infected"], "E", ""))
    found = effects(table, formula="vaccine * smoker", prevalence={"E": 0.2, "B": 0.1})
    assert found[:4] == ["ve[E,A]", "ve[E,B]", "or_vaccine:smoker[E,A]", "or_vaccine:smoker[E,B]"]
    assert found[-1] == "or_smoker" and len(found) == 9


@pytest.mark.parametrize(
    ("shorthand", "formula"),
    [
        ({"covariates": ["age", "factor(smoker)"]}, {"formula": "age + factor(smoker)"}),
        ({"waning": "trend"}, {"formula": "vaccine + vaccine:follow_up"}),
        ({"rate_covariates": ["load"]}, {"rate_formula": "vaccine + load"}),
    ],
)
def test_the_flags_are_shorthand_for_terms(shorthand, formula):
    a, b = (study_of(model_of(reports="poisson", **each), TABLE) for each in (shorthand, formula))
    for name in ("vaccine", "covariates", "rate_covariates"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_array_equal(a.basis.matrix, b.basis.matrix)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, "vaccine[vaccine]"),
        ({"by": "risk", "waning": "trend"}, "vaccine[vaccine] risk[high]"),
        ({"formula": "vaccine * age + load"}, "vaccine[vaccine] age vaccine:age[vaccine]"),
        ({"formula": "smoker", "behaviour_by": "vaccine"}, "smoker"),
        ({"formula": "age", "rate_formula": "1"}, ""),
        ({"formula": "age", "as_published": True}, ""),
        ({"as_published": True, "rate_formula": "follow_up"}, "follow_up"),
    ],
)
def test_rates_follow_the_arm_and_the_subjects_own_covariates(options, names):
    found = [name for name in effects(reports="poisson", **options) if name.startswith("rate_")]
    assert sorted(found) == sorted(f"rate_ratio_{name}" for name in names.split())


def prior_covariance(**options):
    study = study_of(model_of(**options), TABLE)
    root = study.basis.matrix * [p.prior.second for p in study.parameters if p.is_effect]
    names = [p.name for p in study.parameters if p.is_effect]
    return pd.DataFrame(root @ root.T, names, names)


def test_the_default_priors():
    found, subjects = prior_covariance(formula="age + smoker + site"), TABLE.iloc[::2]
    expected = np.diag([4, 4 / (2 * subjects["age"].std(ddof=0)) ** 2, 4, 4, 4])
    expected[3, 4] = expected[4, 3] = 2  # so that b against c has a variance of 4 too
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_users_prior_is_on_the_coefficient_as_reported():
    priors = {"ve": "normal(0, 0.5)", "or_age": "normal(0, 0.01)", "or_site[c]": "normal(0, 3)"}
    found = prior_covariance(formula="vaccine * age + site", priors=priors)
    shown = ["ve", "or_age", "or_site[b]", "or_site[c]"]
    np.testing.assert_allclose(found.loc[shown, shown], np.diag([0.25, 1e-4, 4, 9]), atol=1e-12)


def test_a_ratio_that_would_overflow_is_reported_as_its_logarithm():
    assert effects(TABLE.assign(age=TABLE["age"] * 1e-9), formula="age") == ["ve", "log_or_age"]


def test_the_saved_regression_gives_new_rows_the_same_columns():
    model = model_of(formula="vaccine * poly(age, 2) + bs(load, df=4) + scale(titre) + site")
    study = study_of(model, TABLE)
    again = restored(json.loads(json.dumps(dataclasses.asdict(study.regression))))
    few = prepare(model, vestan.check(model, TABLE.iloc[:8]), again)
    np.testing.assert_allclose(few.vaccine, study.vaccine[:8], atol=1e-12)
    np.testing.assert_allclose(few.covariates, study.covariates[:8], atol=1e-12)
    with pytest.raises(vestan.InputError, match=r"site is 'z' .* never saw\. It has: a, b, c"):
        prepare(model, vestan.check(model, TABLE.assign(site="z")), again)


@pytest.mark.parametrize(
    "text",
    [
        "open('{file}', 'w')",
        "I(open('{file}', 'w'))",
        "log(__import__('os').mkdir('{file}'))",
        "{{open('{file}', 'w')}}",
        "np.savetxt('{file}', age)",
        "bs(age, df=open('{file}', 'w'))",
        "I([open('{file}', 'w') for x in age])",
        "I(age.tofile('{file}'))",
        "I((lambda: open('{file}', 'w'))())",
    ],
)
def test_a_formula_is_never_run(tmp_path, text):
    file = tmp_path / "written"
    text = text.format(file=file)
    with pytest.raises(vestan.InputError, match="--formula"):
        model_of(formula=text)
    saved = dataclasses.asdict(study_of(model_of(formula="age"), TABLE).regression)
    saved["risk"]["variables"][text] = saved["risk"]["variables"].pop("age")
    with pytest.raises(vestan.InputError):
        restored(saved)
    assert not file.exists()


CHANGED = TABLE.assign(
    one=1,
    word="x",
    months=12 * TABLE["age"] + 6,
    dosed=TABLE["vaccine"],
    gap=TABLE["age"].mask(TABLE["subject"] == 4),
    region=np.where(TABLE["site"] == "a", "north", "south"),
    cell=TABLE["site"].mask(TABLE["vaccine"] == 0, TABLE["site"].replace("c", "a")),
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "one"}, "one is constant"),
        ({"formula": "word"}, "word is constant: it is 'x'"),
        ({"formula": "I(site == 'z')"}, "is constant"),
        ({"formula": "age + months"}, "months is collinear with age,"),
        ({"covariates": ["dosed"]}, "dosed is collinear with vaccine,"),
        ({"formula": "site + region"}, r"region\[south\] is collinear with site\[b\], site\[c\]"),
        ({"formula": "region", "by": "site"}, "collinear with the strata"),
        ({"formula": "vaccine * cell"}, r"vaccine:cell\[c\] is collinear .* each combination"),
        ({"rate_formula": "age + months", "reports": "poisson"}, "months is collinear with age"),
        ({"formula": "height"}, "column height: is missing"),
        ({"formula": "gap"}, "gap: must not be missing"),
        ({"formula": "log(smoker)"}, r"log\(smoker\) is not a finite number .* smoker is 0"),
        ({"formula": "log(site)"}, r"log\(site\) cannot be computed: it needs numbers"),
        ({"formula": "factor(load)"}, "load.* limit is 50"),
        ({"formula": "spline(age)"}, r"spline\(\) is not a call .* bs, ns"),
        ({"formula": "bs(age, size=3)"}, "wrong arguments"),
        ({"formula": "bs(age, df=1e9)"}, "from 1 to 20"),
        ({"formula": "age +"}, "cannot be read"),
        ({"formula": "0 + age"}, "cannot be removed"),
        ({"formula": "y ~ age"}, "right-hand side"),
        ({"formula": "(age | site)"}, r"Write \(1 \| site\) or"),
        ({"formula": "(1 | site/age)"}, "one column after a single bar"),
        ({"formula": "age * (1 | site)"}, "A group term is added in brackets"),
        ({"formula": "site + (1 | site)"}, "cannot also be a stratum or a covariate"),
        ({"formula": "(1 | subject)"}, "--frailty gamma"),
        ({"rate_formula": "(1 | site)", "reports": "poisson"}, "for the risk alone"),
        ({"formula": "log(mi(age))"}, "must come outermost"),
        ({"formula": "mi(age) + vaccine:age"}, "write it that way wherever"),
        ({"rate_formula": "mi(age)", "reports": "poisson"}, "for the risk alone"),
        ({"formula": "contacts"}, "contacts is already in the model"),
        ({"formula": "I(vaccine * age)"}, "hides the arm"),
        ({"formula": "vaccine * risk", "by": "risk"}, "both a stratum and a covariate"),
        ({"formula": "vaccine * age", "protection": "all-or-none"}, "--protection both"),
        (
            {"formula": "site", "priors": {"or_site[z]": "normal(0, 1)"}},
            r"or_site\[z\].*or_site\[b\]",
        ),
        ({"formula": "site", "priors": {"or_age": "normal(0, 1)"}}, "or_age.* has: .*or_site"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(vestan.InputError, match=message):
        study_of(model_of(**options), CHANGED)
