"""The counts of each type of contact: its reports, and any true counts or second reports."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.trial import limits, ranges
from vestan.trial.categories import IN_PLACE_OF
from vestan.trial.columns import COUNTS, DAYS_IN, RECALL_UNIT, REPORTS, Needs, of_type
from vestan.trial.problems import Problems


def columns_read(present: list[str], needs: Needs, contact_type: str) -> dict[str, str]:
    """The columns of one type, each with the standard column whose rule it follows."""
    has = {name for name in REPORTS if of_type(name, contact_type) in present}
    wanted = [count for count in COUNTS if count in needs.columns]
    if contact_type and needs.infectious != "subset" and not has & {"subset", "sharing"}:
        wanted = wanted[:1]
    stand_in = "frequency" in has and (needs.categories or "contacts" not in has)
    swap = IN_PLACE_OF if stand_in or needs.categories == "values" else {}
    reports = [swap.get(count, count) for count in wanted]
    found = {of_type(name, contact_type): name for name in reports}
    for other in needs.other_counts:
        for count in wanted:
            column = of_type(f"{other}_{count}", contact_type)
            if column in present or (other, count) != ("second", "subset"):
                found[column] = f"{other}_{count}"
    return found


def complete(
    table: pd.DataFrame, written: Mapping[str, pd.Series], needs: Needs, problems: Problems
) -> None:
    """Add the counts that categories stand for, bounds for inexact reports, and any totals."""
    for contact_type in needs.each_type:
        _read_reports(table, written, needs, contact_type, problems)
        for prefix in ("", *(f"{other}_" for other in needs.other_counts)):
            contacts, subset = (of_type(prefix + count, contact_type) for count in COUNTS)
            if {contacts, subset} <= set(table):
                _check_subset(table, contacts, subset, problems)
                if prefix:
                    _pair(table, written, contacts, subset, problems, optional=prefix != "true_")
    for count in COUNTS if needs.types else ():
        if own := [name for each in needs.types if (name := of_type(count, each)) in table]:
            table[count] = table[own].sum(axis=1, skipna=False)


def recall_days(table: pd.DataFrame, recall: float | str | None) -> pd.Series | None:
    """The days that each report covers, unless their column is missing."""
    if recall is None:
        return table.get("days")
    window = table.get(recall) if isinstance(recall, str) else pd.Series(float(recall), table.index)
    return None if window is None else window * recall_units(table, recall).map(DAYS_IN)


def recall_units(table: pd.DataFrame, recall: float | str | None) -> pd.Series:
    """The file's unit of time, but for a column whose name says that it is in days."""
    if RECALL_UNIT not in table or re.search(r"(?<![a-z])days?(?![a-z])", str(recall).lower()):
        return pd.Series("days", table.index)
    return table[RECALL_UNIT]


def _read_reports(
    table: pd.DataFrame,
    written: Mapping[str, pd.Series],
    needs: Needs,
    contact_type: str,
    problems: Problems,
) -> None:
    contacts, subset, frequency, sharing = (of_type(name, contact_type) for name in REPORTS)
    window, scheme = recall_days(table, needs.recall), needs.scheme
    if frequency in table and window is not None:
        table[contacts] = scheme.assigned_count("frequency", table[frequency], window)
    if {sharing, contacts} <= set(table):
        table[subset] = scheme.assigned_count("sharing", table[sharing], table[contacts])
    if problems.any or not (needs.categories == "ranges" or needs.missing_reports):
        return

    def ends(column: str) -> np.ndarray:
        found = ranges.parse(written.get(column, pd.Series("", table.index)))
        low, high = found["low"].fillna(0), found["high"].fillna(limits.MAX_COUNT)
        own = table.get(column, pd.Series(np.nan, table.index))
        return np.column_stack([own.fillna(low), own.fillna(high)])

    counts, subsets = ends(contacts), ranges.of_subset(*ends(subset).T)
    if as_categories := needs.categories == "ranges" and frequency in table:
        counts = ranges.of_frequency(table[frequency], window, scheme)
        if sharing in table:
            subsets = ranges.of_sharing(table[sharing], scheme)
    bounds = ranges.joined(counts, subsets, categories=as_categories)
    typical, typical_subset = ranges.typical(bounds)
    reported = [name for name in (contacts, subset, frequency, sharing) if name in written]
    length = needs.recall if isinstance(needs.recall, str) else "days"
    shown = reported if isinstance(needs.recall, float) else [length, *reported]
    problems.rows(
        pd.Series(typical < 0),
        reported[-1],
        "no counts fit this report",
        lambda k: ", ".join(f"{name} {problems.cell(k, name)}" for name in shown),
    )
    known = ranges.exact(bounds) if subset in table else bounds[:, 0] == bounds[:, 1]
    table[contacts] = np.where(bounds[:, 0] == bounds[:, 1], typical, np.nan)
    if subset in table:
        table[subset] = np.where(known, typical_subset, np.nan if as_categories else table[subset])
    if not known.all():
        table[ranges.bound_columns(contact_type)] = bounds


def _check_subset(table: pd.DataFrame, contacts: str, subset: str, problems: Problems) -> None:
    problems.rows(
        table[subset] > table[contacts],
        subset,
        f"must not be above {contacts}",
        lambda k: f"{subset} {table[subset][k]:.0f}, {contacts} {table[contacts][k]:.0f}",
    )


def _pair(
    table: pd.DataFrame,
    written: Mapping[str, pd.Series],
    contacts: str,
    subset: str,
    problems: Problems,
    *,
    optional: bool,
) -> None:
    """Of counts that most rows lack. With no contacts the subset is 0, even if it is left empty."""
    has_contacts, has_subset = written[contacts] != "", written[subset] != ""
    problems.rows(has_subset & ~has_contacts, subset, f"must be empty where {contacts} is")
    table[subset] = table[subset].mask((table[contacts] == 0) & ~has_subset, 0)
    if not optional:
        needed = (table[contacts] > 0) & ~has_subset
        problems.rows(needed, subset, f"must be given wherever {contacts} is")
