"""Rewriting a table's cells in the standard codes: labels, missing values, numbers and arms."""

import dataclasses

import pandas as pd

from vestan.trial import codes, numerals, wide
from vestan.trial.columns import SIMULATED, STAND_INS, STANDARD
from vestan.trial.formats.raw import Raw
from vestan.trial.layouts import Work


def decode(work: Work, raw: Raw, own_names: dict[str, str], varying: list[str]) -> None:
    """`own_names` gives the name that each column had, and `varying` those that were wide."""
    options, table = work.options, work.table.copy()
    declared = {codes.folded(code) for code in options.missing}
    numbered = wide.numbered_columns(raw.labels)
    for column in table:
        own = own_names[column]
        labels = raw.labels.get(next(iter(numbered.get(own, {0: own}).values())), {})
        labels = raw.labels.get(own, labels)
        cells = table[column]
        if column != "subject":
            cells = _blank_missing(work, cells, column, declared, labels)
        table[column] = codes.with_value_labels(cells, column, labels) if labels else cells
        if (
            column == "vaccine"
            and options.control in labels
            and options.control not in set(table[column])
        ):
            options = dataclasses.replace(options, control=labels[options.control])
    work.table, notes = numerals.rewrite(table, options.decimal, raw.decimal, work.source)
    if varying and "subject" in table:
        unused = (work.table[[c for c in varying if c != "vaccine"]] == "").all(axis=1)
        work.drop(unused, "visits with nothing recorded")
        work.table, more = wide.place_outcomes(work.table, varying)
        notes += more
    work.notes += notes
    _standard_codes(work, options.control)


def _blank_missing(
    work: Work, cells: pd.Series, column: str, declared: set[str], labels: dict[str, str]
) -> pd.Series:
    coded = [
        c
        for c in cells.unique()
        if c and {codes.folded(c), codes.folded(labels.get(c, c))} & declared
    ]
    if coded and column not in ("interval", "day"):  # there 99 or -9 is a time like any other
        rows = cells.isin(coded)
        work.notes.append(f"{rows.sum():,} cells of {column} are declared missing.")
        cells = cells.mask(rows, "")
    if column in (*STANDARD, *STAND_INS):
        return codes.recode(cells, lambda c: "" if codes.folded(c) in codes.MISSING_WORDS else c)
    return cells


def _standard_codes(work: Work, control: str | None) -> None:
    table = work.table.copy()
    for column, change in (
        ("infected", codes.yes_or_no),
        ("incarcerated", codes.yes_or_no),
        (SIMULATED, codes.yes_or_no),
        ("subtype", codes.subtype),
        ("frequency", lambda cell: "".join(cell.split()).lower()),
        ("sharing", str.lower),
    ):
        if column in table:
            table[column] = codes.recode(table[column], change)
    if "subject" in table and table["subject"].str.fullmatch(r"(0|[1-9]\d*)\.0+").all():
        table["subject"] = codes.recode(table["subject"], codes.folded)
    if "interval" in table:  # "Visit 2" or "Month 12"
        parts = table["interval"].str.extract(r"^([^\W\d]+)[ _]*(\d+)$")
        if parts[1].notna().all() and parts[0].str.lower().nunique() == 1:
            table["interval"] = parts[1]
    if "vaccine" in table:
        arms = codes.arms(table["vaccine"], control, work.source)
        was = table["vaccine"][arms.isin(["0", "control"]).to_numpy()]
        if set(was) - {"0"}:
            work.notes.append(f"The control arm is {codes.seen(was)}.")
        table["vaccine"] = arms
    work.table = table
