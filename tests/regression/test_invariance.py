"""No answer depends on a unit, an origin, a reference level or the arms' labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import vestan
from vestan.engines.general.target import open_target
from vestan.estimands.derived import with_derived
from vestan.model.spec.parameters import kind_of
from vestan.model.study import prepare
from vestan.progress import SILENT

LINKS = {
    "logit": (special.logit, special.expit),
    "cloglog": (lambda p: np.log(-np.log1p(-p)), lambda x: -np.expm1(-np.exp(x))),
}
FORMULAS = [
    "age + site + smoker",
    "vaccine * age + vaccine * site",
    "age * site + vaccine * smoker",
    "age + I(age^2)",
    "vaccine * poly(age, 2)",
    "bs(age, df=4) + ns(load, df=2)",
    "vaccine * follow_up + load",
]
MODELS = [
    {"reports": "exact"},
    {"reports": "exact", "link": "cloglog", "frailty": "gamma"},
    {"reports": "exact", "by": "risk"},
    {"reports": "poisson", "independent": True},
]


def trial_table():
    rng, n = np.random.default_rng(0), 72
    subjects = pd.DataFrame(
        {
            "subject": range(n),
            "vaccine": (np.arange(n) % 3 > 0).astype(int),
            "site": rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2]),
            "risk": rng.choice(["high", "low"], n),
            "smoker": rng.integers(2, size=n),
            "age": rng.uniform(18, 60, n).round(1),
        }
    )
    table = subjects.merge(pd.DataFrame({"interval": [1, 2]}), how="cross")
    table = table.assign(days=rng.integers(150, 210, 2 * n), contacts=1 + rng.poisson(12, 2 * n))
    infected = (table["interval"] == 2) & (rng.random(2 * n) < 0.4)
    table = table.assign(infected=infected.astype(int), load=rng.normal(4, 1, 2 * n).round(2))
    return table.assign(titre=np.where(table["vaccine"], table["subject"] % 7, np.nan))


TABLE = trial_table()


def study_of(model, table, **reading):
    return prepare(model, vestan.read_trial(table, model=model, **reading))


def matching(values, source, target):
    """The values that give every row of `target` the risk and the rate that it has in `source`."""
    to_link, from_link = LINKS[source.model.link]

    def of_risk(study):
        own = [p for p in study.parameters if p.kind == "p0" or p.variable.startswith("theta_")]
        own = [p for p in own if p.variable != "theta_rate"]
        strata = np.eye(len(study.levels.strata))[study.stratum]
        return own, np.hstack([strata, study.vaccine, study.covariates])

    def of_rate(study):
        own = [p for p in study.parameters if p.kind == "mu" or p.variable == "theta_rate"]
        return own, np.column_stack([np.ones(len(study.days)), study.rate_covariates])

    found = dict(values)
    for part in (of_risk, of_rate) if source.has_rates else (of_risk,):
        (ours, x), (theirs, z) = part(source), part(target)
        theta = [(to_link if p.kind == "p0" else p.sampled)(values[p.name]) for p in ours]
        size = np.linalg.norm(z, axis=0)
        solved = np.linalg.lstsq(z / size, x @ theta, rcond=1e-14)[0] / size
        np.testing.assert_allclose(z @ solved, x @ theta, atol=1e-7)
        for p, each in zip(theirs, solved, strict=True):
            found[p.name] = (from_link if p.kind == "p0" else p.reported)(each)
    return found


def compared(first, second):
    """At matching points: the spread of the gap between the log posteriors, and the estimands."""
    with open_target(first, SILENT) as ours, open_target(second, SILENT) as theirs:
        start = {p.name: 0.1 if p.kind == "p0" else p.reported(0) for p in first.parameters}
        start |= {"mu": -2.7, "sigma2": 0.3, "frailty": 0.7}
        free = ours.layout.unconstrain(ours.layout.point(start))
        free = free + np.random.default_rng(1).uniform(-0.3, 0.3, (4, len(free)))
        values = ours.layout.values(ours.layout.constrain(free))
        matched = [matching(each, first, second) for each in values]
        densities = []
        for target, own in ((ours, values), (theirs, matched)):
            points = np.array([target.layout.point(each) for each in own])
            with target.integrated(target.grids(points, 4)).evaluator() as evaluator:
                densities.append(evaluator.log_densities(target.layout.unconstrain(points)))
    assert np.ptp(densities[0]) > 0.1
    a, b = (
        {k: v for k, v in with_derived(study, own[0]).items() if kind_of(k) in ESTIMANDS}
        for study, own in ((first, values), (second, matched))
    )
    assert a and a.keys() == b.keys()
    return np.ptp(densities[0] - densities[1]), a, b


ESTIMANDS = ("ve_risk", "mean_rate")


def model_of(formula, options):
    return vestan.Model.vax004(prevalence=0.3, subset=False, formula=formula, **options)


@settings(max_examples=14)
@given(
    st.sampled_from([*FORMULAS, "age + titre"]),
    st.sampled_from(MODELS),
    st.floats(-2000, 2000),
    st.sampled_from([-3, 1e-4, 0.1, 12, 1e6]),
    st.permutations(["a", "b", "c"]),
)
def test_a_unit_an_origin_and_a_reference_level_change_nothing(
    formula, options, shift, scale, sites
):
    model = model_of(formula, options)
    numbers = ["age", "load", "smoker", "titre"]
    moved = TABLE.assign(**((TABLE[numbers] + round(shift)) * scale))
    order = {"site": sites, "risk": ["high", "low"]}
    gap, a, b = compared(study_of(model, TABLE), study_of(model, moved, order=order))
    assert gap < 1e-4
    assert b == pytest.approx(a, abs=1e-6)


@settings(max_examples=10)
@given(st.sampled_from(FORMULAS), st.sampled_from(MODELS))
def test_swapping_the_arms_mirrors_everything(formula, options):
    model = model_of(formula, options)
    swapped = TABLE.assign(vaccine=1 - TABLE["vaccine"])
    gap, a, b = compared(study_of(model, TABLE), study_of(model, swapped))
    assert gap < 1e-4
    mirrored = {k: 1 - 1 / (1 - v) if kind_of(k) == "ve_risk" else v for k, v in a.items()}
    assert b == pytest.approx(mirrored, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "changed", "reading"),
    [
        (
            {"as_published": True, "p0_range": (0, 1)},
            TABLE.assign(vaccine=1 - TABLE["vaccine"]),
            {},
        ),
        ({"priors": {"or_site": "normal(0, 2)"}}, TABLE, {"order": {"site": ["c", "a", "b"]}}),
    ],
    ids=["a prior on the control's risk", "independent contrasts"],
)
def test_a_prior_that_leans_is_caught(options, changed, reading):
    model = model_of("site", {"reports": "exact", **options})
    assert compared(study_of(model, TABLE), study_of(model, changed, **reading))[0] > 1e-2
