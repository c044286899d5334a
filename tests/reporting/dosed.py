"""Small dose studies, and records of them without sampling."""

import numpy as np
import pandas as pd

import vestan
from tests.reporting.made_up import record_at
from vestan.model.study import prepare
from vestan.results.diagnostics import quantiles


def challenges(animals=60, doses=((1,), (10,), (100,)), hazard=0.05, frailty=0.0, seed=1):
    """Each animal takes one of the schedules of `doses`. The vaccine leaves 0.3 of the hazard."""
    rng, rows = np.random.default_rng(seed), []
    for animal in range(animals):
        vaccine, z = animal % 2, rng.gamma(1 / frailty, frailty) if frailty else 1
        own = {"subject": animal, "vaccine": vaccine, "kg": rng.normal(5, 1), "room": animal % 5}
        own |= {"sex": "fm"[animal // 2 % 2], "titre": rng.normal() if animal % 3 else np.nan}
        for number, dose in enumerate(doses[animal // 2 % len(doses)], 1):
            infected = rng.exponential() < hazard * dose * z * 0.3**vaccine
            rows.append(own | {"interval": number, "dose": dose, "infected": int(infected)})
            if infected:
                break
    return pd.DataFrame(rows).assign(simulated=1)


def dosed(table, values=(), spread=0.0, **options):
    """A parameter that `values` leaves out is 0.4."""
    model = vestan.Model.challenge(dose="dose", **options)
    study = prepare(model, vestan.read_trial(table, model=model))
    values = dict.fromkeys((p.name for p in study.parameters), 0.4) | dict(values)
    with np.errstate(invalid="ignore"):  # its plain quantiles of an infinite id50
        record = record_at(model, study.trial, values, spread)
    ends = quantiles(np.array([each.ravel() for each in record.sample.draws.values()]))
    record.summary[["median", "lower", "upper"]] = ends.T
    return record
