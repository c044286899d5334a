"""The table of checks: what each assumes, where it applies, and the options that relax it."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.model.regression.formula import columns_used, wanes
from vestan.model.spec import choices
from vestan.model.spec.model import Model
from vestan.model.spec.options import flag
from vestan.model.study import Study

Change = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    applies: Callable[[Study], Any]  # not where the model estimates the departure
    departure: str  # it holds only if the trial had the power to show this
    below: str  # what a low score means; empty if that is no departure
    above: str  # the same of a high one
    changes: tuple[Change, ...]
    # Advice that needs something of the user: the first whose example the model accepts.
    otherwise: tuple[tuple[str, Change], ...] = ()
    last_resort: str = "No further option relaxes this."


def estimates_spread(model: Model) -> bool:
    return isinstance(model.frailty, str) or model.immune


def rate_follows_arm(study: Study) -> bool:
    """Whether the arm multiplies the contact rate, whose distribution is otherwise the same."""
    return any(term.name == "vaccine" for term in study.regression.rate.terms)


def _shares_a_distribution(study: Study) -> bool:
    return study.has_rates and _compares_arms(study) and study.model.behaviour_by != "vaccine"


def _compares_arms(study: Study) -> bool:
    return bool(np.ptp(study.arm))


def _is_repeated(study: Study, times: int = 2) -> bool:
    return bool(np.diff(study.first_interval).max() >= times)


def _has_times(study: Study) -> bool:
    """Whether some subject could have been infected early or late."""
    return study.model.timing == "event" or np.bincount(study.subject, study.counted).max() > 1


def _has_one_slope(study: Study) -> bool:
    return bool(study.model.dose) and study.model.dose not in columns_used(study.model)


_FRAILTY, STEADY, _BACKGROUND = {"frailty": "gamma"}, {"partner": "steady"}, {"background": True}
_OVERDISPERSED, RANGES = {"reports": "overdispersed"}, {"categories": "ranges"}
_OF_COUNTS = (RANGES, _OVERDISPERSED, *({"rate": name} for name in choices.RATES))
BY_ARM, RATE_BY_ARM = {"behaviour_by": "vaccine"}, {"rate_covariates": ("vaccine",)}

PROPORTIONAL = Check(
    "risk is proportional to exposure",
    lambda s: s.model.outcome and not s.model.traits.challenges,
    "a risk that goes as the square root of exposure",
    "Risk rises more slowly with reported exposure than the model predicts.",
    "Risk rises faster with reported exposure than the model predicts.",
    (_FRAILTY, STEADY, _BACKGROUND, _OVERDISPERSED),
    (("--covariate COLUMN, if the more exposed differ in a recorded way", {"covariates": ["x"]}),),
)
PAST = Check(
    "risk does not fall with past exposure",
    lambda s: s.model.outcome and not (s.model.dose or estimates_spread(s.model)),
    "a frailty of variance 2",
    "Those who have escaped much exposure are at less risk than the model predicts.",
    "Those who have escaped much exposure are at more risk than the model predicts.",
    (_FRAILTY, STEADY, {"immune": True}),
)
PAST_IN_VACCINEES = Check(
    "risk does not fall with past exposure in vaccinees",
    lambda s: (
        s.model.outcome and _compares_arms(s) and s.model.protection != "both" and not s.model.dose
    ),
    "all-or-none protection of half of the vaccinees",
    "Vaccinees who have escaped much exposure are at less risk than the model predicts.",
    "Vaccinees who have escaped much exposure are at more risk than the model predicts.",
    ({"protection": "all-or-none"}, {"protection": "both"}, _FRAILTY, STEADY),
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
    lambda s: s.model.outcome and _compares_arms(s) and _has_times(s) and not wanes(s.model),
    "a doubling of the vaccinees' relative risk over follow-up",
    "Efficacy rises with time in the trial.",
    "Efficacy falls with time in the trial.",
    ({"waning": "trend"}, {"protection": "both"}),
    (("--from-day DAY, for the efficacy after that day", {"from_day": 0.5}),),
)
EXPONENTIAL = Check(
    "the dose-response is exponential",
    lambda s: s.model.dose and not s.model.frailty,
    "a beta-Poisson response, with a frailty of variance 2",
    "Large doses and later challenges infect fewer than the model predicts.",
    "",
    (_FRAILTY, {"immune": True}),
)
NO_THRESHOLD = Check(
    "the hazard rises no faster than the dose",
    _has_one_slope,
    "a hazard that goes as the dose to the power 1.5",
    "",
    "Risk rises faster with the dose than if each unit acted alone.",
    (),
)
NOBODY_IMMUNE = Check(
    "a large enough dose infects everybody",
    lambda s: s.model.dose and not s.model.immune,
    "a fifth who cannot be infected",
    "More escape the largest exposures than the model predicts.",
    "",
    ({"immune": True}, _FRAILTY),
)
LEAKY = Check(
    "a large enough dose overcomes the vaccine",
    lambda s: s.model.dose and _compares_arms(s) and s.model.protection == "leaky",
    PAST_IN_VACCINEES.departure,
    "More vaccinees escape the largest exposures than the model predicts.",
    "",
    PAST_IN_VACCINEES.changes,
)
NORMAL = Check(
    "each number in mi() is normal",
    lambda s: any(marker.is_number for marker in s.regression.markers),
    "a skewness of 1",
    "Given how it was sampled, {measure}.",
    "Given how it was sampled, {measure}.",
    (),
    last_resort="Transform it inside mi(), or group it into levels.",
)
ARMS = Check(
    "behaviour is alike in the arms",
    lambda s: _shares_a_distribution(s) and not rate_follows_arm(s),
    "a quarter more contacts in one arm",
    "In the {arm} arm, {measure} is lower than in the rest.",
    "In the {arm} arm, {measure} is higher than in the rest.",
    (BY_ARM, RATE_BY_ARM),
)
ARMS_BEYOND_RATE = Check(
    "the arms' behaviour differs only in its mean rate",
    lambda s: _shares_a_distribution(s) and rate_follows_arm(s),
    "half as much variance again in one arm's log rates",
    ARMS.below,
    ARMS.above,
    (BY_ARM,),
)
# Exact reports are conditioned on, so the efficacy per contact stands. What it means does not.
ARMS_AS_REPORTED = Check(
    ARMS.name,
    lambda s: not s.has_rates and _compares_arms(s) and not s.model.traits.challenges,
    ARMS.departure,
    "In the {arm} arm, {measure} is lower than in the control.",
    "In the {arm} arm, {measure} is higher than in the control.",
    (),
    last_resort="The efficacy per contact allows for that, so it is not the effect of vaccinating. "
    "For that effect, read the contrast as randomised, with which `vestan report` opens.",
)
DRIFT = Check(
    "behaviour is constant in time",
    lambda s: s.has_rates and _is_repeated(s),
    "a quarter more contacts by the end of follow-up",
    "Reported contacts fall with time in the trial.",
    "Reported contacts rise with time in the trial.",
    (),
    (("--rate-covariate COLUMN, with a column of time in the trial", {"rate_covariates": ["x"]}),),
)
ZEROS = Check(
    "counts of zero are as predicted",
    lambda s: s.has_rates,
    "twice the odds of a zero",
    "Fewer reports are zero than the model predicts.",
    "More reports are zero than the model predicts.",
    _OF_COUNTS,
    (("--recall DAYS, if counts were multiplied up from a window (undo that)", {"recall": 0.5}),),
)
TAIL = Check(
    "large counts are as predicted",
    lambda s: s.has_rates,
    "three times the odds of a count in the top 2%",
    "Fewer reports are very large than the model predicts.",
    "More reports are very large than the model predicts.",
    _OF_COUNTS,
    (("--categories ranges, with any capped counts written as in 100+", RANGES),),
)
LAGS = Check(
    "lag correlations are as predicted",
    lambda s: s.has_rates and _is_repeated(s, 2 if s.model.independent else 3),
    "a further correlation of 0.2 between neighbouring reports",
    "Neighbouring reports are less alike, beside distant ones, than the model predicts.",
    "Neighbouring reports are more alike than the model predicts.",
    ({"independent": False}, {"correlation": "ar1"}, {"correlation": "exchangeable"}),
)
CHECKS = (
    *(PROPORTIONAL, PAST, PAST_IN_VACCINEES, UNEXPOSED),
    *(EXPONENTIAL, NO_THRESHOLD, NOBODY_IMMUNE, LEAKY, WANING, NORMAL),
    *(ARMS, ARMS_BEYOND_RATE, ARMS_AS_REPORTED, DRIFT, ZEROS, TAIL, LAGS),
)


def as_flags(change: Change) -> str:
    """Its first option, as it is typed. Any others only make room for that one."""
    name, value = next(iter(change.items()))
    if isinstance(value, bool):
        return flag(name) if value else f"leaving out {flag(name)}"
    return f"{flag(name)} {shlex.quote(value[-1] if isinstance(value, tuple) else value)}"
