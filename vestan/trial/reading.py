"""From a file or a DataFrame, in a study's own terms, to a table of text in the standard form."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from vestan.errors import InputError
from vestan.machine import user_path
from vestan.trial import codes, decoding, layouts, limits, wide
from vestan.trial.columns import SIMULATED, STAND_INS, STANDARD, Needs
from vestan.trial.formats import files
from vestan.trial.formats.raw import Raw, as_text
from vestan.trial.layouts import Work
from vestan.trial.options import ReadOptions
from vestan.trial.trial import Origin, Trial

_KNOWN = {name: name for name in (*STANDARD, *STAND_INS, SIMULATED)}
_KNOWN |= {"visit date": "date", "study day": "day", "percentage": "percent"}
_STANDS_FOR = {"date": "days", "day": "days", "share": "subset", "percent": "subset"}
_ROW_NUMBERS = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")


def load_trial(
    source: str | Path | pd.DataFrame, needs: Needs | None, options: ReadOptions
) -> Trial:
    if isinstance(source, pd.DataFrame):
        limits.require_shape("The table", *source.shape)
        name, raw = "The table", Raw(as_text(source), [])
    else:
        known = {*_KNOWN, *map(codes.folded, options.columns.values())}
        name, raw = str(source), files.read(user_path(source), options, known)
    work = Work(_tidy(raw.table, name), name, options, list(raw.notes), dict(raw.dropped))
    work.drop((work.table == "").all(axis=1), "empty rows")
    varying = _lengthen(work)
    own_names = _name_columns(work)
    decoding.decode(work, raw, own_names, [k for k, own in own_names.items() if own in varying])
    layouts.arrange_visits(work)
    if needs is None or "subset" in needs.columns:
        layouts.subset_from_share(work)
    return Trial(work.table, name, needs, Origin(options, tuple(work.notes), work.dropped))


def _tidy(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Strip every cell, and leave out a column of row numbers and columns with nothing in them."""
    columns = {}
    names = [" ".join(str(name).split()) for name in table.columns]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{source} has more than one column named {', '.join(repeated)}.")
    for k, name in enumerate(names):
        cells = codes.recode(table.iloc[:, k], str.strip)
        numbers = k == 0 and _ROW_NUMBERS.fullmatch(name) and cells[cells != ""].str.isdigit().all()
        if not numbers and (name or (cells != "").any()):
            columns[name or f"column {k + 1}"] = cells.to_numpy()
    return pd.DataFrame(columns, index=table.index, dtype=object)


def _lengthen(work: Work) -> list[str]:
    """Returns the stems of the numbered columns, if the table was wide."""
    reports = [work.options.columns.get(name, name) for name in ("contacts", "frequency")]
    if any(codes.find_column(work.table, name) for name in reports):
        return []
    for stem in wide.numbered_columns(work.table.columns):
        if codes.folded(stem) in map(codes.folded, reports):
            work.table, stems = wide.lengthen(work.table, stem, work.source)
            work.notes.append(f"A wide table: {', '.join(stems)} have a column for each visit.")
            return stems
    return []


def _name_columns(work: Work) -> dict[str, str]:
    """Give columns their standard names. Returns the name that each had."""
    table, own_names = work.table, {}
    for standard, own in work.options.columns.items():
        if (found := codes.find_column(table, own)) is None:
            raise InputError(
                f"{work.source} has no column {own!r} to use as {standard}. "
                f"Its columns are: {', '.join(table.columns[:100])}."
            )
        own_names[standard] = found
    # A column that the user named wins over one that only has the standard name.
    replaced = {*own_names, *(_STANDS_FOR.get(standard) for standard in own_names)}
    replaced |= {"date"} if "day" in own_names else {"share"} if "percent" in own_names else set()
    for name in [name for name in table if name not in own_names.values()]:
        standard = _KNOWN.get(codes.folded(name.replace("_", " ")), name)
        if standard in own_names and standard not in replaced:
            raise InputError(
                f"{work.source} has more than one column named {standard}: {own_names[standard]} "
                f"and {name}. Choose one with --column {standard}=NAME."
            )
        if standard not in replaced:
            own_names[standard] = name
    order = sorted(own_names, key=lambda name: table.columns.get_loc(own_names[name]))
    work.table = table[[own_names[name] for name in order]].set_axis(order, axis=1)
    return own_names
