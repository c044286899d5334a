"""The standard columns of a trial, and what an analysis needs of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from vestan.trial.categories import Scheme
from vestan.trial.limits import MAX_TYPES

ALWAYS = ("subject", "interval", "days")
STANDARD = (
    *ALWAYS,
    "vaccine",
    "contacts",
    "subset",
    "infected",
    "incarcerated",
    "subtype",
    "frequency",
    "sharing",
)
COUNTS = ("contacts", "subset")
REPORTS = (*COUNTS, "frequency", "sharing")
SHARES = ("share", "percent")
# What else may be known of an interval's contacts, each with the flag that uses it.
OTHER_COUNTS = {"true": "--validation", "second": "--second-report"}
# Columns from which standard ones are worked out when those are absent: see layouts.py and
# animals.py.
STAND_INS = ("date", "start", "day", "share", "percent", "challenge", "challenges")
# Where doses go that a file has under a standard name, such as `contacts`.
DOSE = "dose"
MOST_CHALLENGES = 60  # that an animal is likely to have had
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
SUBTYPES = ("E", "B")
UNTYPEABLE = "U"
# With several arms, `vaccine` holds their names in a file, and this column holds them once read.
ARM, CONTROL = "vaccine_arm", "control"
# In every row of `vaccine`, this says that a cohort has no arms.
NO_ARMS = "none"
# A column of this name that holds 1 marks a trial as simulated, in every output.
SIMULATED = "simulated"
# A trial has this column only if rows were dropped from before the end of someone's follow-up.
SINCE_ENTRY = "days_from_entry_to_start"
# The unit of --recall, which is the file's own. It is kept because `days` is converted.
RECALL_UNIT = "recall_unit"


def of_type(column: str, contact_type: str = "") -> str:
    return f"{column}_{contact_type}" if contact_type else column


def side_of(marker: str) -> str:
    """The column of a validated trial that is -1 where a marker is below its value, and 1 above."""
    return f"{marker} (side of its limit)"


def count_columns(contact_type: str = "") -> dict[str, str]:
    """The columns that a type of contact may have, each with the report that it is written like."""
    others = {f"{other}_{count}": count for other in OTHER_COUNTS for count in COUNTS}
    kinds = {name: name for name in (*REPORTS, *SHARES)} | others
    return {of_type(name, contact_type): like for name, like in kinds.items()}


def type_of(column: str) -> str | None:
    """What follows the name of a count: "a" in true_subset_a, and "" in true_subset."""
    found = re.fullmatch(rf"(?:{'|'.join(count_columns())})(?:_([^\s,=\[\]]+))?", column)
    return found and (found[1] or "")


def types_among(columns: Iterable[str]) -> tuple[str, ...]:
    """The types that have a report of contacts, if there are as many as a model can have."""
    reports = [name for name in columns if name.startswith(("contacts_", "frequency_"))]
    types = tuple(dict.fromkeys(filter(None, map(type_of, reports))))
    return types if 2 <= len(types) <= MAX_TYPES else ()


@dataclass(frozen=True)
class Needs:
    """What a model asks of a trial, beyond the columns that every trial has."""

    columns: tuple[str, ...] = ()
    # "values" or "ranges" reads frequency and sharing even if contacts and subset are there too.
    categories: str | None = None
    scheme: Scheme = field(default_factory=Scheme)
    missing_reports: bool = False
    exact: bool = False  # reports are taken as the true counts
    infectious: str = "contacts"  # the count that can infect
    background: bool = False  # an infection needs no contact
    subtypes: tuple[str, ...] = SUBTYPES  # the strains that `subtype` may name, besides U
    challenges: bool = False  # each row is one challenge, or one animal with its challenges
    types: tuple[str, ...] = ()  # of contact: each has its own counts, named by of_type()
    recall: float | str | None = None  # the days that a report covers, or their column
    untested_visits: bool = False  # `infected` may be empty
    timing: str | None = None  # "event" if an infected interval ends on the day of infection
    from_day: float | None = None  # since entry, before which an infection does not count
    other_counts: tuple[str, ...] = ()  # "true" and "second", as in true_contacts; mostly empty
    # The user's other columns, by what they must hold.
    labels: tuple[str, ...] = ()
    subject_labels: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()  # numbers or labels
    sites: tuple[str, ...] = ()  # labels, of which there may be many
    markers: tuple[str, ...] = ()  # numbers, limits such as <10, or labels; any may be empty
    marker_labels: tuple[str, ...] = ()
    dose: str | None = None
    prevalences: tuple[str, ...] = ()
    # For advice: how to put each column in mi(), where the model would allow that.
    how_to_mark: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def each_type(self) -> tuple[str, ...]:
        return self.types or ("",)

    @property
    def subtype_rule(self) -> str:
        return f"must be {', '.join(self.subtypes)} or {UNTYPEABLE}"
