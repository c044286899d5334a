"""The table of checks: what each assumes, where it applies, and the options that relax it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.errors import InputError
from vestan.model import choices
from vestan.model.model import Model
from vestan.model.options import flag
from vestan.model.study import Study

Change = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    applies: Callable[[Study], Any]  # not where the model estimates the departure
    departure: str  # it holds only if the trial had the power to show this
    below: str  # what a low score means; empty if that is no departure
    above: str
    changes: tuple[Change, ...]
    otherwise: str = ""  # advice that needs something of the user


def estimates_spread(model: Model) -> bool:
    return isinstance(model.frailty, str) or model.immune


def _compares_arms(study: Study) -> bool:
    return bool(np.ptp(study.arm))


def _is_repeated(study: Study, times: int = 2) -> bool:
    return bool(np.diff(study.first_interval).max() >= times)


_FRAILTY, _STEADY, _BACKGROUND = {"frailty": "gamma"}, {"partner": "steady"}, {"background": True}
_OVERDISPERSED, _RANGES = {"reports": "overdispersed"}, {"categories": "ranges"}
_OF_COUNTS = (_RANGES, _OVERDISPERSED, *({"rate": name} for name in choices.RATES))

PROPORTIONAL = Check(
    "risk is proportional to exposure",
    lambda s: s.model.outcome and not s.model.traits.challenges,
    "a risk that goes as the square root of exposure",
    "Risk rises more slowly with reported exposure than the model predicts.",
    "Risk rises faster with reported exposure than the model predicts.",
    (_FRAILTY, _STEADY, _BACKGROUND, _OVERDISPERSED),
    "--by or --covariate, if the more exposed differ in a recorded way",
)
PAST = Check(
    "risk does not fall with past exposure",
    lambda s: s.model.outcome and not estimates_spread(s.model),
    "a frailty of variance 2",
    "Those who have escaped much exposure are at less risk than the model predicts.",
    "Those who have escaped much exposure are at more risk than the model predicts.",
    (_FRAILTY, _STEADY, {"immune": True}),
)
PAST_IN_VACCINEES = Check(
    "risk does not fall with past exposure in vaccinees",
    lambda s: s.model.outcome and _compares_arms(s) and s.model.protection != "both",
    "all-or-none protection of half of the vaccinees",
    "Vaccinees who have escaped much exposure are at less risk than the model predicts.",
    "Vaccinees who have escaped much exposure are at more risk than the model predicts.",
    ({"protection": "all-or-none"}, {"protection": "both"}, _FRAILTY, _STEADY),
)
UNEXPOSED = Check(
    "no excess of infections where little is reported",
    lambda s: s.model.outcome and not (s.model.background or s.model.traits.challenges),
    "a quarter of infections from unreported sources",
    "",
    "Those who report little or no exposure have more infections than the model predicts.",
    (_BACKGROUND, _OVERDISPERSED),
)
WANING = Check(
    "efficacy is constant in time",
    lambda s: s.model.outcome and _compares_arms(s) and _is_repeated(s) and not s.model.waning,
    "a doubling of the vaccinees' relative risk over follow-up",
    "Efficacy rises with time in the trial.",
    "Efficacy falls with time in the trial.",
    ({"waning": "trend"}, {"protection": "both"}),
)
ARMS = Check(
    "behaviour is alike in the arms",
    lambda s: s.has_rates and _compares_arms(s) and s.model.behaviour_by != "vaccine",
    "a quarter more contacts in one arm",
    "The arms report different behaviour.",
    "The arms report different behaviour.",
    ({"behaviour_by": "vaccine"},),
)
DRIFT = Check(
    "behaviour is constant in time",
    lambda s: s.has_rates and _is_repeated(s),
    "a quarter more contacts by the end of follow-up",
    "Reported contacts fall with time in the trial.",
    "Reported contacts rise with time in the trial.",
    (),
    "--rate-covariate with a column of time in the trial",
)
ZEROS = Check(
    "counts of zero are as predicted",
    lambda s: s.has_rates,
    "twice the odds of a zero",
    "Fewer reports are zero than the model predicts.",
    "More reports are zero than the model predicts.",
    _OF_COUNTS,
    "--recall, if the counts were multiplied up from a short window",
)
TAIL = Check(
    "large counts are as predicted",
    lambda s: s.has_rates,
    "three times the odds of a count in the top 2%",
    "Fewer reports are very large than the model predicts.",
    "More reports are very large than the model predicts.",
    _OF_COUNTS,
    "writing capped counts as ranges, such as 100+",
)
LAGS = Check(
    "lag correlations are as predicted",
    lambda s: s.has_rates and _is_repeated(s, 2 if s.model.independent else 3),
    "a further correlation of 0.2 between neighbouring reports",
    "Neighbouring reports are less alike, beside distant ones, than the model predicts.",
    "Neighbouring reports are more alike than the model predicts.",
    ({"independent": False}, {"correlation": "ar1"}, {"correlation": "exchangeable"}),
)
CHECKS = (PROPORTIONAL, PAST, PAST_IN_VACCINEES, UNEXPOSED, WANING, ARMS, DRIFT, ZEROS, TAIL, LAGS)


def open_changes(check: Check, model: Model) -> list[Change]:
    """Those of its changes that this model can take and does not have."""
    found: list[Change] = []
    for change in check.changes:
        if change == _RANGES and not model.categories:
            continue
        if change == _STEADY and model.partner:
            continue
        try:
            found += [change] if model.replace(**change, priors={}) != _bare(model) else []
        except InputError:
            continue
    return found


def as_flags(change: Change) -> str:
    ((name, value),) = change.items()
    if isinstance(value, bool):
        return flag(name) if value else f"leaving out {flag(name)}"
    return f"{flag(name)} {value}"


def _bare(model: Model) -> Model:
    return model.replace(priors={})
