"""How each package stores a date or a length of time as a number."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from vestan.trial.formats.raw import Column, Stored, cell_text, unreadable

SECOND = 1 / 86_400  # of a day


class Unit(NamedTuple):
    """A length of time has `days`. A point in time has `moment`."""

    days: float | None = None
    moment: Callable[[float], datetime] | None = None
    period: bool = False  # a week or longer, whose number is also of use as it is


def since(epoch: datetime, days: float) -> Unit:
    return Unit(moment=lambda count: epoch + timedelta(days=count * days))


def _periods(per_year: int, first_year: int = 1960) -> Unit:
    """Each is taken at its first day. Stata's year has 52 weeks, of which the last is longer."""

    def moment(count: float) -> datetime:
        years, part = divmod(int(count // 1), per_year)
        if per_year == 52:
            return datetime(first_year + years, 1, 1) + timedelta(weeks=part)
        return datetime(first_year + years, 1 + part * 12 // per_year, 1)

    return Unit(moment=moment, period=True)


_1960, _GREGORIAN = datetime(1960, 1, 1), datetime(1582, 10, 14)
_UNITS = {
    "Stata": {
        r"%-?t[cC].*": since(_1960, SECOND / 1000),
        r"%-?t?d.*": since(_1960, 1),
        r"%-?tw.*": _periods(52),
        r"%-?tm.*": _periods(12),
        r"%-?tq.*": _periods(4),
        r"%-?th.*": _periods(2),
        r"%-?ty.*": _periods(1, first_year=0),
        r"%-?tb.*": Unit(),  # business days, by a calendar that is in another file
    },
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM.*|EURDFDT"
        r"|(B|E|IS)8601(D[NTXZ]|LX)": since(_1960, SECOND),
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR|NLDATE.*"
        r"|(WEEK|WORD)DAT[EX]|EURDF(DD|DE|MY|WDX|WKX)|(B|E|IS)8601DA": since(_1960, 1),
        r"TIME|TIMEAMPM|HHMM|HOUR|MMSS|(B|E|IS)8601TM": Unit(days=SECOND),
    },
    "SPSS": {
        r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": since(_GREGORIAN, SECOND),
        r"[DM]?TIME": Unit(days=SECOND),
    },
}


def format_name(shown: str) -> str:
    """A format of SAS or SPSS without its width."""
    return re.sub(r"\d*\.?\d*$", "", shown.strip()).upper()


def unit_of(package: str, shown: str) -> Unit | None:
    """What a column's display format says that its numbers count."""
    name = shown if package == "Stata" else format_name(shown)
    return next((u for formats, u in _UNITS[package].items() if re.fullmatch(formats, name)), None)


def converted(name: str, numbers: pd.Series, unit: Unit | None) -> Column:
    """Lengths in days, and moments as ISO dates."""
    if unit is None or not pd.api.types.is_numeric_dtype(numbers):
        return Column(name, numbers)
    if unit.days:
        return Column(name, (numbers * unit.days).round(9), Stored(in_days=True))
    if unit.moment is None:
        return unreadable(name, "counts the days of a calendar of its own", len(numbers))
    dates = {number: _iso(unit.moment, number) for number in numbers.dropna().unique().tolist()}
    if unit.period:
        return Column(name, numbers, Stored(dates={cell_text(n): d for n, d in dates.items()}))
    return Column(name, numbers.map(dates))


def _iso(moment: Callable[[float], datetime], number: float) -> str:
    try:
        rounded = moment(number) + timedelta(milliseconds=500)
    except (OverflowError, ValueError, OSError):
        return "a date beyond the calendar"
    return rounded.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
