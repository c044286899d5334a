"""The rules that a trial's table must obey."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.trial import categories, cells, limits, ranges
from vestan.trial.codes import find_column
from vestan.trial.columns import ALWAYS, ARM, CONTROL, Needs
from vestan.trial.problems import Problems

_WHEN_MISSING = {
    "subject": " If each row is a person, use --constant interval=1.",
    "interval": " If each row is a person, use --constant interval=1.",
    "days": (
        " Visit dates (date) or study days (day) can stand in for it. For weeks, months or years, "
        "add --time-unit. If all intervals are as long, use --constant days=30."
    ),
    "vaccine": " If the cohort has no arms, use --constant vaccine=none.",
    "incarcerated": " If nobody was, use --constant incarcerated=0.",
    "subset": " To fit without it, use --no-subset.",
    "infected": " To fit the contacts alone, use --no-outcome.",
    "subtype": " To fit without subtypes, use --model vax003.",
}


def columns_read(present: list[str], needs: Needs) -> list[str]:
    """The columns that `needs` takes from a table: categories stand in for missing counts."""
    stand_in = "frequency" in present and (needs.categories or "contacts" not in present)
    swap = categories.IN_PLACE_OF if stand_in or needs.categories == "values" else {}
    return [*ALWAYS, *(swap.get(column, column) for column in needs.columns)]


def validate(
    text: pd.DataFrame, needs: Needs, source: str, own_names: Mapping[str, str]
) -> pd.DataFrame:
    """The needed columns with their proper types, indexed by position in `text`."""
    problems = Problems(text, source, own_names)
    present = list(text.columns)
    if text.empty:
        problems.add("there are no rows below the header, or all were dropped")
    parsed, written = {}, {}
    for column in columns_read(present, needs):
        if column not in present:
            by_subject = column == "interval" and "subject" in present  # who then has several rows
            advice = "" if by_subject else _WHEN_MISSING.get(column, "")
            problems.add(
                f"column {column}: is missing (the columns are {_listed(present)}). If it has "
                f"another name, use --column {column}=NAME.{advice}"
            )
        if column not in present or problems.unusable(column):
            continue
        own = written[column] = _stripped(text[column])
        if column != "vaccine":
            parsed[column] = cells.standard(own, column, needs, problems)
        elif pd.api.types.is_numeric_dtype(arm := cells.arms(own, problems)):
            parsed[column] = arm
        else:
            parsed[column], parsed[ARM] = (arm != CONTROL).astype(float).where(arm.notna()), arm
    table = pd.DataFrame(parsed | _other_columns(text, needs, set(parsed), problems))
    _read_reports(table, written, needs, problems)
    _check_within_rows(table, needs, problems)
    if {"subject", "interval"} <= set(table):
        _check_within_subjects(table.dropna(subset=["subject", "interval"]), needs, problems)
    problems.raise_if_any()
    numbers = table.select_dtypes("number")
    whole = [c for c in numbers if (numbers[c] % 1 == 0).all() and numbers[c].abs().max() < 2**53]
    return table.astype(dict.fromkeys(whole, np.int64))


def _listed(names: list[str]) -> str:
    return ", ".join(name[:40] for name in names[:40]) + (", ..." if len(names) > 40 else "")


def _stripped(column: pd.Series) -> pd.Series:
    return column.reset_index(drop=True).astype(str).str.strip()


def _other_columns(
    text: pd.DataFrame, needs: Needs, done: set[str], problems: Problems
) -> dict[str, pd.Series]:
    rules = dict.fromkeys((*needs.labels, *needs.subject_labels), cells.labels)
    rules |= dict.fromkeys(needs.covariates, cells.covariate)
    rules |= dict.fromkeys(needs.prevalences, cells.prevalence)
    parsed = {}
    for name, rule in rules.items():
        if (column := find_column(text, name)) is None:
            problems.add(f"column {name}: is missing (the columns are {_listed(list(text))})")
        elif name not in done and not problems.unusable(column):
            parsed[name] = rule(_stripped(text[column]), column, problems)
    return parsed


def _read_reports(
    table: pd.DataFrame, written: Mapping[str, pd.Series], needs: Needs, problems: Problems
) -> None:
    """Add the counts that categories stand for, and the bounds if any report is not exact."""
    for count, category in categories.IN_PLACE_OF.items():
        size = "days" if count == "contacts" else "contacts"
        if {category, size} <= set(table):
            table[count] = needs.scheme.assigned_count(category, table[category], table[size])
    if problems.any or not (needs.categories == "ranges" or needs.missing_reports):
        return

    def ends(column: str) -> np.ndarray:
        found = ranges.parse(written.get(column, pd.Series("", table.index)))
        low, high = found["low"].fillna(0), found["high"].fillna(limits.MAX_COUNT)
        own = table.get(column, pd.Series(np.nan, table.index))
        return np.column_stack([own.fillna(low), own.fillna(high)])

    counts, subsets = ends("contacts"), ranges.of_subset(*ends("subset").T)
    if as_categories := needs.categories == "ranges" and "frequency" in table:
        counts = ranges.of_frequency(table["frequency"], table["days"], needs.scheme)
        if "sharing" in table:
            subsets = ranges.of_sharing(table["sharing"], needs.scheme)
    bounds = ranges.joined(counts, subsets, categories=as_categories)
    contacts, subset = ranges.typical(bounds)
    reported = [c for c in written if c in (*categories.IN_PLACE_OF, *categories.NAMES)]
    problems.rows(
        pd.Series(contacts < 0),
        reported[-1],
        "no counts fit this report",
        lambda k: ", ".join(f"{c} {problems.cell(k, c)}" for c in ("days", *reported)),
    )
    known = ranges.exact(bounds) if "subset" in table else bounds[:, 0] == bounds[:, 1]
    table["contacts"] = np.where(bounds[:, 0] == bounds[:, 1], contacts, np.nan)
    if "subset" in table:
        table["subset"] = np.where(known, subset, np.nan if as_categories else table["subset"])
    if not known.all():
        table[ranges.BOUNDS] = bounds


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
        problems.rows(infected & untyped, "subtype", f"{needs.subtype_rule} on an infected row")
        problems.rows(escaped & typed, "subtype", "must be empty where infected is 0")
    if needs.exposure and needs.exposure in table:
        problems.rows(
            infected & (table[needs.exposure] == 0),
            needs.exposure,
            "must be above 0 in an infected interval when reports are exact",
            lambda _: "infected with none",
        )


def _check_within_subjects(table: pd.DataFrame, needs: Needs, problems: Problems) -> None:
    table = table.sort_values("interval", kind="stable").assign(_position=lambda rows: rows.index)
    original = table.groupby(["subject", "interval"])["_position"].transform("first")
    problems.rows(
        table["_position"] != original,
        "interval",
        "must not be a duplicate within a subject",
        lambda k: f"repeats {problems.row(original[k])}",
    )
    if "infected" in table and (table["infected"] == 1).any():
        onset = table[table["infected"] == 1].groupby("subject")["interval"].min()
        problems.rows(
            table["interval"] > table["subject"].map(onset),
            "infected",
            "no row may come after a subject's infection",
            lambda k: (
                f"infected in interval {onset[table['subject'][k]]:g}. To drop such rows, use "
                "--drop-after-infection"
            ),
        )
    sizes = table.groupby("subject").size()
    if len(sizes) and sizes.max() > limits.MAX_INTERVALS:
        problems.add(
            f"subject {sizes.idxmax()[:40]} has {sizes.max():,} intervals, and the limit is "
            f"{limits.MAX_INTERVALS:,}"
        )
    constant = dict.fromkeys(needs.subject_labels, "a behaviour group")
    constant |= {"vaccine": "the arm", "incarcerated": "incarceration history"}
    for column, what in constant.items():
        own = ARM if column == "vaccine" and ARM in table else column
        if own in table:
            _check_constant(table.dropna(subset=[own]), own, column, what, problems)


def _check_constant(
    table: pd.DataFrame, own: str, column: str, what: str, problems: Problems
) -> None:
    first = table.groupby("subject")[[own, "_position"]].transform("first")
    problems.rows(
        table[own] != first[own],
        column,
        f"{what} must not change within a subject",
        lambda k: (
            f"{problems.cell(k, column)} here, but {problems.cell(first['_position'][k], column)} "
            f"in {problems.row(first['_position'][k])}"
        ),
    )
