"""What several test files and the benchmarks share."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from vestan.engines.general.engine import approximate_draws
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.sampling.adaptive import n_scores
from vestan.estimands.derived import with_derived
from vestan.model.simulation.simulation import resolve_values, simulate_table
from vestan.model.spec import published
from vestan.model.study import prepare
from vestan.trial.columns import ALWAYS

REFERENCE = Path(__file__).parent / "reference"
LOG_LIKELIHOODS = json.loads((REFERENCE / "log_likelihood.json").read_text())
POSTERIORS = {c["data"]: c for c in json.loads((REFERENCE / "posterior.json").read_text())}
RANGES = json.loads((REFERENCE / "ranges.json").read_text())
TINY = pd.DataFrame(
    [
        (1, 1, 150, 1, 0, 12, 3, 0, ""),
        (1, 2, 210, 1, 0, 30, 0, 0, ""),
        (1, 3, 90.5, 1, 0, 7, 7, 1, "E"),
        (2, 1, 182, 0, 1, 0, 0, 0, ""),
        (2, 2, 170, 0, 1, 2, 1, 1, "B"),
        (3, 1, 365, 0, 0, 55, 20, 1, "U"),
        (4, 1, 30, 1, 1, 1, 0, 0, ""),
    ],
    columns=[*ALWAYS, "vaccine", "incarcerated", "contacts", "subset", "infected", "subtype"],
)
TINY_RANGES = {
    "categories": TINY.drop(columns=["contacts", "subset"]).assign(
        frequency=["<1/week", "weekly", "daily", "none", "<1/week", "daily", "<1/week"],
        sharing=["occasionally", "none", "always", "none", "half", "most", "none"],
    ),
    "top-coded": TINY.assign(
        contacts=["12", "25+", "5-9", "0", "2", "25+", "1"],
        subset=["3", "0", "7", "0", "1+", "15+", "0"],
    ),
    "missing": TINY.assign(
        contacts=["12", "", "7", "0", "", "55", ""], subset=["3", "", "", "0", "", "", "2"]
    ),
}


def model_of(preset, **options):
    return getattr(vestan.Model, preset)(**{"prevalence": published.PREVALENCE[preset], **options})


def values_of(study):
    return {p.name: published.default_value(study.model, p) for p in study.parameters}


def scattered_values(study):
    """Values that differ between levels, with risks large enough to tell the links apart."""
    rng, values = np.random.default_rng(0), values_of(study)
    for p in study.parameters:
        if p.is_effect:
            values[p.name] = float(p.reported(rng.normal(-0.2, 0.4) * p.unit))
        elif p.variable in ("site_effect", "site_cor", "marker_mean"):
            values[p.name] = rng.uniform(-0.6, 0.6)
        else:
            values[p.name] = (0.2 if p.kind == "p0" else values[p.name]) * rng.uniform(0.7, 1)
    return values


def simulated_table(model, subjects, values, seed=1):
    """With the truth behind the reports."""
    cohort = dataclasses.replace(published.COHORTS[model.preset], subjects=subjects)
    return simulate_table(model, cohort, values, np.random.default_rng(seed))


def simulated_study(preset, subjects, parameters=None, **options):
    """A simulated study, and its true parameters as a point."""
    model = model_of(preset, **options)
    study = prepare(model, vestan.simulate(model, subjects=subjects, parameters=parameters, seed=3))
    return study, Layout(study).point(resolve_values(model, parameters or {}))


def latent_point(study, point, rng):
    """The unconstrained point of the latent form, with plausible scores."""
    size = n_scores(study) * (study.has_rates + study.has_shares)
    return np.concatenate([Layout(study).unconstrain(point), rng.normal(0, 0.5, size)])


def papers_log_prior(study, point):
    def of(kind):
        return Layout(study).of_kind(kind, point)

    def trigamma(x):
        return special.polygamma(1, x)

    alpha, beta, phi, shape = (
        trigamma(of("alpha")),
        trigamma(of("beta")),
        of("phi"),
        of("rate_shape"),
    )
    roots = [alpha * beta - trigamma(of("alpha") + of("beta")) * (alpha + beta)]
    roots += [trigamma(phi) - 1 / phi, shape * trigamma(shape) - 1]
    effects = point[[parameter.is_effect for parameter in study.parameters]]
    reciprocals = np.concatenate([of("sigma2"), of("rate_scale")])
    return (
        np.log(np.concatenate(roots)).sum() / 2
        - np.log(reciprocals).sum()
        + stats.norm.logpdf(effects, 0, 2).sum()
    )


def misses(summary, expected):
    """Each median's distance from the expected one in standard deviations, and each width's."""
    expected = pd.DataFrame(expected).T[["median", "lower", "upper"]]
    found = summary.loc[expected.index]
    width = expected["upper"] - expected["lower"]
    return pd.DataFrame(
        {
            "median": (found["median"] - expected["median"]).abs() / (width / 3.92),
            "width": ((found["upper"] - found["lower"]) / width - 1).abs(),
        }
    )


def approximation(model, trial):
    study = prepare(model, trial)
    return with_derived(study, approximate_draws(study, np.random.default_rng(1)))


def nuts(model, trial):
    return vestan.fit(model, trial, seed=1).draws()


both_ways = pytest.mark.parametrize(
    "by", [approximation, pytest.param(nuts, marks=pytest.mark.slow)]
)


def challenge_trial():
    """Simulated weekly challenges with one known contact each: the cheapest real fit."""
    rng = np.random.default_rng(0)
    rows = []
    for animal in range(60):
        week = rng.geometric([0.3, 0.15][animal % 2])
        rows += [
            (animal, t, 7, animal % 2, 1, int(t == week), 1) for t in range(1, min(week, 8) + 1)
        ]
    names = ["subject", "interval", "days", "vaccine", "contacts", "infected", "simulated"]
    return pd.DataFrame(rows, columns=names)


CHALLENGE = vestan.Model.vax004(reports="exact", subset=False, prevalence=1, p0_range=(0, 1))
CHALLENGE_OPTIONS = ("--reports", "exact", "--no-subset", "--prevalence", 1, "--p0-range", 0, 1)
