"""The rules that a trial's table must obey."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.trial import categories
from vestan.trial.columns import ALWAYS, SUBTYPES, UNTYPEABLE, Needs
from vestan.trial.problems import Problems

MAX_COUNT = 1_000_000

_WHEN_MISSING = {
    "subset": " To fit without it, use --no-subset.",
    "infected": " To fit the contacts alone, use --no-outcome.",
    "subtype": " To fit without subtypes, use --model vax003.",
}
_CHOICES = {"frequency": categories.FREQUENCY, "sharing": categories.SHARING}


def columns_read(present: list[str], needs: Needs) -> list[str]:
    """The columns that `needs` takes from a table: categories stand in for missing counts."""
    stand_in = needs.categories or ("contacts" not in present and "frequency" in present)
    swap = categories.IN_PLACE_OF if stand_in else {}
    return [*ALWAYS, *(swap.get(column, column) for column in needs.columns)]


def validate(
    text: pd.DataFrame, needs: Needs, source: str, own_names: Mapping[str, str]
) -> pd.DataFrame:
    """The needed columns with their proper types, indexed by position in `text`."""
    problems = Problems(text, source, own_names)
    present = list(text.columns)
    if text.empty:
        problems.add("there are no rows below the header")
    parsed = {}
    for column in columns_read(present, needs):
        if column in present:
            cells = text[column].reset_index(drop=True).astype(str).str.strip()
            parsed[column] = _parse(cells, column, problems)
        else:
            problems.add(
                f"column {column}: is missing (the columns are {', '.join(present)}). If it has "
                f"another name, use --column {column}=NAME.{_WHEN_MISSING.get(column, '')}"
            )
    table = pd.DataFrame(parsed)
    _assign_counts(table)
    _check_within_rows(table, needs, problems)
    if {"subject", "interval"} <= set(table):
        _check_within_subjects(table.dropna(subset=["subject", "interval"]), problems)
    problems.raise_if_any()
    numbers = table.select_dtypes("number")
    whole = [c for c in numbers if (numbers[c] % 1 == 0).all() and numbers[c].abs().max() < 2**53]
    return table.astype(dict.fromkeys(whole, np.int64))


def _parse(cells: pd.Series, column: str, problems: Problems) -> pd.Series:
    """One column, with a cell that breaks its rule reported and left missing."""
    if column == "subject":
        values, valid, rule = cells, cells != "", "must not be empty"
    elif column == "subtype":
        values = cells.str.upper().replace("NA", "")
        valid, rule = values.isin([*SUBTYPES, UNTYPEABLE, ""]), "must be E, B or U"
    elif column in _CHOICES:
        values = cells.str.lower()
        valid, rule = values.isin(_CHOICES[column]), f"must be {', '.join(_CHOICES[column])}"
    else:
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        if column == "interval":
            valid, rule = np.isfinite(values), "must be a number"
        elif column == "days":
            valid, rule = np.isfinite(values) & (values > 0), "must be a positive number"
        elif column in ("contacts", "subset"):
            valid = values.between(0, MAX_COUNT) & (values % 1 == 0)
            rule = f"must be a whole number from 0 to {MAX_COUNT:,}"
        else:
            valid, rule = values.isin([0, 1]), "must be 0 or 1"
    problems.rows(~valid, column, rule)
    return values.where(valid)


def _assign_counts(table: pd.DataFrame) -> None:
    for count, category in categories.IN_PLACE_OF.items():
        size = "days" if count == "contacts" else "contacts"
        if {category, size} <= set(table):
            known = table.dropna(subset=[category, size])
            values = _CHOICES[category]
            table[count] = categories.assigned_count(known[category], values, known[size])


def _check_within_rows(table: pd.DataFrame, needs: Needs, problems: Problems) -> None:
    if {"contacts", "subset"} <= set(table):
        problems.rows(
            table["subset"] > table["contacts"],
            "subset",
            "must not be above contacts",
            lambda k: f"subset {table['subset'][k]:.0f}, contacts {table['contacts'][k]:.0f}",
        )
    if "infected" not in table:
        return
    infected, escaped = table["infected"] == 1, table["infected"] == 0
    if "subtype" in table:
        typed = table["subtype"].fillna("") != ""
        untyped = table["subtype"] == ""
        problems.rows(infected & untyped, "subtype", "must be E, B or U on an infected row")
        problems.rows(escaped & typed, "subtype", "must be empty where infected is 0")
    if needs.exposure and needs.exposure in table:
        problems.rows(
            infected & (table[needs.exposure] == 0),
            needs.exposure,
            "must be above 0 in an infected interval when reports are exact",
            lambda _: "infected with none",
        )


def _check_within_subjects(table: pd.DataFrame, problems: Problems) -> None:
    table = table.sort_values("interval", kind="stable").assign(position=lambda rows: rows.index)
    original = table.groupby(["subject", "interval"])["position"].transform("first")
    problems.rows(
        table["position"] != original,
        "interval",
        "must not be a duplicate within a subject",
        lambda k: f"repeats {problems.row(original[k])}",
    )
    if "infected" in table:
        onset = table[table["infected"] == 1].groupby("subject")["interval"].min()
        problems.rows(
            table["interval"] > table["subject"].map(onset),
            "infected",
            "no row may come after a subject's infection",
            lambda k: f"infected in interval {onset[table['subject'][k]]:g}",
        )
    for column, what in (("vaccine", "the arm"), ("incarcerated", "incarceration history")):
        if column in table:
            _check_constant(table.dropna(subset=[column]), column, what, problems)


def _check_constant(table: pd.DataFrame, column: str, what: str, problems: Problems) -> None:
    first = table.groupby("subject")[[column, "position"]].transform("first")
    problems.rows(
        table[column] != first[column],
        column,
        f"{what} must not change within a subject",
        lambda k: (
            f"{table[column][k]:.0f} here, but {first[column][k]:.0f} in "
            f"{problems.row(first['position'][k])}"
        ),
    )
