"""The standard columns of a trial, and what an analysis needs of them."""

from dataclasses import dataclass, field

from vestan.trial.categories import Scheme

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
# Columns from which standard ones are worked out when those are absent: see layouts.py and
# challenges.py.
STAND_INS = ("date", "start", "day", "share", "percent", "challenge", "challenges")
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
SUBTYPES = ("E", "B")
UNTYPEABLE = "U"
# With several arms, `vaccine` holds their names in a file, and this column holds them once read.
ARM, CONTROL = "vaccine_arm", "control"
# In every row of `vaccine`, this says that a cohort has no arms.
NO_ARMS = "none"
# A column of this name that holds 1 marks a trial as simulated, in every output.
SIMULATED = "simulated"


def of_type(column: str, contact_type: str = "") -> str:
    return f"{column}_{contact_type}" if contact_type else column


@dataclass(frozen=True)
class Needs:
    """What a model asks of a trial, beyond the columns that every trial has."""

    columns: tuple[str, ...] = ()
    # "values" or "ranges" reads frequency and sharing even if contacts and subset are there too.
    categories: str | None = None
    scheme: Scheme = field(default_factory=Scheme)
    missing_reports: bool = False
    # The count that must be positive in an infected interval, if reports are taken as exact.
    exposure: str | None = None
    subtypes: tuple[str, ...] = SUBTYPES  # the strains that `subtype` may name, besides U
    challenges: bool = False  # each row is one challenge, or one animal with its challenges
    types: tuple[str, ...] = ()  # of contact: each has its own counts, named by of_type()
    recall: float | str | None = None  # the days that a report covers, or their column
    untested_visits: bool = False  # `infected` may be empty
    other_counts: tuple[str, ...] = ()  # "true" and "second", as in true_contacts; mostly empty
    # The user's other columns, by what they must hold.
    labels: tuple[str, ...] = ()
    subject_labels: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()  # numbers or labels
    prevalences: tuple[str, ...] = ()

    @property
    def subtype_rule(self) -> str:
        return f"must be {', '.join(self.subtypes)} or {UNTYPEABLE}"
