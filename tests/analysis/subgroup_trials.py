"""Simulated trials of one contact a subject, so that the model is a logistic regression."""

import numpy as np
import pandas as pd
from scipy import special

import vestan
from tests.reporting.made_up import record_at
from vestan.engines.general.engine import approximate_draws
from vestan.model.study import prepare

EXACT = vestan.Model.vax004(prevalence=1, reports="exact", subset=False)


def trial(n=600):
    """The vaccine works far better in women. It is alike in the regions and at every age."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "subject": range(n),
            "vaccine": rng.integers(2, size=n),
            "sex": rng.choice(["female", "male"], n),
            "region": rng.integers(1, 4, n),
            "age": rng.integers(18, 50, n),
        }
    )
    is_female = table["sex"] == "female"
    logit = -1.2 + 0.04 * (table["age"] - 34) + 0.3 * is_female
    logit += table["vaccine"] * np.where(is_female, -1.4, -0.2)
    infected = (rng.random(n) < special.expit(logit)).astype(int)
    return table.assign(interval=1, days=100, contacts=1, infected=infected, simulated=1)


def approximate_fit(model, trial, *_):
    """In the place of `dispatch.fit`: draws from the normal approximation at the mode."""
    draws = approximate_draws(prepare(model, trial), np.random.default_rng(1))
    return record_at(model, trial, draws)
