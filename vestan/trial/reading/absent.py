"""What a file leaves unsaid: columns that it lacks, and a subject's values that it gives once."""

import re

import pandas as pd

from vestan.errors import InputError
from vestan.privacy import AboutSubjects
from vestan.trial.columns import NO_ARMS
from vestan.trial.reading import codes, naming
from vestan.trial.reading.work import Work

_OF_A_SUBJECT = ("vaccine", "incarcerated")
REDCAP_ARM = re.compile(r"_arm_\d+$| \(arm \d+: .*\)$", re.IGNORECASE)  # ends an event's name


def add_constants(work: Work) -> None:
    for name, value in work.options.constants.items():
        name = naming.known_names(work).get(codes.words(name), name)
        if codes.find_column(work.table, name):
            raise InputError(
                f"--constant is for a column that the file lacks, but {work.source} has {name}."
            )
        work.put(name, NO_ARMS if name == "vaccine" else value)
        note = f"{name} is {value} in every row."
        if name == "vaccine":
            note = "The cohort has no arms."
        elif name == "subject":
            note = AboutSubjects("Every row is of one subject.", note)
        elif not codes.is_number(value) and value in {*work.table.get("subject", ())}:
            note = AboutSubjects(f"{name} is one subject's id in every row.", note)
        work.notes.append(note)


def number_people(work: Work) -> None:
    """Each row is a subject. Its number is the one that a message would give."""
    index = work.table.index
    own = index.is_unique and pd.api.types.is_integer_dtype(index)
    work.put("subject", pd.Series(index if own else range(1, len(index) + 1)).map(str))
    work.notes.append("Each row is a subject, named by the row's number.")


def one_row_each(work: Work) -> None:
    """Where each row is a person, neither `subject` nor `interval` is needed."""
    if "subject" not in work.table and "interval" in map(codes.folded, work.options.constants):
        number_people(work)
    if "subject" in work.table and "interval" not in work.table and work.table["subject"].is_unique:
        work.put("interval", "1")


def repeat_for_subjects(work: Work) -> None:
    """Fill a subject's rows from the one that has the arm, or a field of a one-time REDCap form."""
    subject = work.find("subject")
    if subject is None:
        return
    event = work.find("redcap_event_name") or work.find("event name")
    events = work.table[event].str.replace(REDCAP_ARM, "", regex=True) if event else None
    people, filled = work.table[subject].to_numpy(), []
    for column, role in naming.standard_names(work.table, work).items():
        of_visit = role or re.search("contacts|subset|^redcap_repeat|^repeat ", column, re.I)
        if role not in (*_OF_A_SUBJECT, "start") and (events is None or of_visit):
            continue
        cells = work.table[column]
        given = ~cells.str.lower().isin(codes.MISSING_WORDS).to_numpy()
        values = pd.Series(cells[given].to_numpy(), people[given])
        once = role in _OF_A_SUBJECT or (events is not None and events[given].nunique() == 1)
        if once and values.index.is_unique and not given.all():
            whole = pd.Series(people).map(values)
            if whole.notna().sum() > given.sum():
                work.put(column, whole.fillna(""))
                filled.append(column)
    if filled:
        listed = codes.listing(filled)
        work.notes.append(f"Given once a subject, and repeated in the other rows: {listed}.")


def repeat_markers(work: Work) -> None:
    """So that a subject's value outlasts its row, which is often a baseline that is dropped."""
    for column in filter(None, map(work.find, work.markers)) if "subject" in work.table else ():
        cells = work.column(column)
        given = cells.mask(cells.str.lower().isin(codes.MISSING_WORDS))
        own = given.groupby(work.column("subject"))
        only = own.transform("first").where(own.transform("nunique") == 1, cells)
        work.put(column, only)
