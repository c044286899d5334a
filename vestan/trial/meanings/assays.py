"""The results of an assay as laboratories write them: dilutions, and words for its limits."""

import re

import pandas as pd

from vestan.trial.formats.raw import Stored
from vestan.trial.meanings import quantities
from vestan.trial.meanings.coded import Codebook, Meanings
from vestan.trial.reading.codes import find_column, is_number, listing, unusable, words
from vestan.trial.reading.numerals import LIMIT
from vestan.trial.reading.wide import numbered_columns
from vestan.trial.reading.work import Work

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
    return quantities.numbers(book.holding(others)) | limits


def restore_limits(work: Work) -> None:
    """A marker's value beyond a limit is a measurement, even if the file declares it missing."""
    stems = {c: stem for stem, at in numbered_columns(work.table).items() for c in at.values()}
    for column in work.table:
        if not (limits := _declared_limits(work.table[column], work.stored_in(column))):
            continue
        names = {column, stems.get(column, column)}
        if any(find_column(work.markers, name) for name in names):
            cells = work.table[column]
            work.put(column, cells.mask(cells.index.isin(limits), cells.index.map(limits)))
        else:
            work.unread_limits |= names


def _declared_limits(cells: pd.Series, stored: Stored) -> dict[int, str]:
    """Their codes, by row. Among names, one such as "ND" stays missing."""
    labels, declared = stored.labels, stored.declared_missing
    if declared is None:
        unseen = sorted(labels.keys() - {*cells})
        special = [labels[code] for code in unseen if not is_number(code) and side(labels[code])]
        reason = f"a SAS transport file does not show which of its gaps are {listing(special)}"
        advice = "Save it as .sas7bdat, or with an ordinary code for that"
        rows = cells.index[cells == ""] if special else []
        limits = dict.fromkeys(rows, unusable(f"{reason}. {advice}"))
    else:
        beyond = {code for code in {*declared.values()} if side(labels.get(code, code))}
        limits = {row: code for row, code in declared.items() if code in beyond}
    texts = (reciprocal(labels.get(cell, cell)) for cell in cells.unique())
    return limits if limits and any(map(is_number, texts)) else {}
