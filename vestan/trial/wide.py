"""A table with one row per subject and numbered columns, as one row per visit."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.codes import folded, yes_or_no

_NUMBERED = re.compile(r"(.*?[^\d\s._])[\s._]*(\d+)")
_PREFIXED = re.compile(r"(.+?)[\s._]+(?:v|visit|t|m|month|w|week|interval)", re.IGNORECASE)


def numbered_columns(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Names such as contacts_1, contacts2 or contacts_v3, by stem and number."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            stem = prefixed[1] if (prefixed := _PREFIXED.fullmatch(match[1])) else match[1]
            found[spelling.setdefault(folded(stem), stem)].setdefault(int(match[2]), name)
    return found


def lengthen(table: pd.DataFrame, report: str, source: str) -> tuple[pd.DataFrame, list[str]]:
    """`report` is the stem of the reported contacts. Also returns the stems."""
    stems = numbered_columns(table.columns)
    visits = set(stems[report])
    stems = {
        stem: columns
        for stem, columns in stems.items()
        if stem not in table and (stem == report or len(visits & set(columns)) > 1)
    }
    visits = visits.union(*stems.values())
    fixed = table.drop(columns=[name for columns in stems.values() for name in columns.values()])
    limits.require_shape(source, len(table) * len(visits), fixed.shape[1] + len(stems))
    if any(folded(name) == "interval" for name in (*fixed, *stems)):
        raise InputError(f"{source} has both numbered columns of {report} and a column interval.")
    parts = []
    for visit in sorted(visits):
        own = {stem: table[at[visit]] if visit in at else "" for stem, at in stems.items()}
        parts.append(fixed.assign(interval=str(visit), **own))
    return pd.concat(parts).astype(object), list(stems)


def place_outcomes(table: pd.DataFrame, varying: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """An outcome that is given once for a subject belongs to the last visit."""
    notes = []
    if "infected" in table and "infected" not in varying:
        earlier = table["subject"].duplicated(keep="last").to_numpy()
        table = table.assign(infected=table["infected"].mask(earlier, "0"))
        notes.append("infected is given once a subject, so it was put at the last visit.")
    if {"subtype", "infected"} <= set(table) and "subtype" not in varying:
        infected = table["infected"].map(yes_or_no) == "1"
        ever = infected.groupby(table["subject"].to_numpy()).transform("any")
        table = table.assign(subtype=table["subtype"].mask((ever & ~infected).to_numpy(), ""))
    return table, notes
