"""Times in weeks, months or years, as days."""

import re
from collections.abc import Collection

from vestan.errors import InputError
from vestan.trial.checking.cells import as_numbers
from vestan.trial.columns import DAYS_IN, RECALL_UNIT
from vestan.trial.reading import codes, naming
from vestan.trial.reading.work import Work

_LONGER = re.compile(r"(?<![a-z])(?:(week|wk)|(month|mth)|(year|yr))s?(?![a-z])")


def to_days(work: Work) -> None:
    _keep_own_days(work)
    unit = work.options.time_unit
    for column in [name for name in ("days", "day") if name in work.table]:
        stated, stored = work.options.time_unit, _stored_unit(work, column)
        if stated and stored and stated != stored:
            raise InputError(
                f"--time-unit is {stated}, but {work.source} itself gives the unit of "
                f"{work.own_names[column]}, which was read as {stored}. Leave the flag out."
            )
        if (unit := stated or stored) is None:
            _question_unit(work, column)
        elif unit != "days":
            cells = work.column(column)
            days = as_numbers(cells) * DAYS_IN[unit]
            work.put(column, days.map("{:.12g}".format).where(days.notna(), cells))
            work.notes.append(f"{column} was converted from {unit} of {DAYS_IN[unit]:g} days.")
    if unit not in (None, "days") and RECALL_UNIT not in work.table:
        work.put(RECALL_UNIT, str(unit))


def _keep_own_days(work: Work) -> None:
    """Under the user's name and in their unit, so that --recall or a covariate can name it."""
    own = work.own_names.get("days", "days")
    if codes.words(own) not in naming.known_names(work) and own not in work.table:
        work.put(own, work.column("days"))


def question_window(recall: str, units: Collection[str]) -> list[str]:
    """Of a column of windows whose name has a unit other than the one that it was read in."""
    if not (found := _LONGER.search(codes.words(recall))):
        return []
    if (named := list(DAYS_IN)[found.lastindex or 0]) in units:
        return []
    return [
        f"Column {recall} was read as {' or '.join(sorted(units))}. If it is in {named}, add "
        f"--constant {RECALL_UNIT}={named}."
    ]


def _stored_unit(work: Work, column: str) -> str | None:
    """That of a typed length of time, or the one that CDISC puts beside it, as AVALU for AVAL."""
    if work.stored_in(column).in_days:
        return "days"
    own = work.own_names.get(column)
    if own is None or (beside := codes.find_column(work.table, f"{own}U")) is None:
        return None
    units = {f"{codes.folded(unit).removesuffix('s')}s" for unit in work.table[beside].unique()}
    if len(units := units & set(DAYS_IN)) > 1:
        raise InputError(
            f"{work.source}: column {beside} has {codes.seen(work.table[beside])}. Keep the rows "
            f"of one unit, with --where {beside}=UNIT."
        )
    return next(iter(units), None)


def _question_unit(work: Work, column: str) -> None:
    own = work.own_names.get(column, column)
    title = work.stored_in(column).title
    for text in (own, title):
        if (found := _LONGER.search(codes.words(text))) and "day" not in text.lower():
            unit = list(DAYS_IN)[found.lastindex or 0]
            work.warnings["days"] = (
                f"Column {own}{f' ({title})' if title else ''} was read as days. If it is in "
                f"{unit}, add --time-unit {unit}; if not, --time-unit days."
            )
