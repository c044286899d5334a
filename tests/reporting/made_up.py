"""Fits without Stan: a simulated trial, and draws scattered around its truth."""

import dataclasses

import numpy as np
import pandas as pd

from tests.support import model_of
from vestan.assumptions.verdicts import Verdict
from vestan.estimands.derived import with_derived
from vestan.model.simulation.simulation import as_trial, resolve_values, simulate_table
from vestan.model.spec import published
from vestan.model.study import prepare
from vestan.results.record import Record
from vestan.results.sample import Accuracy, Sample

SHAPE = (2, 200)
UNTESTED = Verdict(
    "efficacy is constant in time", np.nan, "cannot tell", "These draws are made up."
)


def simulated(model, subjects, truth, seed=1, **cohort):
    """The table with every hidden column, and all the true values.

    `cohort` may set `sites`, `subcohort`, `limit`, `doses` and `escalate`: see published.Cohort.
    """
    cohort = dataclasses.replace(published.COHORTS[model.preset], subjects=subjects, **cohort)
    values = resolve_values(model, truth, cohort)
    return simulate_table(model, cohort, values, np.random.default_rng(seed)), values


def record_at(model, trial, values, spread=0.0, program=None):
    """`values` are numbers, which get a relative `spread`, or draws."""
    study, rng = prepare(model, trial), np.random.default_rng(0)
    draws = {
        p.name: values[p.name] * np.exp(spread * rng.normal(size=np.shape(values[p.name]) or SHAPE))
        for p in study.parameters
    }
    draws = with_derived(study, draws)
    ends = [np.quantile(each, [0.5, 0.025, 0.975]) for each in draws.values()]
    summary = pd.DataFrame(ends, pd.Index(draws, name="parameter"), ["median", "lower", "upper"])
    summary = summary.assign(ess_bulk=1000.0, ess_tail=1000.0, r_hat=1.0)
    sample = Sample("integrated", draws, {}, Accuracy("", 0), {}, program=program)
    rest = 1, {}, summary, (), (), {"vestan": "1"}, {}, (UNTESTED,)
    return Record(study.model, study.trial, study.regression, sample, *rest)


def made_up(preset="vax004", subjects=120, truth=None, spread=0.02, cohort=None, **options):
    model = model_of(preset, **options)
    truth = truth or ({"p0": 0.08} if model.outcome else {})
    table, values = simulated(model, subjects, truth, **(cohort or {}))
    return record_at(model, as_trial(model, table), values, spread)


def predict_roughly(monkeypatch, draws):
    """From a few draws and copies of the trial, which is quick."""
    monkeypatch.setattr("vestan.estimands.incidence.DRAWS", draws)
    monkeypatch.setattr("vestan.estimands.copies._LEAST_ROWS", 0)
    monkeypatch.setattr("vestan.estimands.copies._LEAST_COPIES", 2)
    monkeypatch.setattr("vestan.estimands.copies._ROWS_AT_ONCE", 2000)
