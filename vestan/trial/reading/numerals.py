"""Numbers with decimal commas or thousands separators, rewritten plainly."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from vestan.trial.reading.codes import MISSING_WORDS, recode, seen, unusable

_SPACES = " \u00a0\u202f\u2009'\u2019"
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789.,+-%"}  # of East Asian keyboards
_COUNTS = ("contacts", "subset")
_NUMERIC = (*_COUNTS, "interval", "days", "day", "share", "percent")
# What may come before a marker's number, and after a dose's: "< 10", "10^5" and "2 x 10^5".
LIMIT = r"(?:[<>]=?|[\u2264\u2265])\s*"
POWER = (
    r"(?P<times>\s*[xX*\xd7\xb7]\s*10)?(?P<exponent>(?:\^|\*\*)[-+]?\d+(?:[.,]\d+)?"
    r"|\u207b?[\xb9\xb2\xb3\u2070\u2074-\u2079]+)"
)


def _pattern(mark: str) -> re.Pattern[str]:
    between = re.escape(_SPACES + ("." if mark == "," else ","))
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{between}]\d{{3}})+"
    number = rf"([+-]?)({whole})(?:\{mark}(\d+))?([eE][+-]?\d+)?"
    return re.compile(rf"({LIMIT})?{number}(\s*[%+]|{POWER})?")


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def plain(cell: str, mark: str) -> str | None:
    """The cell with its number written plainly, if it is a number with this decimal mark."""
    found = _PATTERNS[mark].fullmatch(cell.translate(_FULL_WIDTH))
    if not (found and (found[3] or found[4])):
        return None
    limit, sign, whole, fraction, power, unit = found.groups("")[:6]
    digits = re.sub(r"\D", "", whole) + (fraction and f".{fraction}")
    return limit + sign + digits + power + unit.strip()


def rewrite(
    table: pd.DataFrame,
    decimal: str | None,
    likely: str | None,
    kind: Callable[[str], str],
    dose: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """`likely` is the mark that the file's format implies, and `kind` is Work's.

    Returns the table, and notes.
    """
    numeric = [column for column in table if kind(column) in _NUMERIC or column == dose]
    others = [c for c in table if c not in (*numeric, "subject", "date", "start")]
    distinct = {
        column: {cell for cell in table[column].unique() if cell.lower() not in MISSING_WORDS}
        for column in (*numeric, *others)
    }
    shown = {column: _marks_shown(distinct[column], kind(column) in _COUNTS) for column in numeric}
    for column in others:  # only a column that is all numbers is evidence, or is rewritten
        fits = {m for m in ".," if all(plain(cell, m) for cell in distinct[column])}
        if fits and not all(re.match(LIMIT, cell) for cell in distinct[column]):  # named bands
            shown[column] = fits if len(fits) == 1 else set()
    in_file = set().union(*(shown[c] for c in numeric)) or set().union(*shown.values())
    usual = decimal or (next(iter(in_file)) if len(in_file) == 1 else likely)
    changed, refused = {}, {}
    for column, marks in shown.items():
        mark = decimal or (next(iter(marks)) if len(marks) == 1 else usual)
        doubtful = [cell for cell in distinct[column] if _is_doubtful(cell)]
        if doubtful and (mark is None or (len(marks) == 2 and not decimal)):
            if column in numeric:
                refused[column] = unusable(
                    f"{seen(doubtful)} could have a decimal mark or a thousands separator. Say "
                    "which is the decimal mark: --decimal . or --decimal ,"
                )
            continue
        both = [mark] if mark and (decimal or len(marks) < 2) else [".", ","]
        new = {c: next(filter(None, (plain(c, m) for m in both)), c) for c in distinct[column]}
        if any(cell != number for cell, number in new.items()):
            changed[column] = recode(table[column], lambda cell, new=new: new.get(cell, cell))  # type: ignore[misc]
    note = f"Decimal commas or thousands separators were read in {', '.join(changed)}."
    return table.assign(**changed, **refused), [note] if changed else []


def _is_doubtful(cell: str) -> bool:
    point, comma = plain(cell, "."), plain(cell, ",")
    return bool(point and comma and point != comma)


def _marks_shown(cells: Iterable[str], are_counts: bool) -> set[str]:
    """The decimal marks that some cell of a column cannot be read without."""
    marks, cells = set(), list(cells)
    for cell in cells:
        fitting = [mark for mark in ".," if plain(cell, mark)]
        if len(fitting) == 1:
            marks.add(fitting[0])
        elif are_counts and _is_doubtful(cell) and "," in cell and any(map(str.isdigit, cells)):
            marks.add(".")  # a count among plain whole numbers has no decimals
    return marks
