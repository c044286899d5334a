"""Simulated trials with event times, sites, markers and doses, and their checks at the truth."""

import dataclasses

import numpy as np

from vestan import Model
from vestan.assumptions import verdicts
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import typical
from vestan.model.spec import published
from vestan.model.study import prepare

NOISY = Model.vax004(prevalence=0.3, subset=False, rate_formula="1")
EXACT = NOISY.replace(reports="exact", rate_formula=None)
DOSED = Model.challenge(dose="dose")
ONE_ROW = {"intervals": 1, "days": 730}
_BUSY = {"p0": 0.02, "ve": 0.6, "mu": -3.5, "sigma2": 1.5}
_FEW = {"p0": 0.2, "ve": 0.6, "mu": -5.5, "sigma2": 0.7}  # about four contacts in two years
_TITRE = {"formula": "vaccine:mi(titre)"}, {"or_vaccine:mi(titre)": 0.3, "mi_sd_titre": 1}
_WIDE = {"doses": (1, 1e2, 1e4, 1e6, 1e8, 1e10), "intervals": 1}

# A model, its true values and its cohort.
TRUE = {
    "event": (NOISY.replace(timing="event"), _BUSY, {}),
    "event, one row": (NOISY.replace(timing="event"), _BUSY, ONE_ROW),
    "event, exact": (EXACT.replace(timing="event"), _FEW, ONE_ROW),
    "event, people": (
        EXACT.replace(timing="event", subset=True, frailty="gamma", background=True, from_day=100),
        _FEW | {"background": 0.05},
        ONE_ROW,
    ),
    "event, recall": (NOISY.replace(timing="event", recall=30, from_day=200), _BUSY, {}),
    "from day": (NOISY.replace(from_day=180), _BUSY, {}),
    "sites": (EXACT.replace(formula="(1 + vaccine | site)"), _BUSY, {"sites": 100}),
    "marker": (NOISY.replace(**_TITRE[0]), _BUSY | _TITRE[1], {}),
    "marker, event": (EXACT.replace(timing="event", **_TITRE[0]), _FEW | _TITRE[1], ONE_ROW),
    "doses": (DOSED, {"ve": 0.6}, {"intervals": 3}),
    "doses, frailty": (DOSED.replace(frailty="gamma"), {"ve": 0.6, "frailty": 4}, _WIDE),
    "doses, marker": (
        DOSED.replace(immune=True, background=True, **_TITRE[0]),
        _TITRE[1] | {"ve": 0.6},
        {"doses": (0, 1, 30, 1000), "intervals": 2, "subcohort": 0.5},
    ),
}


def simulated(model, values, cohort, subjects, seed=0):
    """The table, the regression that gives the values their meaning, and all the values."""
    rng = np.random.default_rng(seed)
    cohort = dataclasses.replace(published.COHORTS[model.preset], subjects=subjects, **cohort)
    values = simulation.resolve_values(model, values, cohort, rng)
    regression = typical(model, cohort, values).regression
    return simulation.simulate_table(model, cohort, values, rng, regression), regression, values


def study_of(model, values, cohort, subjects, seed=0):
    table, regression, values = simulated(model, values, cohort, subjects, seed)
    return prepare(model, simulation.as_trial(model, table), regression), values


def judged(study, values, seed=1):
    draws = {p.name: np.array([values[p.name]]) for p in study.parameters}
    return {each.check: each for each in verdicts.judge(study, draws, seed)}


def doubted(found):
    return [name for name, each in found.items() if each.verdict == "in doubt"]
