"""Counts, shares and times whose codes are labelled, or that are written in words."""

import math
import re
from collections.abc import Callable

from vestan.trial.columns import DAYS_IN
from vestan.trial.meanings.coded import Codebook, Coded, Meanings
from vestan.trial.reading.codes import folded, is_number, words

_NOUN = re.compile(r" (sex |sexual )?(times?|contacts?|partners?|acts?|injections?|challenges?)$")
_SMALL = {"none": 0, "no": 0, "never": 0, "zero": 0, "one": 1, "once": 1, "two": 2, "twice": 2}
_RANGES: dict[str, Callable[..., tuple[float, float]]] = {
    r"(\d+)(?:\.0+)?": lambda n: (n, n),
    r"(?:between |from )?(\d+) ?(?:-|\u2013|to|and) ?(\d+)": lambda low, high: (low, high),
    r"(\d+) ?(?:\+|(?:or|and) (?:more|over|above))": lambda n: (n, math.inf),
    r"(?:>=|\u2265|at least) ?(\d+)": lambda n: (n, math.inf),
    r"(?:>|more than|over|above) ?(\d+)": lambda n: (n + 1, math.inf),
    r"(?:<|less than|fewer than|under) ?(\d+)": lambda n: (0, n - 1),
    r"(?:<=|\u2264|up to|at most) ?(\d+)": lambda n: (0, n),
    r"(\d+) or (?:less|fewer)": lambda n: (0, n),
}
_SHARES = {"never": 0, "none": 0, "half": 0.5, "always": 1, "all": 1}
_LENGTH = re.compile(r"([\d.]+) ?(day|week|month|year)s?|(day|week|month|year) ?([\d.]+)")


def counts(book: Codebook) -> Meanings:
    """Labels that are all counts or ranges replace their codes. Others must agree with them."""
    ends = {cell: _ends(text) for cell, text in book.texts().items()}
    if (0, 0) in ends.values():  # beside "none", "under 5" starts at 1
        for cell, found in ends.items():
            if found and found[0] == 0 < found[1] and not book.entries[cell].text.startswith("0"):
                ends[cell] = (1, found[1])
    written = {cell: _written(*found) for cell, found in ends.items() if found}
    if not book.labelled:
        # A lone "None" among numbers is how Python writes a missing value.
        banded = any(found and found[0] < found[1] for found in ends.values())
        zero = any(folded(code) == "0" for code in book.codes().values())
        worded = {c: w for c, w in written.items() if not is_number(book.entries[c].code)}
        return book.codes() | {c: w for c, w in worded.items() if w != "0" or (banded and not zero)}
    if len(written) == len(book.labelled) == len(book.entries):
        return _from_labels(book, written)
    if odd := [cell for cell, each in book.labelled.items() if not _within(each)]:
        return _disagreeing(book, odd, "counts")
    return book.codes() | {cell: written[cell] for cell in book.labelled if cell in written}


def numbers(book: Codebook) -> Meanings:
    """Any other column of which only some codes are labelled, such as the ends of a scale."""
    if odd := [c for c, each in book.labelled.items() if _ends(each.label) and not _within(each)]:
        return _disagreeing(book, odd, "numbers")
    if unread := [cell for cell, each in book.labelled.items() if not _within(each)]:
        warning = f"{book.own_name} was read by its codes, not its labels: {book.quoted(unread)}."
        book.work.warnings[book.column] = warning
    return book.codes()


def shares(book: Codebook) -> Meanings:
    whole = 100 if book.work.kind(book.column) == "percent" else 1
    if _all_numbers(book, "%"):
        return _from_labels(book, book.texts())

    def agrees(each: Coded) -> bool:
        first, label = words(each.label).split()[0], each.label.removesuffix("%").strip()
        if is_number(label):
            return float(label) * (whole / 100 if "%" in each.label else 1) == float(each.code)
        return _SHARES.get(first, math.nan) * whole == float(each.code)

    odd = [c for c, each in book.labelled.items() if not (is_number(each.code) and agrees(each))]
    return _disagreeing(book, odd, "shares") if odd else book.codes()


def times(book: Codebook) -> Meanings:
    """A label such as "6 months" must be about as long as its code says."""
    if dates := book.work.stored_in(book.column).dates:
        return {cell: dates.get(code, code) for cell, code in book.codes().items()}
    if _all_numbers(book) or book.column in ("date", "start"):
        everywhere = len(book.labelled) == len(book.entries)
        return _from_labels(book, book.texts()) if everywhere else book.codes()
    unit = DAYS_IN[book.work.options.time_unit or "days"]

    def agrees(each: Coded) -> bool:
        if is_number(each.label):
            return float(each.label) == float(each.code)
        if found := _LENGTH.fullmatch(words(each.label)):
            days = float(found[1] or found[4]) * DAYS_IN[f"{found[2] or found[3]}s"]
            return math.isclose(days, float(each.code) * unit, rel_tol=0.1, abs_tol=1)
        return book.column == "day" and not re.search(r"day|week|month|year", words(each.label))

    odd = [c for c, each in book.labelled.items() if not (is_number(each.code) and agrees(each))]
    advice = ", or name the unit with --time-unit"
    return _disagreeing(book, odd, "lengths of time", advice) if odd else book.codes()


def _ends(text: str) -> tuple[float, float] | None:
    text = _NOUN.sub("", words(text))
    if text in _SMALL:
        return _SMALL[text], _SMALL[text]
    text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text)
    for pattern, ends in _RANGES.items():
        if found := re.fullmatch(pattern, text):
            return ends(*map(int, found.groups()))
    return None


def _within(each: Coded) -> bool:
    """Whether the code is a count that its label allows."""
    low, high = _ends(each.label) or (1, 0)
    return each.code == each.label or (is_number(each.code) and low <= float(each.code) <= high)


def _written(low: float, high: float) -> str:
    return f"{low}" if low == high else f"{low}+" if high == math.inf else f"{low}-{high}"


def _all_numbers(book: Codebook, unit: str = "") -> bool:
    labels = [each.label.removesuffix(unit).strip() for each in book.entries.values()]
    return all(map(is_number, labels))


def _from_labels(book: Codebook, meanings: Meanings) -> Meanings:
    if meanings != book.codes() and book.column not in ("date", "start"):  # which can identify
        book.work.notes.append(f"{book.column} was read from its labels: {book.quoted()}.")
    return meanings


def _disagreeing(book: Codebook, cells: list[str], what: str, advice: str = "") -> Meanings:
    code = book.entries[cells[0]].code
    return book.refused(
        f"its codes cannot be read as {what} with these labels: {book.quoted(cells)}. Give each "
        f"its value, as in --recode {book.column}:{code}=VALUE, or add --missing={code}{advice}"
    )
