"""An effect of time, where an infection cuts its interval short."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import approximation

MODEL = vestan.Model.vax004(
    prevalence=1, reports="exact", subset=False, link="cloglog", timing="event", waning="trend"
)


def split_at(cuts):
    """Exponential times with a constant efficacy of a half, and a contact a day."""
    rng, n = np.random.default_rng(0), 3000
    vaccine = rng.integers(2, size=n)
    day = np.ceil(rng.exponential(1500, n) * (1 + vaccine))
    rows = [
        (k, j, min(day[k], end) - start, vaccine[k], int(day[k] <= end))
        for k in range(n)
        for j, (start, end) in enumerate(zip([0, *cuts], cuts, strict=False))
        if day[k] > start
    ]
    table = pd.DataFrame(rows, columns=["subject", "interval", "days", "vaccine", "infected"])
    return table.assign(contacts=table["days"])


def test_a_constant_efficacy_does_not_seem_to_change():
    """At each row's own midpoint, the yearly factor would be far below one."""
    draws = approximation(MODEL, vestan.check(MODEL, split_at([365, 730])))
    for name, truth in {"or_waning": 1, "ve": 0.5}.items():
        assert np.quantile(draws[name], 0.01) < truth < np.quantile(draws[name], 0.99)


def test_one_row_a_subject_is_refused():
    with pytest.raises(vestan.InputError, match="several intervals"):
        vestan.fit(MODEL, split_at([730]))
