"""Named visits as numbers."""

import re
from collections import defaultdict

from vestan.trial.meanings.coded import Codebook, Coded, Meanings
from vestan.trial.reading.absent import REDCAP_ARM
from vestan.trial.reading.codes import folded, is_number

_NUMBERED = re.compile(r"([^\W\d]*?)[ _]*(-?\d+(?:\.\d+)?)")  # "Visit 2", "Month 12" or "3"
_FIRST_VISITS = ("baseline", "enrolment", "enrollment")


def read(book: Codebook) -> Meanings:
    """Names with no evident order are left for validation to refuse, unless --where drops them."""
    numbers = _numbers(book)
    if book.work.passed_over is None or all(map(is_number, numbers.values())):
        return numbers
    kept = set(book.work.column(book.column)[book.work.is_kept()])
    named = {cell: each for cell, each in book.entries.items() if cell in kept}
    return dict.fromkeys(book.entries, "") | _numbers(book.holding(named))


def _numbers(book: Codebook) -> Meanings:
    work, codes = book.work, book.codes()
    for name, stated in work.options.order.items():
        if work.find(name) == book.column:
            return _in_order(book, stated)
    series: dict[str, Meanings] = defaultdict(dict)  # by the word before it, each cell's number
    for cell, text in book.texts().items():
        if found := _NUMBERED.fullmatch(folded(text)):
            series[found[1]][cell] = found[2]
    if not book.labelled or all(is_number(each.label) for each in book.entries.values()):
        stored = work.stored_in(book.column)
        if whole := next((each for each in series.values() if len(each) == len(codes)), None):
            return whole
        return _in_order(book, stored.levels) if stored.ordered else codes
    if all(map(is_number, codes.values())) and _out_of_order(book, list(series.values())):
        return book.refused(
            f"its codes may not be in the order of time: {book.quoted()}. Name the visits from "
            "first to last: --order interval=FIRST,SECOND,..."
        )
    return codes


def _out_of_order(book: Codebook, series: list[Meanings]) -> bool:
    """Stata's encode numbers names by the alphabet, which puts "Month 12" before "Month 6"."""
    by_code = sorted(book.entries, key=lambda cell: float(book.entries[cell].code))
    for numbers in series:
        in_turn = [float(numbers[cell]) for cell in by_code if cell in numbers]
        if in_turn != sorted(in_turn):
            return True
    labels = [book.entries[cell].label for cell in by_code]
    first = labels[1:] if folded(labels[0]) in _FIRST_VISITS else labels
    one_series = any(len(numbers) >= len(first) for numbers in series)
    return all(labels) and len(first) > 1 and labels == sorted(labels) and not one_series


def _in_order(book: Codebook, stated: tuple[str, ...]) -> Meanings:
    """A baseline that is to be dropped is visit 0. REDCap's arm need not be named."""
    bare = {c: Coded(*(REDCAP_ARM.sub("", part) for part in e)) for c, e in book.entries.items()}
    without_arm = book.holding(bare)
    numbers: Meanings = {}
    first = 0 if book.work.options.drop_baseline else 1
    visits = {folded(REDCAP_ARM.sub("", name)): name for name in book.listed(stated)}
    for number, name in enumerate(visits, first):
        numbers |= dict.fromkeys(without_arm.matching(name), str(number))
    if left_out := [cell for cell in book.entries if cell not in numbers]:
        return book.refused(
            f"--order leaves out {book.quoted(left_out)}. Name every visit, or keep only some "
            f"with --where {book.own_name}=FIRST,SECOND,..."
        )
    return numbers
