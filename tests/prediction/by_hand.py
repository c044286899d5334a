"""A small trial, made-up draws for any model of it, and risks that are written out by hand."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special, stats

import vestan
from tests.reporting.made_up import record_at
from vestan.analysis.fit import Fit
from vestan.model.study import prepare
from vestan.trial.sharing import as_used

EXACT = {"prevalence": 0.3, "subset": False, "reports": "exact"}
USUAL = {"p0": 0.1, "ve": 0.6, "frailty": 1.5, "p0_icc": 0.3, "immune": 0.2, "protected": 0.3}
USUAL |= {"or_age": 1.03, "or_vaccine:age": 1.02, "sd_site": 0.7, "sd_vaccine:site": 0.9}
USUAL |= {"mu": -2.5, "sigma2": 0.8, "rho": 0.6, "rate_ratio_age": 1.04, "background": 0.1}
USUAL |= {"mi_mean_titre": 2.0, "mi_slope_titre": 0.02, "mi_sd_titre": 0.5, "dose_hazard": 1e-3}
SCORES = np.linspace(-7, 7, 141)
NORMAL = special.softmax(-(SCORES**2) / 2)


def subjects(n=24):
    rng = np.random.default_rng(2)
    columns = {"sex": rng.choice(["f", "m"], n), "age": rng.integers(18, 60, n)}
    columns |= {"site": rng.choice(list("abc"), n), "region": rng.choice(["east", "west"], n)}
    table = pd.DataFrame(columns).assign(subject=[f"P{k:03}" for k in range(n)])
    table["vaccine"] = np.arange(n) % 2
    return table.assign(titre=rng.normal(2, 0.5, n).round(2)).eval(
        "titre = titre.where(vaccine > 0)"
    )


def followed(people, intervals=2):
    rows = people.merge(pd.DataFrame({"interval": range(1, intervals + 1)}), how="cross")
    return rows.assign(days=100, contacts=8, infected=0)


def fit_of(table, preset="vax004", draws=3, spread=0.1, values=None, reading=None, **options):
    """As if fresh from the sampler, and each draw's values. Levels have values of their own."""
    model = getattr(vestan.Model, preset)(**(EXACT if preset == "vax004" else {}) | options)
    trial = vestan.read_trial(table, model=model, **(reading or {}))
    rng, found = np.random.default_rng(1), {}
    for p in prepare(model, trial).parameters:
        usual = USUAL.get(p.kind, 0.8 if "or_" in p.kind[:3] or "ratio" in p.kind else 0.4)
        level = rng.uniform(0.7, 1.3) if p.index else 1
        noise = spread * rng.normal(size=(1, draws)) * (0.1 if "age" in p.kind else 1)
        found[p.name] = (values or {}).get(p.name, usual * level) * np.exp(noise)
    each = pd.DataFrame({name: own[0] for name, own in found.items()}).to_dict("records")
    record = dataclasses.replace(record_at(model, trial, found), trial=as_used(trial))
    return Fit(record, trial), each


def chance(people, arm, v, mean_age):
    """Of a contact, for `vaccine * sex + vaccine * age` or any part of it."""
    male, age = people["sex"].to_numpy() == "m", people["age"].to_numpy() - mean_age
    odds = v["p0"] / (1 - v["p0"]) * v.get("or_sex[m]", 1) ** male * v.get("or_age", 1) ** age
    if arm:
        odds = odds * (1 - v.get("ve", 0)) * v.get("or_vaccine:sex[m]", 1) ** male
        odds = odds * v.get("or_vaccine:age", 1) ** age
    return odds / (1 + odds)


def shifted(p, effect):
    return special.expit(special.logit(p) + effect)


def quantiles(distribution, count=20_000):
    return distribution.ppf((np.arange(count) + 0.5) / count)


def frailties(v):
    return quantiles(stats.gamma(1 / v["frailty"], scale=v["frailty"])) if "frailty" in v else [1]


def after(p, contacts, v):
    return np.mean(1 - (1 - np.ravel(p)[:, None]) ** (contacts * np.array(frailties(v))))


def risks(prediction, **labels):
    """Arms by draws."""
    rows = prediction[prediction["quantity"] == "risk"]
    for name, value in labels.items():
        rows = rows[rows[name] == value]
    return rows.draws().to_numpy().T
