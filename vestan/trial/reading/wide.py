"""A table with one row per subject and numbered columns, as one row per visit."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.columns import OTHER_COUNTS, of_type, type_of
from vestan.trial.formats.raw import Stored
from vestan.trial.reading import absent, naming
from vestan.trial.reading.codes import find_column, folded, recode, unusable
from vestan.trial.reading.work import Work

# With the counts, these show that a visit took place.
_RECORDS = ("days", "date", "day", "infected")
_NUMBERED = re.compile(r"(.*?[^\d\s._])[\s._]*(\d+)")
_PREFIXED = re.compile(r"(.+?)[\s._]+(?:v|visit|t|m|month|w|week|interval)", re.IGNORECASE)


def numbered_columns(names: Iterable[str], typed: Iterable[str] = ()) -> dict[str, dict[int, str]]:
    """Names such as contacts_1, contacts2 or contacts_v3, by stem and number.

    The stems in `typed` are kept whole, even if they end as contacts_v or contacts_type1 do.
    """
    found: dict[str, dict[int, str]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    whole = re.compile(rf"({'|'.join(map(re.escape, typed)) or '$^'})[\s._]+v?(\d+)", re.I)
    for name in names:
        if match := whole.fullmatch(name) or _NUMBERED.fullmatch(name):
            prefixed = match.re is _NUMBERED and _PREFIXED.fullmatch(match[1])
            stem = prefixed[1] if prefixed else match[1]
            found[spelling.setdefault(folded(stem), stem)].setdefault(int(match[2]), name)
    return found


def without_numbers(work: Work) -> list[str]:
    """The names that the columns would have if the table is wide."""
    stems = numbered_columns(work.table)
    if "interval" in naming.standard_names(work.table, work).values():
        stems = {
            stem: at for stem, at in stems.items() if folded(stem) in ("contacts", "frequency")
        }
    numbered = {name for columns in stems.values() for name in columns.values()}
    return [*stems, *(name for name in work.table if name not in numbered)]


def lengthen(work: Work) -> list[str]:
    """Returns the stems of the numbered columns, if the table was wide."""
    table, records = work.table, {*_RECORDS, *work.counts}
    stems = numbered_columns(table, filter(type_of, work.counts))
    roles = naming.standard_names([*table, *stems], work)
    stems = {stem: columns for stem, columns in stems.items() if not find_column(table, stem)}
    reports = [of_type(name, t) for name in ("contacts", "frequency") for t in work.types or [""]]
    report = next((stem for stem in stems if roles[stem] in reports), None)
    if report is None or any(roles[name] in reports for name in table):
        return []
    if "interval" in (*roles.values(), *work.options.constants):
        raise InputError(f"{work.source} has both numbered columns of {report} and an interval.")
    visits = {visit for stem in stems if roles[stem] in records for visit in stems[stem]}
    stems = {
        stem: {visit: name for visit, name in columns.items() if visit in visits}
        for stem, columns in stems.items()
        if roles[stem] in records or len(visits & set(columns)) > 1
    }
    if "subject" not in roles.values() and "subject" not in work.options.columns:
        absent.number_people(work)
    for stem, columns in stems.items():
        work.stored[stem] = _stored_alike(work, list(columns.values()))
    table = work.table
    fixed = table.drop(columns=[name for columns in stems.values() for name in columns.values()])
    once = [n for n in fixed if (roles.get(n) or "").partition("_")[0] in OTHER_COUNTS]
    reason = "is given once a subject. Number it by its visit, as the other counts are"
    fixed = fixed.assign(**dict.fromkeys(once, unusable(reason)))
    limits.require_shape(work.source, len(table) * len(visits), fixed.shape[1] + len(stems))
    parts = []
    for visit in sorted(visits):
        own = {stem: table[at[visit]] if visit in at else "" for stem, at in stems.items()}
        parts.append(fixed.assign(interval=str(visit), **own))
    work.table = pd.concat(parts).astype(object)
    work.notes.append(f"A wide table: {', '.join(stems)} have a column for each visit.")
    return list(stems)


def _stored_alike(work: Work, names: list[str]) -> Stored:
    """One description for a stem's columns. If their codes differ, labels take their place."""
    each = [work.stored_in(name) for name in names]
    if any(own.labels != each[0].labels or own.dates != each[0].dates for own in each):
        for name, own in zip(names, each, strict=True):
            texts = {**own.labels, **own.dates}
            work.put(name, recode(work.table[name], lambda cell: texts.get(cell, cell)))  # noqa: B023
        labels = {label: label for own in each for label in own.labels.values()}
        each[0] = each[0]._replace(labels=labels, dates={})
    levels = tuple(dict.fromkeys(level for own in each for level in own.levels))
    return each[0]._replace(levels=levels, in_days=any(own.in_days for own in each))


def settle_visits(work: Work, varying: list[str]) -> None:
    """Tell a skipped questionnaire from the end of follow-up, and place the outcomes.

    A skipped visit is time at risk with no report, if its length is known.
    """
    subject = work.column("subject")
    records = [name for name in varying if name in (*_RECORDS, *work.counts)]
    recorded = (work.table[records] != "").any(axis=1).reset_index(drop=True)

    def later(rows: pd.Series) -> pd.Series:
        return rows[::-1].groupby(subject[::-1]).cummax()[::-1]

    if "infected" in work.table and "infected" not in varying:
        infected, problems = work.column("infected") == "1", work.problems()
        unseen = infected & ~later(recorded) & ~subject.duplicated()
        problems.rows(unseen, "infected", "an infected subject must have a visit recorded")
        problems.raise_if_any()
    skipped = ~recorded & later(recorded) & ("days" in work.table and "days" not in varying)
    if "infected" in varying:
        outcome = work.column("infected")
        following = outcome.mask(outcome == "").groupby(subject).bfill()
        after = (outcome == "1").groupby(subject).cummax()
        skipped &= ~after
        work.put("infected", outcome.mask(skipped & (following == "0"), "0"))
    work.drop(~(recorded | skipped), "visits with nothing recorded")
    work.table, notes = place_outcomes(work.table, varying)
    work.notes += notes


def place_outcomes(table: pd.DataFrame, varying: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """An outcome that is given once for a subject belongs to the last visit."""
    notes = []
    if "infected" in table and "infected" not in varying:
        earlier = table["subject"].duplicated(keep="last").to_numpy()
        earlier = earlier & (table["infected"] != "").to_numpy()
        table = table.assign(infected=table["infected"].mask(earlier, "0"))
        notes.append("infected is given once a subject, so it was put at the last visit.")
    if {"subtype", "infected"} <= set(table) and "subtype" not in varying:
        infected = table["infected"] == "1"
        ever = infected.groupby(table["subject"].to_numpy()).transform("any")
        table = table.assign(subtype=table["subtype"].mask((ever & ~infected).to_numpy(), ""))
    return table, notes
