"""Simulated trials with sites, markers, doses and event times, and their made-up fits."""

import numpy as np
import pandas as pd

import vestan
from tests.reporting.made_up import record_at
from tests.support import scattered_values
from vestan.model.study import prepare

KNOWN = vestan.Model.vax004(reports="exact", subset=False, prevalence=1, link="cloglog")
SITES = ["Lyon, Rhône", "Ward [3]", "a/b"]
EVERYTHING = "I(weight / 10) + vaccine:mi(titre) + (1 + vaccine | site)"


def rows(n=90, intervals=3, seed=1):
    """Visits every 100 days. Some subjects have no contact, and half the titres were measured."""
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame(
        {
            "subject": [f"ID-{k}" for k in range(n)],
            "vaccine": np.arange(n) % 2,
            "site": rng.choice(SITES, n),
            "weight": rng.normal(70, 10, n).round(2),
            "titre": np.where(rng.random(n) < 0.5, rng.normal(size=n).round(2), np.nan),
            "contacts": rng.integers(5, size=n),
            "adherent": rng.choice(["Y", "N"], n, p=[0.8, 0.2]),
        }
    )
    table = subjects.merge(pd.DataFrame({"interval": 1 + np.arange(intervals)}), "cross")
    risk = 0.06 * table["contacts"] * (1 - table["vaccine"] / 2)
    table = table.assign(days=100, simulated=1, infected=(rng.random(len(table)) < risk) * 1)
    return table[table.groupby("subject")["infected"].cumsum() == table["infected"]]


def dosed():
    table = rows().query("contacts > 0").drop(columns="days")
    return table.assign(dose=10.0 ** table["contacts"], contacts=1)


def fit_of(model, table, spread=0.05, **values):
    """Its draws are scattered around these values, and around arbitrary ones for the rest."""
    study = prepare(model, vestan.check(model, table))
    values = scattered_values(study) | {"dose_hazard": 1e-4} | values
    return vestan.Fit(record_at(model, study.trial, values, spread))


def event_times(n, hazard, seed=1):
    """A row per subject, who is due to leave between days 100 and 700 and has a contact a day."""
    rng = np.random.default_rng(seed)
    planned, onset = rng.integers(100, 700, n), np.ceil(rng.exponential(1 / hazard, n))
    days = np.minimum(planned, onset)
    columns = {"days": days, "contacts": days.astype(int), "infected": (onset <= planned) * 1}
    return pd.DataFrame(columns).assign(subject=range(n), interval=1, vaccine=np.arange(n) % 2)
