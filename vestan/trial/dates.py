"""Visit dates as numbers of days."""

import re
from datetime import date, datetime

import pandas as pd

from vestan.errors import InputError
from vestan.trial.codes import seen
from vestan.trial.columns import DAYS_IN

ORDERS = ("day-first", "month-first")

_TIME = re.compile(
    r"[ T:]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AP]M|Z|UTC|[+-]\d\d:?\d\d)?$", re.I
)
_CLEAR = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_BY_ORDER = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}


def as_days(
    cells: pd.Series, order: str | None, unit: str | None, source: str
) -> tuple[pd.Series, list[str]]:
    """Missing where a cell is no date. Also returns notes."""
    distinct = [cell for cell in cells.unique() if cell]
    if all(re.fullmatch(r"-?\d{1,5}(\.\d*)?", cell) for cell in distinct):
        if unit is None and distinct and all(1900 < float(cell) < 2200 for cell in distinct):
            raise InputError(
                f"{source}: dates such as {seen(distinct)} could be years or counts of days. Add "
                "--time-unit years or --time-unit days."
            )
        days = cells.map({cell: float(cell) * DAYS_IN[unit or "days"] for cell in distinct})
        return days.astype(float), [f"Dates were read as counts of {unit or 'days'}."]
    clear = {cell: _parse(cell, _CLEAR) for cell in distinct}
    rest = [cell for cell in distinct if clear[cell] is None]
    read = {each: {cell: _parse(cell, _BY_ORDER[each]) for cell in rest} for each in ORDERS}
    failures = {each: list(read[each].values()).count(None) for each in ORDERS}
    if order is None:
        if not any(failures.values()) and read[ORDERS[0]] != read[ORDERS[1]]:
            raise InputError(
                f"{source}: dates such as {seen(rest)} could be day-first or month-first. Add "
                "--dates day-first or --dates month-first."
            )
        order = min(ORDERS, key=lambda each: failures[each])
    days = cells.map(clear | read[order]).astype(float)
    return days, [f"Dates were read as {order}."] if rest else []


def _parse(cell: str, formats: tuple[str, ...]) -> int | None:
    cell = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", _TIME.sub("", cell))
    words = " ".join(re.findall(r"\d+|[^\W\d]+", cell))
    for each in formats:
        try:
            found: date = datetime.strptime(words, each)
        except ValueError:
            continue
        if 1900 < found.year < 2200:
            return found.toordinal()
    return None
