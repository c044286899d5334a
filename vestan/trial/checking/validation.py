"""The rules that a trial's table must obey."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from vestan.trial import advice, limits
from vestan.trial.challenges import doses
from vestan.trial.checking import cells, counts, covariates, markers
from vestan.trial.columns import (
    ALWAYS,
    ARM,
    CONTROL,
    COUNTS,
    RECALL_UNIT,
    SINCE_ENTRY,
    Needs,
    count_columns,
    of_type,
    type_of,
    types_among,
)
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import find_column, listing


def columns_read(present: list[str], needs: Needs) -> dict[str, str]:
    """The columns that `needs` takes from a table, each with the name of its rule."""
    found = {column: column for column in ALWAYS}
    for column in needs.columns:
        if column == "contacts":
            for contact_type in needs.each_type:
                found |= counts.columns_read(present, needs, contact_type)
        elif column not in COUNTS:
            found[column] = column
    if SINCE_ENTRY in present:
        found[SINCE_ENTRY] = SINCE_ENTRY
    return found


def validate(
    text: pd.DataFrame, needs: Needs, source: str, own_names: Mapping[str, str]
) -> pd.DataFrame:
    """The needed columns with their proper types, indexed by position in `text`."""
    typed = [name for each in needs.types for name in count_columns(each)]
    text = text.rename(columns={find_column(text, name): name for name in typed})
    problems = Problems(text, source, own_names)
    present = list(text.columns)
    if text.empty:
        problems.add("there are no rows below the header, or all were dropped")
    parsed, written = {}, {}
    read = columns_read(present, needs)
    if needs.types and "subset" in needs.columns and not {"subset", "sharing"} & {*read.values()}:
        problems.add(
            f"no type has a subset, such as column {of_type('subset', needs.types[0])} (the "
            f"columns are {_listed(present)}).{advice.on_absent_column('subset', needs)}"
        )
    for column, rule in read.items():
        if column not in present:
            problems.add(
                f"column {column}: is missing (the columns are {_listed(present)}). If it has "
                f"another name, use --column {column}=NAME.{_when_missing(column, present, needs)}"
            )
        if column not in present or problems.unusable(column):
            continue
        own = written[column] = _stripped(text[column])
        if column != "vaccine":
            parsed[column] = cells.standard(own, column, rule, needs, problems)
        elif pd.api.types.is_numeric_dtype(arm := cells.arms(own, problems)):
            parsed[column] = arm
        else:
            parsed[column], parsed[ARM] = (arm != CONTROL).astype(float).where(arm.notna()), arm
    table = pd.DataFrame(parsed | _other_columns(text, needs, written, problems))
    named = (*needs.labels, *needs.subject_labels, *needs.covariates, *needs.sites)
    for name in [name for name in dict.fromkeys(named) if name in table and name not in written]:
        own = _stripped(text[find_column(text, name)])
        if (empty := cells.is_missing(own)).any():
            remedy = markers.as_remedy(own, name, written, needs)
            covariates.check_filled(table, name, empty, remedy, needs, problems)
    counts.complete(table, written, needs, problems)
    _check_subtypes(table, written, needs, problems)
    if {"subject", "interval"} <= set(table):
        _check_within_subjects(table.dropna(subset=["subject", "interval"]), needs, problems)
    problems.raise_if_any()
    numbers = table.select_dtypes("number")
    whole = [c for c in numbers if (numbers[c] % 1 == 0).all() and numbers[c].abs().max() < 2**53]
    return table.astype(dict.fromkeys(whole, np.int64))


def _when_missing(column: str, present: list[str], needs: Needs) -> str:
    if column == "interval" and "subject" in present:  # who then has several rows
        return ""
    if column in ("contacts", "frequency") and (types := types_among(present)):
        flag = f"--types {','.join(types)}"
        return "" if needs.challenges else f" If there are several types of contact, use {flag}."
    if column == "subset" and "contacts" not in present and types_among(present):
        return ""
    return advice.on_absent_column(column, needs)


def _listed(names: list[str]) -> str:
    return listing([name[:40] for name in names], 40)


def _stripped(column: pd.Series) -> pd.Series:
    return column.reset_index(drop=True).astype(str).str.strip()


def _other_columns(
    text: pd.DataFrame, needs: Needs, written: Mapping[str, pd.Series], problems: Problems
) -> dict[str, pd.Series]:
    rules: dict[str, Callable[[pd.Series, str, Problems], pd.Series]]
    rules = dict.fromkeys((*needs.labels, *needs.subject_labels, *needs.sites), cells.labels)
    marked = (*needs.markers, *needs.marker_labels)

    def covariate(own: pd.Series, column: str, problems: Problems) -> pd.Series:
        def remedy(bad: pd.Series) -> str:
            name = find_column(needs.covariates, column) or column
            return markers.on_limits(bad, remedy=markers.as_remedy(own, name, written, needs))

        return cells.covariate(own, column, problems, remedy)

    rules |= dict.fromkeys((*needs.covariates, *marked), covariate)
    rules |= dict.fromkeys(filter(None, [needs.dose]), doses.read)
    rules |= dict.fromkeys(needs.prevalences, cells.prevalence)
    if isinstance(needs.recall, str):
        reports = [name for name in written if type_of(name) is not None and name[:5] != "true_"]
        empty = pd.DataFrame({name: written[name] == "" for name in reports}, range(len(text)))
        rules[needs.recall] = partial(cells.recall, unreported=empty.all(axis=1))
        if needs.recall in {*written} - {"days"}:
            problems.add(f"column {needs.recall}: cannot also be the days that a report covers")
    if RECALL_UNIT in text:
        rules[RECALL_UNIT] = cells.time_unit
    parsed: dict[str, pd.Series] = {}
    for name, rule in rules.items():
        if (column := find_column(text, name)) is None:
            problems.add(f"column {name}: is missing (the columns are {_listed(list(text))})")
        elif name in written or problems.unusable(column):
            continue
        elif name in marked and "subject" in written:
            own, as_labels = _stripped(text[column]), name in needs.marker_labels
            parsed |= markers.read(own, name, written["subject"], problems, as_labels=as_labels)
        else:
            parsed[name] = rule(_stripped(text[column]), column, problems)
    return parsed


def _check_subtypes(
    table: pd.DataFrame, written: Mapping[str, pd.Series], needs: Needs, problems: Problems
) -> None:
    if not {"infected", "subtype"} <= set(table):
        return
    infected, escaped = table["infected"] == 1, table["infected"] == 0
    typed, untyped = table["subtype"].fillna("") != "", table["subtype"] == ""
    problems.rows(infected & untyped, "subtype", f"{needs.subtype_rule} on an infected row")
    problems.rows(escaped & typed, "subtype", "must be empty where infected is 0")
    untested = (written["infected"] == "") & needs.untested_visits
    problems.rows(untested & typed, "subtype", "must be empty where there was no test")


def _check_exposure(table: pd.DataFrame, needs: Needs, problems: Problems) -> None:
    """An infection needs a contact since the last negative test. `table` is in order of time."""
    tested = table["infected"].notna() | (not needs.untested_visits)
    span = [table["subject"], tested.groupby(table["subject"]).cumsum() - tested]
    count = needs.infectious if needs.exact else f"true_{needs.infectious}"
    columns = [of_type(count, each) for each in needs.each_type]
    unexposed = (table.reindex(columns=columns) == 0).all(axis=1)
    if needs.dose in table and (table[needs.dose] == 0).any():
        unexposed, columns = unexposed | (table[needs.dose] == 0), [str(needs.dose)]
    unexposed = unexposed.groupby(span).transform("all")
    rule = "must be above 0 for some type" if needs.types else "must be above 0"
    rule += (
        " between an infection and the last negative test"
        if needs.untested_visits
        else " in an infected interval"
    )
    if needs.exact and not needs.challenges:
        rule += " when reports are exact"
    problems.rows(
        (table["infected"] == 1) & unexposed,
        columns[0],
        f"{rule}. {advice.on_infection_without_contact(needs)}",
        lambda _: "infected at a dose of 0" if needs.dose else "infected with none",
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
        if not needs.background and (needs.exact or "true" in needs.other_counts):
            _check_exposure(table, needs, problems)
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
