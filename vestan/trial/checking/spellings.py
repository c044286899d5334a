"""Labels that are nearly alike, and so may be one level that was typed in two ways."""

import itertools
import re
import shlex
import unicodedata

import pandas as pd

from vestan.trial.limits import MAX_LEVELS, MAX_SITES
from vestan.trial.options import ReadOptions
from vestan.trial.reading.codes import folded

_STRAY = " .,;:!?*_'\"`"  # but not + or -, as in HIV+ and HIV-
_UNSEEN = re.compile(r"[\u0300-\u036f\u200b-\u200f\u2060\ufeff\xad]")  # accents, and no width
_JOINT = re.compile(r"(?<=[^\W\d])[ _.-](?=\w)|(?<=\d)[ _-](?=[^\W\d])")
_PADDING = re.compile(r"(?<![\d.,])0+(?=\d)")  # which a spreadsheet drops from site 007
_SHORTEST_WITH_A_SLIP = 6  # letters. Shorter words often differ by one
_RARE = 1 / 4  # of the rows of the usual spelling


def skeleton(text: str) -> str:
    """Without case, accents, punctuation at its ends, and what joins its words."""
    bare = _UNSEEN.sub("", unicodedata.normalize("NFD", folded(text)))
    return _JOINT.sub("", bare.rstrip(_STRAY).lstrip(_STRAY.replace(".", "")))


def doubt(labels: pd.Series, column: str, options: ReadOptions) -> str:
    """Why the labels of a column's rows cannot be taken as its levels, if they cannot."""
    rows = labels[labels != ""].value_counts().sort_index().sort_values(kind="stable")
    names = list(rows.index) if len(rows) <= MAX_SITES else []
    bare = {name: _PADDING.sub("", skeleton(name)) for name in names}
    for rare, usual in itertools.combinations(names, 2):
        first, second = bare[rare], bare[usual]
        if first != second and len(rows) > MAX_LEVELS:
            continue  # among so many names, some are a letter apart by chance
        mistyped = rows[rare] <= _RARE * rows[usual] and _one_slip_apart(first, second)
        if folded(rare) == folded(usual) or not (first == second or mistyped):
            continue
        if not any(options.is_genuine(column, each) for each in (rare, usual)):
            return (
                f"{rare!r} (rows: {rows[rare]:,}) and {usual!r} ({rows[usual]:,}) are nearly "
                f"alike. If they are one, add --recode {shlex.quote(f'{column}:{rare}={usual}')}. "
                f"If they differ, add --genuine {shlex.quote(f'{column}={rare}')}"
            )
    return ""


def _one_slip_apart(first: str, second: str) -> bool:
    """A letter is lost, changed or swapped. Those at the ends tell levels apart: arm A, Zambia."""
    if max(len(first), len(second)) < _SHORTEST_WITH_A_SLIP or first[:1] != second[:1]:
        return False
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    length = len(first)
    while first and second and first[-1] == second[-1]:
        first, second = first[:-1], second[:-1]
    if not (first + second).isalpha():
        return False
    if len(first) == len(second) == 2:
        return first == second[::-1]
    return len(first) <= 1 and len(second) <= 1 and length > len(first)
