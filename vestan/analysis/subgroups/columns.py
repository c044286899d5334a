"""From what a user names, such as `sex` or `age:25,35`, to each subject's level."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.formula import columns_used, group_terms
from vestan.model.regression.levels import in_order
from vestan.model.study import Study
from vestan.trial.columns import ARM, STANDARD, type_of
from vestan.trial.entry import AtEntry, at_entry, column_named
from vestan.trial.limits import MAX_LEVELS
from vestan.trial.reading.codes import folded
from vestan.trial.trial import stated_levels

_MOST_CODES = 10  # a column of numbers with more values is cut
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CUT = re.compile(rf"(.+?)\s*(>=|<=|>|<|:)\s*({_NUMBER}(?:\s*,\s*{_NUMBER})*)")
_NEXT_COLUMN = re.compile(rf",(?!\s*{_NUMBER}\s*(?:,|$))")


class Named(NamedTuple):
    """A column as a user named it."""

    column: str
    cuts: tuple[float, ...] = ()
    cut_is_below: bool = False  # a value that equals a cut point is in the lower level
    is_factor: bool = False


class Split(NamedTuple):
    labels: pd.Series  # for each row of the study, and missing where there is none
    levels: list[str]
    is_as_read: bool  # whether the column itself holds these
    of_vaccinees: bool
    notes: list[str]


def separated(given: str, study: Study) -> list[str]:
    """Commas separate columns, but for those between cut points or within a column's name."""
    if column_named(study.trial, given.strip()):
        return [given.strip()]
    return [each.strip() for each in _NEXT_COLUMN.split(given) if each.strip()]


def parsed(given: str, study: Study) -> Named:
    named = Named(given)
    if column_named(study.trial, given):
        pass
    elif factor := re.fullmatch(r"factor\((.+)\)", given):
        named = Named(factor[1], is_factor=True)
    elif cut := _CUT.fullmatch(given):
        cuts = tuple(map(float, cut[3].split(",")))
        if list(cuts) != sorted(set(cuts)):
            raise InputError("Its cut points must increase, as in age:25,35.")
        named = Named(cut[1], cuts, cut[2] in (">", "<="))
    column = named.column.strip("` ")
    # The model's own spelling of the column, as a trial's columns are found in any case.
    column = next((own for own in study.table if folded(own) == folded(column)), column)
    is_modelled = column in (*STANDARD, ARM) or type_of(column) in ("", *study.model.types)
    if is_modelled and column != "incarcerated":
        raise InputError(
            f"{column} is the trial's own record of its subjects, arms, contacts or infections. "
            "Subgroups need a column that was known at entry."
        )
    return named._replace(column=column)


def split(named: Named, study: Study) -> Split:
    """By each subject's first value, since a later one may be an effect of the vaccine."""
    column, model, notes = named.column, study.model, []
    sites = [term.column for term in group_terms(model)]
    is_factor = columns_used(model).get(column) or column in (model.behaviour_by, *sites)
    read = at_entry(
        study.trial, column, as_labels=named.is_factor or bool(is_factor and not named.cuts)
    )
    controls, vaccinees = read.values[study.arm == 0], read.values[study.arm > 0]
    of_vaccinees = controls.nunique() <= 1 < vaccinees.nunique()
    shown = (study.arm > 0) | (not of_vaccinees)
    values = read.values.where(shown)
    if values.nunique() < 2:
        said = f"{column} does not differ between subjects at entry."
        if read.changes:
            said += (
                f" To follow its later values, fit with vaccine * {column} or vaccine * "
                f"factor({column}) in --formula, and then run vestan report."
            )
        raise InputError(said)

    is_number = pd.api.types.is_numeric_dtype(values)
    if named.cuts and not is_number:
        raise InputError(f"{column} holds labels, so it cannot be cut. Name it alone.")
    is_cut = is_number and bool(named.cuts or values.nunique() > _MOST_CODES or read.side.any())
    if is_cut:
        read = read._replace(values=values)
        if not named.cuts:
            named = _at_median(column, read, study)
            notes.append(
                f"{column} is cut at its median. Name other cut points as in {column}:A,B."
            )
        labels, levels = _bands(named, read)
    else:
        labels = at_entry(study.trial, column, as_labels=True).values if is_number else read.values
        labels = labels.map(str, na_action="ignore").where(shown)
        levels = in_order(labels.dropna(), stated_levels(study.trial).get(column, ()))
    if len(levels) > MAX_LEVELS:
        raise InputError(f"It has {len(levels):,} levels, and the limit is {MAX_LEVELS}.")
    if read.changes:
        notes.append(f"{column} changes within subjects, so each is placed by their first value.")
    return Split(labels, levels, read.is_repeated and not is_cut, of_vaccinees, notes)


def _at_median(column: str, read: AtEntry, study: Study) -> Named:
    """With as few digits as move at most 1% of the subjects to the other side."""
    values = read.values.iloc[study.first_interval[:-1]].dropna()
    median = values.quantile(0.5, interpolation="higher")
    for digits in range(2, 18):
        cut = float(f"{median:.{digits}g}")
        if abs((values < cut).mean() - (values < median).mean()) <= 0.01:
            break
    low, high = read.values[read.side < 0].max(), read.values[read.side > 0].min()
    cut = float(np.fmin(np.fmax(cut, low), high))
    # If half share the least value, such as 0, they are the lower level.
    return Named(column, (cut,), cut_is_below=cut <= values.min() and np.isnan(low))


def _bands(named: Named, read: AtEntry) -> tuple[pd.Series, list[str]]:
    values, side = read.values.to_numpy(float), read.side.to_numpy()
    if ((side < 0) & (values > named.cuts[0]) | (side > 0) & (values < named.cuts[-1])).any():
        raise InputError(
            f"A cut point lies beyond a limit of {named.column}, such as <10, so some subjects "
            "could be on either side of it. Cut at the limit or within it."
        )
    values = np.nextafter(values, values + side * (np.abs(values) + 1))
    band = np.searchsorted(named.cuts, values, "left" if named.cut_is_below else "right")
    cuts = [f"{cut:.15g}" for cut in named.cuts]
    if named.cut_is_below:
        names = [
            f"<={cuts[0]}",
            *(f">{a} to {b}" for a, b in itertools.pairwise(cuts)),
            f">{cuts[-1]}",
        ]
    else:
        names = [
            f"<{cuts[0]}",
            *(f"{a} to <{b}" for a, b in itertools.pairwise(cuts)),
            f">={cuts[-1]}",
        ]
    return pd.Series(np.array(names, dtype=object)[band]).where(~np.isnan(values)), names
