"""The check that a number in mi() is normal, on cohorts that are simulated here."""

import dataclasses
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import vestan
from tests.assumptions.known import doubted, judged
from vestan.assumptions import catalogue, markers, verdicts
from vestan.model.study import prepare

MODEL = vestan.Model.vax004(
    prevalence=1, reports="exact", subset=False, link="cloglog", formula="vaccine:mi(titre)"
)
HAZARD, RATIO, SLOPE = 0.08, 0.5, -1.5  # a contact's, the vaccine's, and per standard deviation
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: (rng.lognormal(0, 0.8, n) - 1.377) / 1.304,
    "bimodal": lambda rng, n: (rng.normal(size=n) + rng.choice([-2, 2], n)) / np.sqrt(5),
}


def cohort(shape="normal", design="case-cohort", limits=None, n=1500, seed=0, mean=5.0):
    """The titre has a standard deviation of 1. A fifth of the vaccinees are infected."""
    rng = np.random.default_rng(seed)
    vaccine, contacts, score = np.arange(n) % 2, 1 + np.arange(n) % 7, SHAPES[shape](rng, n)
    hazard = HAZARD * contacts * (RATIO * np.exp(SLOPE * score)) ** vaccine
    infected, chance = rng.exponential(size=n) < hazard, rng.random(n)
    measured = infected | (chance < 0.15)
    if design == "case-control":  # some of the cases, and controls who were as exposed
        measured = chance < np.where(infected, 0.7, contacts / 25)
    titre = pd.Series(mean + score).round(4)
    low, high = limits or (-np.inf, np.inf)
    cells = titre.astype(str).mask(titre < low, f"<{low}").mask(titre > high, f">{high}")
    columns = {"vaccine": vaccine, "contacts": contacts, "infected": infected.astype(int)}
    table = pd.DataFrame(columns).assign(subject=range(n), interval=1, days=100)
    return table.assign(titre=cells.where(measured & (vaccine > 0), ""))


def at_the_truth(table, mean=5.0):
    study = prepare(MODEL, vestan.check(MODEL, table))
    origin = study.regression.markers[0].variable.origin[0]
    values = {"p0": -np.expm1(-HAZARD), "ve": 1 - RATIO * np.exp(SLOPE * (origin - mean))}
    values |= {"or_vaccine:mi(titre)": np.exp(SLOPE), "mi_mean_titre": mean, "mi_sd_titre": 1.0}
    return study, values


def p_value(study, values, seed):
    found = list(markers.scores(study, values, np.random.default_rng(seed)))
    return 2 * len(found) * special.ndtr(-max(abs(score.z) for score in found))


def test_a_value_is_set_against_its_distribution_given_the_outcome():
    study, values = at_the_truth(cohort(n=200))
    low = study.markers[:, 0, 0]
    measured = np.flatnonzero(np.isfinite(low))
    seen, chances = markers.posteriors(study, values, 0, measured, np.random.default_rng(0))
    np.testing.assert_allclose(seen, low[measured] - 5)

    def density(score, row):
        escape = np.exp(-HAZARD * study.contacts[row] * RATIO * np.exp(SLOPE * score))
        return stats.norm.pdf(score) * (1 - escape if study.outcome[row] else escape)

    for row, own in list(zip(measured, chances.T, strict=True))[:12]:
        expected = density(markers.GRID, row) * 0.1 / integrate.quad(density, -9, 9, (row,))[0]
        np.testing.assert_allclose(own, expected, atol=0.01 * expected.max())


@pytest.mark.parametrize(
    ("design", "limits"), [("case-cohort", None), ("case-control", (3.5, 6.5))]
)
@pytest.mark.one_in(2)
def test_a_sample_that_is_tilted_by_design_raises_no_alarm(design, limits):
    study, values = at_the_truth(cohort("normal", design, limits, n=12_000))
    low, high = study.markers[:, 0, :2].T
    assert stats.kstest(low[low == high] - 5, "norm").pvalue < 1e-3
    assert p_value(study, values, 0) > 0.01


@pytest.mark.parametrize(
    ("shape", "mean", "finding", "advised"),
    [
        ("log-normal", 1.06, "titre is skewed", "mi(log10(titre))"),
        ("log-normal", 0.0, "titre is skewed", "mi(factor(titre > "),
        ("bimodal", 5.0, "two peaks", "mi(factor(titre > "),
    ],
)
@pytest.mark.one_in(3)
def test_another_shape_is_found_and_the_advice_can_be_followed(shape, mean, finding, advised):
    table = cohort(shape, mean=mean)
    found = judged(*at_the_truth(table, mean))
    advice = found[catalogue.NORMAL.name].advice
    assert catalogue.NORMAL.name in doubted(found) and finding in advice and advised in advice
    assert mean > 0 or "log10" not in advice
    for option in re.split("Try |, or ", advice.removesuffix("."))[1:]:
        model = MODEL.replace(formula=shlex.split(option)[1])
        (marker,) = prepare(model, vestan.check(model, table)).regression.markers
        assert marker.is_number == ("log10" in option)
    if shape == "bimodal":
        assert float(re.search(r"> ([\d.]+)", advice)[1]) == pytest.approx(mean, abs=0.3)


@pytest.mark.ci
def test_the_advice_replaces_a_covariate_in_mi():
    table, model = cohort("log-normal", mean=1.06), MODEL.replace(formula=None)
    model = model.replace(covariates=["mi(titre)"])
    study, values = at_the_truth(table, 1.06)
    values["or_mi(titre)"] = values["or_vaccine:mi(titre)"]
    advice = judged(prepare(model, study.trial), values)[catalogue.NORMAL.name].advice
    assert "--formula 'mi(log10(titre))' without --covariate 'mi(titre)'" in advice


@pytest.mark.slow
@pytest.mark.parametrize(("design", "limits"), [("case-cohort", None), ("case-control", (4.2, 7))])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_level_and_the_power(monkeypatch, shape, design, limits):
    """At the level that the check has as one of six. Run with -s to see the rates."""
    monkeypatch.setattr(markers, "_remedies", lambda *_: ())
    level, count = verdicts.FALSE_ALARMS / 6, 200 if shape == "normal" else 25
    (study, values), alarms = at_the_truth(cohort(shape, design, limits)), 0
    for seed in range(count):  # to read each table would take far longer
        table, states = cohort(shape, design, limits, seed=seed), study.markers.copy()
        titre = pd.to_numeric(table["titre"].str.lstrip("<>"))
        for end, sign, beyond in ((0, "<", -np.inf), (1, ">", np.inf)):
            states[:, 0, end] = titre.mask(table["titre"].str.startswith(sign)).fillna(beyond)
        own = dataclasses.replace(study, markers=states, outcome=table["infected"].to_numpy())
        alarms += p_value(own, values, seed + count) < level
    print(f"{shape}, {design}, limits {limits}: {alarms} of {count}")
    if shape == "normal":
        assert alarms <= stats.binom.ppf(0.995, count, level)
    else:
        assert alarms >= verdicts.POWER * count
