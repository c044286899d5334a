"""Phrases that the tables, the figures and the page share."""

from collections.abc import Iterable

from vestan.assumptions import catalogue
from vestan.assumptions.verdicts import IN_DOUBT
from vestan.model.spec.model import Model
from vestan.results.record import Record

INTERVALS = "Posterior medians with 95% credible intervals."

LEANS = "This model leans towards benefit."  # for a figure


def per_contact(model: Model) -> str:
    return f"per {exposure(model)}"


def unit(model: Model) -> str:
    """What p0 and ve are per."""
    return "unit of dose" if model.dose else exposure(model)


def exposure(model: Model) -> str:
    contact = model.traits.contact
    return contact if model.traits.challenges else f"infectious {contact}"


def analysis(model: Model) -> str:
    """Leaving out early infections leaves out people by their outcome, which is not randomised."""
    return f"per protocol from day {model.from_day:g}" if model.from_day else "as randomised"


def held_fixed(model: Model) -> str:
    """What a standardised contrast does not let the vaccine change."""
    if model.traits.challenges:
        return "each animal's challenges and covariates held fixed"
    return f"each subject's {model.traits.reported} and covariates held fixed"


def level(name: str, model: Model) -> str:
    """The index of an efficacy or a p0, such as "subtype E, high"."""
    index = name.partition("[")[2][:-1].replace(",", ", ")
    return f"subtype {index}" if index and model.strains else index


def rate_words(rate: str) -> str:
    return rate.replace("lognormal", "log-normal")


def percent(share: float, places: int = 0) -> str:
    """With more places if it would round up to 100%, as an efficacy per unit of dose can."""
    while share < 1 and round(100 * share, places) == 100 and places < 4:
        places += 1
    return f"{round(100 * share, places) + 0:,.{places}f}%".replace("-", "\u2212")


def joined(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def in_doubt(record: Record) -> str:
    """The assumptions, as in "that efficacy is constant in time". Empty if none is in doubt.

    No estimate assumes that exact reports are alike in the arms, so that check is left out.
    """
    harmless = catalogue.ARMS_AS_REPORTED.name if record.model.reports == "exact" else None
    doubted = [
        f"that {each.check}"
        for each in record.assumptions
        if each.verdict == IN_DOUBT and each.check != harmless
    ]
    return joined(doubted) if doubted else ""


def time_unit(model: Model) -> str:
    return "challenge" if model.traits.challenges else "day"
