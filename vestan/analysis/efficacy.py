"""Which efficacy leads, and how it would change with time or with a bias in one arm's reports."""

import itertools

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.model import Model
from vestan.model.parameters import indices, kind_of, label
from vestan.model.predictors import DAYS_PER_YEAR, periods, time_in_trial
from vestan.model.study import prepare
from vestan.results.record import Record


def _quantiles(draws: np.ndarray, **columns: object) -> pd.DataFrame:
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=-1)
    return pd.DataFrame({**columns, "median": median, "lower": lower, "upper": upper})


def named(record: Record, kind: str) -> list[str]:
    return [name for name in record.summary.index if kind_of(name) == kind]


def leading(record: Record) -> list[str]:
    """The efficacies that answer the trial's question. A cohort without arms has none.

    Laboratories publish 1 - risk ratio, and with both kinds of protection `ve` is only a part.
    """
    overall = record.model.traits.challenges or record.model.protection == "both"
    return (named(record, "ve_risk") if overall else []) or named(record, "ve")


def can_show_harm(model: Model) -> bool:
    """Whether the posterior can say if the vaccine works.

    A protected share cannot be negative, so its interval lies above zero whatever the data. With
    both kinds of protection the overall efficacy inherits that lean.
    """
    return model.protection == "leaky"


def require_efficacy(record: Record) -> None:
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no efficacy.")
    if not leading(record):
        raise InputError("This fit compares no arms, so it has no efficacy.")


def chance_above(record: Record, name: str, margin: float) -> float:
    return float(np.mean(record.sample.draws[name] > margin))


def by_time(record: Record) -> pd.DataFrame:
    model, draws = record.model, {k: v.ravel() for k, v in record.sample.draws.items()}
    require_efficacy(record)
    if model.waning is None:
        leaky = " --protection leaky and" if model.protection == "all-or-none" else ""
        raise InputError(
            f"This fit has one efficacy for all times. Refit it with{leaky} --waning trend."
        )
    table, levels = record.trial.table, prepare(model, record.trial).levels
    days = np.linspace(0, (time_in_trial(table) + table["days"] / 2).max(), 201)
    parts = []
    for block, stratum, arm in itertools.product(
        indices("strain effect_type", model, levels), levels.strata, levels.arms
    ):
        cell = block + stratum + arm
        own = np.array([draws[label("ve", cell + period)] for period in periods(model)])
        if isinstance(model.waning, str):
            yearly = draws[label("or_waning", block + arm)]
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
    require_efficacy(record)
    if reason := why_no_tipping_point(record.model):
        raise InputError(f"This fit has no tipping point: {reason}.")
    table = record.summary.loc[named(record, "ve_risk"), ["median", "lower", "upper"]].reset_index()
    return table.assign(
        protective_below=1 / (1 - table["lower"]), harmful_above=1 / (1 - table["upper"])
    )


def why_no_tipping_point(model: Model) -> str:
    """The options under which a bias in the reports does more than scale the risk ratio."""
    if model.validation:
        reason = "its true counts measure the bias of reports"
        return reason if model.bias_by_arm else f"{reason}. Refit it with --bias-by-arm"
    if not can_show_harm(model):
        reason = "a protected share cannot be negative, and a bias in reports does not scale it"
    elif model.background:
        reason = "ve also acts on sources that are not reported"
    else:
        return ""
    if model.traits.challenges:
        return reason
    noisy = " --reports overdispersed and" if model.reports == "exact" else ""
    return f"{reason}. To try a bias, refit it with{noisy} --report-factor control=0.8"
