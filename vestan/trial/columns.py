"""The standard columns of a trial, and which of them an analysis needs."""

from dataclasses import dataclass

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
SUBTYPES = ("E", "B")
UNTYPEABLE = "U"
# A column of this name that holds 1 marks a trial as simulated, in every output.
SIMULATED = "simulated"


@dataclass(frozen=True)
class Needs:
    """What a model asks of a trial, beyond the columns that every trial has."""

    columns: tuple[str, ...] = ()
    # Read frequency and sharing even if contacts and subset are there too.
    categories: bool = False
    # The count that must be positive in an infected interval, if reports are taken as exact.
    exposure: str | None = None
