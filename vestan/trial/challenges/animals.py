"""Repeated challenges, given as a row for each challenge or as a row for each animal."""

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.checking.cells import as_numbers
from vestan.trial.columns import MOST_CHALLENGES
from vestan.trial.reading import absent, wide
from vestan.trial.reading.codes import folded
from vestan.trial.reading.work import Work

ADVICE = (
    "This looks like a row per animal, with the number of challenges until infection. Read it "
    "with --model challenge, which takes an infection to come from the last challenge alone."
)
AS_CHALLENGES = (
    "Each animal has one row with several contacts, any of which may have infected it. If it was "
    "the last, read them as challenges: --column challenges=NAME."
)


def lengthen(work: Work, dose: str | None) -> None:
    """Give the table a row for each challenge, with `interval`, `days` and `contacts`."""
    table = work.table
    timed = {"interval", "challenge", "date", "day"} & set(table)
    one_visit = "interval" in map(folded, work.options.constants)
    if "subject" not in table and (one_visit or ("challenges" in table and not timed)):
        absent.number_people(work)
    if "subject" not in work.table:
        return  # validation names it
    one_each = work.table["subject"].is_unique
    if "challenges" in table and (one_each or not timed):
        _expand_animals(work)
    elif "interval" not in table and "challenge" in table:
        work.table = work.table.rename(columns={"challenge": "interval"})
    elif not timed:
        work.set("interval", work.column("subject").groupby(work.column("subject")).cumcount() + 1)
        if not one_each:
            work.notes.append("An animal's challenges are taken in the order of the rows.")
    if one_each and not {"challenges", "contacts"} & set(table):
        _question_single_rows(work, is_usual=bool(dose or work.options.total))
    if dose and "contacts" in work.table and work.column("contacts").equals(work.column(dose)):
        work.put("contacts", "1")  # or the dose would count twice
    for name in ("days", "contacts"):
        if name not in work.table:
            work.put(name, "1")


def _expand_animals(work: Work) -> None:
    counts, problems = as_numbers(work.column("challenges")), work.problems()
    valid = counts.between(1, limits.MAX_INTERVALS) & (counts % 1 == 0)
    problems.rows(
        ~valid, "challenges", f"must be a whole number from 1 to {limits.MAX_INTERVALS:,}"
    )
    again = work.column("subject").duplicated()
    problems.rows(again, "subject", "must not be repeated in a table with a row per animal")
    problems.raise_if_any()
    limits.require_shape(work.source, int(counts.sum()), work.table.shape[1])
    replaced = {"challenges", "challenge", "days", "contacts"} - set(work.options.constants)
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    work.table = work.table.drop(columns=list(replaced), errors="ignore").iloc[rows]
    work.set("interval", pd.Series(rows).groupby(rows).cumcount() + 1)
    work.table, _ = wide.place_outcomes(work.table, [])
    work.notes.append("Each animal's row became a row per challenge, with any infection last.")


def _question_single_rows(work: Work, *, is_usual: bool) -> None:
    """With no count, this is a study of one challenge, or the count has another name."""
    advice = "If a row stands for several, name their number: --column challenges=NAME."
    timed = [name for name in ("interval", "date", "day") if name in work.table]
    if not work.options.total and any(work.table[name].nunique() > 1 for name in timed):
        raise InputError(f"{work.source} has one row an animal, at different challenges. {advice}")
    if not is_usual:
        work.warn("subject", f"Each animal has one row, read as one challenge. {advice}")


def looks_like_animals(typed: pd.DataFrame, names: list[str], *, exact: bool) -> bool:
    """`names` are the file's columns, and the one that stands for `contacts`.

    Challenges stop at infection, so the animals that escaped have the most, and few numbers.
    """
    if "infected" not in typed or not typed["subject"].is_unique:
        return False
    counts, infected = typed["contacts"], typed["infected"] == 1
    if not (counts[infected] > 1).any():
        return False
    if any("challenges" in name.lower() for name in names):
        return True
    escaped = counts[~infected]
    small = counts.between(1, MOST_CHALLENGES).all() and counts.nunique() > 1
    stopped = escaped.nunique() <= 3 and (escaped >= counts[infected].median()).all()
    return bool(exact and small and stopped)
