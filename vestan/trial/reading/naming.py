"""A file's columns under their standard names."""

import re
from collections.abc import Iterable

import pandas as pd

from vestan.errors import InputError
from vestan.trial.columns import (
    SHARES,
    SIMULATED,
    STAND_INS,
    STANDARD,
    of_type,
    type_of,
    types_among,
)
from vestan.trial.formats.raw import Raw, Stored
from vestan.trial.options import ReadOptions
from vestan.trial.reading import codes
from vestan.trial.reading.work import Work

KNOWN = {name: name for name in (*STANDARD, *STAND_INS, SIMULATED)}
KNOWN |= {"visit date": "date", "study day": "day", "percentage": "percent"}

_STANDS_FOR = {"date": "days", "day": "days"}
_ROW_NUMBERS = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")


def tidied(raw: Raw, source: str, options: ReadOptions) -> Work:
    """Strip every cell, and leave out a column of row numbers and what has nothing in it."""
    columns: dict[str, object] = {}
    stored, names = {}, [" ".join(codes.normalised(str(name)).split()) for name in raw.table]
    for k, name in enumerate(names):
        cells = codes.recode(raw.table.iloc[:, k], codes.normalised)
        numbers = k == 0 and _ROW_NUMBERS.fullmatch(name) and cells[cells != ""].str.isdigit().all()
        if numbers or not (name or (cells != "").any()):
            continue
        name = name or f"column {k + 1}"
        if name not in columns:
            columns[name], stored[name] = (
                cells.to_numpy(),
                raw.stored[k] if raw.stored else Stored(),
            )
        elif (cells.to_numpy() != columns[name]).any():
            twice = codes.unusable(f"the file has more than one column named {name}")
            columns[name] = cells.mask(cells.notna(), twice).to_numpy()
    table = pd.DataFrame(columns, index=raw.table.index, dtype=object)
    work = Work(table, source, options, stored, notes=list(raw.notes), dropped=dict(raw.dropped))
    filled = (table != "") & ~table.isin(_reasons(table))
    if filled.any(axis=None) or not _reasons(table):  # otherwise validation gives the reasons
        work.drop(~filled.any(axis=1), "empty rows")
    return work


def _reasons(table: pd.DataFrame) -> list[str]:
    """The cells of the columns that are unusable throughout."""
    return [c for c in table.head(1).to_numpy().ravel() if c.startswith(codes.UNUSABLE)]


def known_names(work: Work) -> dict[str, str]:
    """The standard names, by their words."""
    return KNOWN | {codes.words(name): name for name in work.counts}


def standard_names(columns: Iterable[str], work: Work) -> dict[str, str | None]:
    """What each column of the file is taken as, if it is taken as anything."""
    named = {
        codes.folded(own): standard for standard, own in reversed([*work.options.columns.items()])
    }
    replaced = _replaced(work)
    known = {words: name for words, name in known_names(work).items() if name not in replaced}
    return {own: named.get(codes.folded(own)) or known.get(codes.words(own)) for own in columns}


def types_in(columns: Iterable[str], options: ReadOptions) -> tuple[str, ...]:
    """The types of contact that a file seems to have, unless it has a plain report."""
    names = [*options.columns, *options.constants, *columns]
    if {"contacts", "frequency"} & set(map(codes.words, names)):
        return ()
    return types_among(map(codes.folded, names))


def name_columns(work: Work) -> None:
    table, own_names, rivals = work.table, {}, {}
    known, replaced = known_names(work), _replaced(work)
    for standard, own in work.options.columns.items():
        if (found := codes.find_column(table, own)) is None:
            raise InputError(
                f"{work.source} has no column {own!r} to use as {standard}. "
                f"Its columns are: {', '.join(table.columns[:100])}."
            )
        own_names[standard] = found
    for name in [name for name in table if name not in own_names.values()]:
        standard = known.get(codes.words(name), name)
        if standard in replaced:
            continue
        if own_names.setdefault(standard, name) != name:
            rivals[standard] = name
    order = sorted(own_names, key=lambda name: table.columns.get_loc(own_names[name]))
    work.table = table[[own_names[name] for name in order]].set_axis(order, axis=1)
    work.stored = {name: work.stored_in(own) for name, own in own_names.items()}
    work.own_names = own_names
    for standard, name in rivals.items():
        reason = f"the file has more than one column named {standard}: {own_names[standard]} and "
        work.put(standard, codes.unusable(f"{reason}{name}. Choose with --column {standard}=NAME"))


def require_reports(work: Work) -> None:
    """A slip in the type's name would otherwise leave that type without its subset, unnoticed."""
    for name in (*work.options.columns, *work.options.constants):
        reports = [of_type(each, type_of(name) or "") for each in ("contacts", "frequency")]
        if work.types and type_of(name) and not any(map(work.find, reports)):
            raise InputError(
                f"{name} is named, but {work.source} has no column {reports[0]}. The types of "
                f"contact are: {', '.join(work.types)}."
            )


def _replaced(work: Work) -> set[str | None]:
    """A column that the user named wins over one that only has the standard name."""
    named = work.options.columns
    replaced = {*named, *map(_STANDS_FOR.get, named), "date" if "day" in named else None}
    for contact_type in ("", *work.types):
        subset, share, percent = (of_type(name, contact_type) for name in ("subset", *SHARES))
        replaced |= {subset, share} if percent in named else {subset} if share in named else set()
    return replaced
