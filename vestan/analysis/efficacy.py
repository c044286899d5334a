"""How efficacy would change: with time in the trial, and with a bias in one arm's reports."""

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.parameters import kind_of, label
from vestan.model.predictors import DAYS_PER_YEAR, all_strains, periods, time_in_trial
from vestan.model.study import prepare
from vestan.results.record import Record


def _quantiles(draws: np.ndarray, **columns: object) -> pd.DataFrame:
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=-1)
    return pd.DataFrame({**columns, "median": median, "lower": lower, "upper": upper})


def by_time(record: Record) -> pd.DataFrame:
    model, draws = record.model, {k: v.ravel() for k, v in record.sample.draws.items()}
    if model.waning is None:
        raise InputError("This fit has one efficacy for all times. Fit it with --waning.")
    table, levels = record.trial.table, prepare(model, record.trial).levels
    days = np.linspace(0, (time_in_trial(table) + table["days"] / 2).max(), 201)
    parts = []
    for subtype in all_strains(model):
        for cell, arm in ((subtype + s + a, a) for s in levels.strata for a in levels.arms):
            own = np.array([draws[label("ve", cell + period)] for period in periods(model)])
            if isinstance(model.waning, str):
                yearly = draws[label("or_waning", subtype + arm)]
                curve = 1 - (1 - own) * yearly ** (days[:, None] / DAYS_PER_YEAR)
            else:
                curve = own[np.searchsorted(np.array(model.waning), days, "right")]
            parts.append(_quantiles(curve, parameter=label("ve", cell), day=days))
    return pd.concat(parts, ignore_index=True)


def tipping_points(record: Record) -> pd.DataFrame:
    """The factors between which the 95% interval of `ve_risk` holds zero.

    Let vaccinees report a share f of their contacts, relative to the controls and to what the
    fit assumed. Their true contacts are then 1 / f times as many. The likelihood holds only the
    product of contacts and risk, so the risk ratio per contact is f times the fitted one.
    """
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no efficacy.")
    rows = record.summary[[kind_of(name) == "ve_risk" for name in record.summary.index]]
    table = rows[["median", "lower", "upper"]].reset_index()
    return table.assign(
        protective_below=1 / (1 - table["lower"]), harmful_above=1 / (1 - table["upper"])
    )
