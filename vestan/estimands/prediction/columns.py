"""The columns on which a prediction depends, and the values that the trial had in them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.columns import Columns
from vestan.model.regression.expressions import FOLLOW_UP, TIME, columns_of
from vestan.model.regression.formula import PERIOD, VACCINE, name_of
from vestan.model.regression.levels import DAYS_PER_YEAR, as_labels, grouping_columns, in_order
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.options import prevalences
from vestan.model.study import Study
from vestan.trial.columns import of_type
from vestan.trial.formats.raw import cell_text
from vestan.trial.limits import MAX_LEVELS
from vestan.trial.reading.codes import find_column, folded, listing
from vestan.trial.trial import origin_of

Setting = Mapping[str, Any]  # a value for each of some columns, which everybody is given


def of_risk(rows: Predictors) -> list[str]:
    """Those that set the risk of an infectious contact, but for the arm."""
    model, regression = rows.model, rows.regression
    found = [model.by, *_in_terms(regression.risk), *(s.column for s in regression.sites)]
    return list(dict.fromkeys(filter(None, [*found, model.dose])))


def of_prevalence(rows: Predictors) -> list[str]:
    return [each.column for each in prevalences(rows.model) if each.column]


def of_behaviour(rows: Predictors) -> list[str]:
    """Those that set the rate of contacts and the share in the subset, but for the arm."""
    if rows.model.reports == "exact":
        return []
    found = [*_in_terms(rows.regression.rate), *grouping_columns(rows.model)]
    return [name for name in dict.fromkeys(found) if name != VACCINE]


def of_counts(rows: Predictors) -> list[str]:
    levels = rows.levels
    contacts = [of_type("contacts", *each) for each in levels.types]
    return contacts + [of_type("subset", *each) for each in levels.with_subset]


def needed(rows: Predictors, *, by_day: bool) -> list[str]:
    """The chance of any strain depends on how common each is."""
    found = of_risk(rows)
    if by_day or rows.model.strains:
        found += of_prevalence(rows)
    if by_day:
        found += of_behaviour(rows)
    return list(dict.fromkeys(found))


def of_vaccinees(rows: Predictors) -> list[str]:
    """Those that only they have, in mi() or not."""
    marked = [each.column for each in rows.regression.markers if each.variable.of_vaccinees]
    return [*rows.regression.vaccinee_columns, *marked]


def shown(column: str) -> str:
    return FOLLOW_UP if column == TIME else column


def find(study: Study, among: Sequence[str], name: str) -> str | None:
    """The column that a user means, by its standard name or by that in the trial's file."""
    standard = {folded(own): each for each, own in origin_of(study.trial).options.columns.items()}
    meant = [name, standard.get(folded(name), name), TIME if name == FOLLOW_UP else name]
    return next(filter(None, (find_column(among, each) for each in meant)), None)


def is_number(study: Study, column: str) -> bool:
    return pd.api.types.is_numeric_dtype(study.table[column])


def seen(study: Study, column: str) -> pd.Series:
    """A column's values in the trial. Follow-up runs from entry to the end of the last interval."""
    table = study.table
    if column == TIME:
        return pd.Series([0, (table[TIME] + study.days / 2 / DAYS_PER_YEAR).max()])
    return table[column][(study.arm > 0) | (column not in of_vaccinees(study))].dropna()


def is_outside(study: Study, column: str, values: Any) -> Any:
    """Whether numbers lie beyond those of the trial."""
    if not is_number(study, column):
        return np.zeros(np.shape(values), dtype=bool)
    own = seen(study, column)
    return (values < own.min()) | (values > own.max())


def levels(study: Study, column: str) -> dict[str, Any]:
    """By their folded spelling. Empty if the column may hold any number."""
    if is_number(study, column) and column not in (study.model.by, *grouping_columns(study.model)):
        return {}
    own = seen(study, column).drop_duplicates()
    cells = dict(zip(as_labels(own), own, strict=True))
    return {folded(label): cells[label] for label in in_order(cells)}


def unseen_level(known: Mapping[str, Any]) -> str:
    names = listing(list(map(cell_text, known.values())), MAX_LEVELS)
    return f"a level that the fit never saw. It has: {names}"


def settable(study: Study, name: str, flag: str, *, by_day: bool) -> str:
    usable = needed(study, by_day=by_day)
    if column := find(study, usable, name):
        return column
    if find(study, [VACCINE], name):
        raise InputError(f"{flag} cannot set the arm: every prediction is made for each arm.")
    if find(study, needed(study, by_day=True), name):
        raise InputError(
            f"{name} changes exposure, and not the risk of an infectious contact. Add --day."
        )
    has = f"It has: {listing(list(map(shown, usable)), 40)}" if usable else "It has no covariate"
    raise InputError(f"{flag} names {name!r}, on which this model's risk does not depend. {has}.")


def settings(study: Study, at: Mapping[str, Sequence[Any]]) -> list[Setting]:
    """Every combination of these values, each as the trial's table would hold it."""
    values = {
        column: list(dict.fromkeys(_value(study, column, each) for each in given))
        for column, given in at.items()
    }
    found = [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
    for column, own in values.items():
        _require_computable(study, column, own)
    return list(found)


def _value(study: Study, column: str, given: Any) -> Any:
    text = cell_text(given)
    stated = f"--at gives {shown(column)} the value {text!r}"
    if known := levels(study, column):
        if folded(text) not in known:
            raise InputError(f"{stated}, {unseen_level(known)}.")
        return known[folded(text)]
    number = float(pd.to_numeric(pd.Series([text]), errors="coerce")[0])
    if not np.isfinite(number):
        raise InputError(f"{stated}, but it must be a number.")
    if number < 0 and column in (TIME, study.model.dose):
        raise InputError(f"{stated}, but it cannot be negative.")
    if column in of_prevalence(study) and not 0 < number <= 1:
        raise InputError(f"{stated}, but a prevalence must be above 0 and at most 1.")
    return number


def _require_computable(study: Study, column: str, values: Sequence[Any]) -> None:
    """A later refusal would name a subject, and not the value that was asked for."""
    regression = study.regression
    for text, variable in {**regression.rate.variables, **regression.risk.variables}.items():
        for value in values if columns_of(text) == (column,) else ():
            try:
                variable.read(pd.DataFrame({column: [value], "subject": ""}))
            except InputError:
                raise InputError(
                    f"--at gives {shown(column)} the value {cell_text(value)}, at which the fit "
                    f"has no value of {name_of(text)}."
                    + (f" It has: {listing(variable.levels, 40)}." if variable.levels else "")
                ) from None


def _in_terms(columns: Columns) -> list[str]:
    used = (column for text in columns.variables for column in columns_of(text))
    return [TIME if column == PERIOD else column for column in used if column != VACCINE]
