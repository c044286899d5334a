"""The results of an assay as laboratories write them: dilutions, and words for its limits."""

import re

from vestan.trial.meanings import quantities
from vestan.trial.meanings.coded import Codebook, Meanings
from vestan.trial.reading.codes import words
from vestan.trial.reading.numerals import LIMIT

_DILUTION = re.compile(rf"({LIMIT})?1 ?: ?([1-9]\d*)")
_BEYOND = {
    ">": re.compile(r"^[>\u2265]|\b(above|uloq|aloq|alq|aql)\b"),
    "<": re.compile(
        r"^[<\u2264]|\b(below|b?l?lo[dq]|blq|bql|bld|bdl|tnd|n\.?d|(sero)?neg(ative)?"
        r"|(un|non|not)[ -]?(detect|quantif|react)\w*)\b"
    ),
}


def side(text: str) -> str:
    """ "<" or ">" if it says that a value is beyond a limit, as <10 and BLQ do."""
    return next((sign for sign, said in _BEYOND.items() if said.search(words(text))), "")


def reciprocal(cell: str) -> str:
    """A titre of 1:40 is 40, and <1:20 is <20."""
    found = _DILUTION.fullmatch(cell)
    return (found[1] or "") + found[2] if found else cell


def among_numbers(book: Codebook) -> Meanings:
    """A code that is labelled as beyond a limit is no measurement, so its label takes its place."""
    limits = {cell: each.label for cell, each in book.labelled.items() if side(each.label)}
    others = {cell: each for cell, each in book.entries.items() if cell not in limits}
    stored, cells = book.work.stored_in(book.column), {*book.work.table[book.column]}
    lost = [text for code, text in stored.labels.items() if side(text) and code not in cells]
    if lost and "" in cells:
        book.work.warn(
            book.column,
            f"{book.own_name} has the label {lost[0]!r}, and no cell with its code. If the file "
            "stores that as a missing value, it was read as not measured, which biases its "
            "effect. Save the file with an ordinary code for it.",
        )
    return quantities.numbers(book.holding(others)) | limits
