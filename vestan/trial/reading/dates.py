"""Visit dates as numbers of days."""

import re
from datetime import date, datetime

import pandas as pd

from vestan.errors import InputError
from vestan.trial.columns import DAYS_IN
from vestan.trial.reading.codes import seen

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
    clocks = cells.str.extract(r"[ T](\d\d:\d\d:\d\d)", expand=False).fillna("00:00:00")
    if set(clocks) == {"00:00:00", "23:00:00"}:  # midnights, of which summer time moved some
        days += clocks == "23:00:00"
    return days, [f"Dates were read as {order}."] if rest else []


def half_converted(cells: pd.Series) -> str:
    """Why a column cannot be trusted, if a spreadsheet read some of its dates the other way round.

    It converts those whose day could be a month, and leaves the others as text.
    """
    distinct = cells.unique()
    converted = {c: int(found[1]) for c in distinct if (found := re.match(r"\d{4}-\d\d-(\d\d)", c))}
    texts = {
        cell: max(int(found[1]), int(found[2]))
        for cell in distinct
        if (found := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d\d", cell))
    }
    if not converted or not texts:
        return ""
    # Three days in five are past the 12th.
    late, left = (sum(day > 12 for day in each.values()) / len(each) for each in (converted, texts))
    if late > 0.2 or left < 0.8:
        return ""
    return (
        f"mixes stored dates, such as {next(iter(converted))[:10]}, with text, such as "
        f"{next(iter(texts))!r}. A spreadsheet does that when it opens dates in the other order, "
        "and it swaps day and month in those that it converts. Import the original file again, "
        "with this column as text"
    )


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
