"""Keeping the rows that the user asked for."""

import re

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.privacy import AboutSubjects
from vestan.trial.checking.spellings import skeleton
from vestan.trial.columns import REPORTS
from vestan.trial.limits import MAX_LEVELS
from vestan.trial.meanings.coded import Codebook
from vestan.trial.reading import naming
from vestan.trial.reading.codes import MISSING_WORDS, UNUSABLE, folded, recode, seen
from vestan.trial.reading.work import Work

_VISIT = ("interval", "challenge", "date", "day")  # the first that a table has names a visit
# CDISC's and REDCap's columns that say what kind of record a row is.
_KIND_OF_RECORD = re.compile(r"param(cd|n)?|dtype|\w\wtest(cd)?|(redcap_repeat_|repeat )inst\w+")
_SCREENING = re.compile(r"screen|pre.?(enrol|random)|run.?in\b", re.IGNORECASE)
_NEARLY_ALL, _SOME = 0.8, 0.1


def keep_rows(work: Work, *, challenges: bool) -> None:
    """Each value must occur in the file, so that a slip of the hand never drops a group.

    A dropped visit of a subject who stays is only passed over here. layouts.py removes it.
    """
    if not work.options.where:
        return
    kept, visits = np.ones(len(work.table), bool), np.zeros(len(work.table), bool)
    failing = {}
    for name, values in work.options.where.items():
        column = work.require(name, "--where")
        book, problems = Codebook.of(work, column), work.problems()
        wanted = [cell for each in book.listed(values) for cell in book.require(each, "--where")]
        problems.unusable(column)
        problems.raise_if_any()
        rows = ~work.table[column].isin(wanted).to_numpy()
        failing[_label(work, column, values)] = book, rows
        kept &= ~rows
    if not kept.any():
        raise InputError(f"No row of {work.source} meets every --where.")
    roles = {role: own for own, role in naming.standard_names(work.table, work).items() if role}
    if _has_a_row_per_visit(work, roles, challenges=challenges):
        visits = ~kept
        for book, rows in failing.values():
            visits &= ~rows | _are_visits(book, roles, kept, rows)
        _leave_only_times(work, roles, kept, visits)
    counted, present = np.zeros(len(kept), bool), np.ones(len(kept), bool)
    for what, (_, rows) in failing.items():
        new = rows & ~counted
        work.drop((new & ~visits)[present], what)
        if count := int((new & visits).sum()):
            work.dropped[what] = work.dropped.get(what, 0) + count
        counted |= rows
        present &= ~new | visits
    if visits.any():
        work.passed_over = visits[present]


def _label(work: Work, column: str, values: tuple[str, ...]) -> str:
    """A column whose values are many, or each nearly one person's, may identify people."""
    named = f"rows where {column} is not {' or '.join(value or 'empty' for value in values)}"
    cells = work.table[column]
    people = work.table[subject] if (subject := work.find("subject")) else pd.Series(cells.index)
    owners = (
        pd.Series(people.to_numpy()).groupby(cells.to_numpy()).nunique().drop("", errors="ignore")
    )
    if len(owners) > MAX_LEVELS or (owners == 1).mean() > 0.5:
        return AboutSubjects(f"rows that --where left out by their {column}", named)
    return named


def _has_a_row_per_visit(work: Work, roles: dict[str, str], *, challenges: bool) -> bool:
    if "subject" not in roles or "challenges" in roles or work.options.total:
        return False
    if challenges:
        return True
    return bool({*_VISIT} & {*roles}) and any(work.kind(role) in REPORTS for role in roles)


def _are_visits(
    book: Codebook, roles: dict[str, str], kept: np.ndarray, failing: np.ndarray
) -> np.ndarray:
    """Which rows that fail a condition are part of the follow-up of a subject who stays.

    The others are another kind of record, a screening, or another study's subject of that name.
    """
    work = book.work
    if _KIND_OF_RECORD.fullmatch(folded(book.column)):
        return np.zeros(len(kept), bool)
    subject, value = recode(work.column(roles["subject"]), skeleton), work.column(book.column)
    found = failing & subject.isin({*subject[kept]} - {""})
    found &= ~value.isin([c for c, text in book.texts().items() if _SCREENING.search(text)])

    def share_of_its_kind(rows: pd.Series) -> pd.Series:
        return rows[found].groupby(value).transform("mean").reindex(rows.index, fill_value=0)

    if "vaccine" in roles:
        arm = recode(work.column(roles["vaccine"]), folded).replace("", None)
        own = arm.where(kept).groupby(subject).transform("first")
        found &= share_of_its_kind(arm.notna() & own.notna() & (arm != own)) <= _SOME
    if time := next((roles[name] for name in _VISIT if name in roles), None):
        repeats = pd.Series(kept).groupby([subject, work.column(time)]).transform("any")
        return (found & ~repeats & (share_of_its_kind(repeats) < _NEARLY_ALL)).to_numpy()
    runs = (subject != subject.shift()).groupby(subject).transform("sum")
    return (found & (runs == 1)).to_numpy()  # only their order numbers these challenges


def _leave_only_times(
    work: Work, roles: dict[str, str], kept: np.ndarray, visits: np.ndarray
) -> None:
    """So that nothing else in a dropped visit is judged, or makes a level."""
    times = [roles[name] for name in ("subject", "start", "days", *_VISIT) if name in roles]
    records = [
        own for role, own in roles.items() if role == "infected" or work.kind(role) in REPORTS
    ]
    empty = work.table[records].map(str.lower).isin(MISSING_WORDS).all(axis=1).to_numpy()
    for column in work.table:
        cells = work.column(column)
        if column == roles.get("infected"):
            work.put(column, cells.where(cells.isin(cells[kept]) | ~visits, ""))
        elif column == roles.get("date"):
            work.put(column, cells.where(cells.str.contains(r"\d") | ~visits, ""))
        elif column not in times:
            work.put(column, cells.where(~visits, ""))
    work.unattended = (empty & visits)[kept | visits]


def hint_at_repeats(work: Work) -> None:
    """Name a column that tells apart the rows which seem to be one visit of one subject."""
    table = work.table[work.is_kept().to_numpy()]
    time = next((name for name in ("interval", "date", "day") if name in table), None)
    key = list(filter(None, ["subject", time]))
    if "subject" not in table or not (repeats := table.duplicated(key, keep=False)).any():
        return
    rows = table[repeats]
    others = [
        name for name in rows if name not in key and _holds_names(rows[name], work.kind(name))
    ]
    others.sort(key=lambda name: rows[name].str.fullmatch(r"[-\d.]*").all())  # words first
    if found := next((name for name in others if not rows.duplicated([*key, name]).any()), None):
        own = work.own_names.get(found, found)
        hint = (
            f"Column {own} tells those rows apart: {seen(rows[found])}. To keep one kind, add "
            f"--where {own}=VALUE."
        )
        if not time and "challenges" not in table:
            hint += f" If they are visits, add --column interval={own}."
        work.hints.append(hint)


def _holds_names(cells: pd.Series, kind: str) -> bool:
    reported = kind in ("contacts", "subset", "days", "infected", "challenges")
    return not (reported or cells.nunique() > MAX_LEVELS or cells.iloc[0].startswith(UNUSABLE))
