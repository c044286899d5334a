"""Which efficacy leads, and how it would change with time or with a bias in one arm's reports."""

import itertools

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.estimands.standardising import at_entry, in_arm, unmeasured
from vestan.model.regression.expressions import TIME
from vestan.model.regression.formula import wanes
from vestan.model.regression.levels import DAYS_PER_YEAR, all_strains
from vestan.model.regression.predictors import Predictors, Values, linear_predictor
from vestan.model.regression.regression import Regression
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import indices, kind_of, label
from vestan.results.record import Record


def _quantiles(draws: np.ndarray, **columns: object) -> pd.DataFrame:
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=-1)
    return pd.DataFrame({**columns, "median": median, "lower": lower, "upper": upper})


def named(record: Record, kind: str) -> list[str]:
    return [name for name in record.summary.index if kind_of(name) == kind]


def is_overall(model: Model, regression: Regression | None) -> bool:
    """Whether `ve_risk` leads.

    Laboratories publish 1 - risk ratio. With both kinds of protection `ve` is only a part of the
    efficacy, and if that varies with a covariate, `ve` is only at one value.
    """
    varies = regression is not None and regression.efficacy_varies
    return model.traits.challenges or model.protection == "both" or varies


def leading(record: Record) -> list[str]:
    """The efficacies that answer the trial's question. A cohort without arms has none."""
    overall = is_overall(record.model, record.regression)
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
    """`ve` by day, with the vaccine's effect averaged over the subjects at entry."""
    model, draws = record.model, {k: v.reshape(-1, 1) for k, v in record.sample.draws.items()}
    require_efficacy(record)
    if not wanes(model):
        leaky = " --protection leaky and" if model.protection == "all-or-none" else ""
        raise InputError(
            f"This fit has one efficacy for all times. Refit it with{leaky} --waning trend."
        )
    study, medians, parts = record.study, record.medians(), []
    midpoints = DAYS_PER_YEAR * study.table[TIME]
    days, entry = np.linspace(0, (midpoints + study.days / 2).max(), 201), at_entry(study)
    for (number, stratum), (arm, name) in itertools.product(
        enumerate(study.levels.strata), enumerate(study.levels.arms, 1)
    ):
        rows = entry[study.stratum[entry] == number]
        everyone = study.taken(rows if study.regression.efficacy_varies else rows[:1])
        columns = np.array([_mean_columns(in_arm(everyone, arm, day), medians) for day in days])
        coefficients = study.regression.risk.coefficients[: columns.shape[1]]
        for strain, contact_type in itertools.product(
            all_strains(model), indices("effect_type", model, study.levels)
        ):
            effect = linear_predictor(columns, coefficients, draws, strain + contact_type)
            curve = -np.expm1(effect.T)
            parameter = label("ve", strain + contact_type + stratum + name)
            parts.append(_quantiles(curve, parameter=parameter, day=days))
    return pd.concat(parts, ignore_index=True)


def _mean_columns(rows: Predictors, values: Values) -> np.ndarray:
    """Of the vaccine. A marker is at its fitted mean, as the measured are not typical."""
    columns = rows.vaccine.copy()
    slots = unmeasured(rows).placed(values)[0]
    for slot, used in rows.regression.risk.slots.items():
        columns[:, used[: columns.shape[1]]] *= slots[slot][:, None]
    return columns.mean(axis=0)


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
