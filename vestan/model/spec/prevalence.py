"""The prevalence of infection among partners: a number, a column, or a prior."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vestan.errors import InputError
from vestan.model.spec.checks import is_number, labels
from vestan.model.spec.priors import Prior

_NUMBER = r"\s*([0-9.eE+-]+)\s*"
_INTERVAL = re.compile(rf"{_NUMBER}\({_NUMBER},{_NUMBER}\)\s*")
_SAMPLE = re.compile(r"\s*(\d+)\s*/\s*(\d+)\s*")
_MOST_SIZE = 1e10  # of a beta prior. Before SciPy 1.17, betaincinv can give NaN beyond it.
_FORMS = (
    "It must be a number above 0 and at most 1, a mean and 95% interval as in 0.06(0.04,0.09), "
    "infected and tested partners as in 12/200, or the name of a column."
)


@dataclass(frozen=True)
class Prevalence:
    """Of one strain. A column has no `mean`."""

    mean: float | None = None
    column: str | None = None
    prior: Prior | None = None


def parse(given: Any) -> Prevalence:
    if is_number(given) and 0 < given <= 1:
        return Prevalence(float(given))
    if isinstance(given, str) and given[:1].isidentifier():
        return Prevalence(column=given)
    if isinstance(given, str) and (found := _SAMPLE.fullmatch(given)):
        infected, tested = map(int, found.groups())
        if 0 < infected < tested:  # Jeffreys' prior, updated by the sample
            return _uncertain(infected + 0.5, tested - infected + 0.5)
    if isinstance(given, str) and (found := _INTERVAL.fullmatch(given)):
        try:
            mean, low, high = map(float, found.groups())
        except ValueError:
            mean = low = high = 0
        if 0 < low < mean < high < 1:
            return _from_interval(mean, high - low)
    raise InputError(f"The prevalence is {given!r}. {_FORMS}")


def checked(option: str, given: Any) -> float | str | dict[str, float | str] | None:
    def kept(value: Any) -> float | str:
        parse(value)
        return value if isinstance(value, str) else float(value)

    if not isinstance(given, Mapping):
        return None if given is None else kept(given)
    strains = labels(f"The {option}", given or [""], most=8)
    if "u" in map(str.casefold, strains):
        raise InputError("U means untypeable, so no strain can have that name.")
    each, listed = [parse(value) for value in given.values()], " and ".join(strains)
    if sum(own.mean or 0 for own in each) > 1 + 1e-12:
        raise InputError(f"The prevalences of {listed} add up to more than 1.")
    if len({own.prior is None for own in each}) > 1:
        raise InputError(f"Give an uncertain prevalence for each of {listed}, or for none.")
    return {strain: kept(given[strain]) for strain in strains}


def _uncertain(a: float, b: float) -> Prevalence:
    return Prevalence(a / (a + b), prior=Prior("beta", a, b, 0, 1))


def _from_interval(mean: float, width: float) -> Prevalence:
    """The beta distribution with that mean whose central 95% interval is that wide."""
    from scipy import optimize, special

    def excess(log_size: float) -> float:
        size = math.exp(log_size)
        low, high = special.betaincinv(mean * size, (1 - mean) * size, [0.025, 0.975])
        return high - low - width

    least = 1 / min(mean, 1 - mean)  # below it the density has no mode inside (0, 1)
    ends = math.log(least), math.log(_MOST_SIZE)
    if not excess(ends[0]) > 0 > excess(ends[1]):
        raise InputError(f"No beta prior with a mean of {mean:g} has an interval {width:g} wide.")
    size = math.exp(optimize.brentq(excess, *ends, xtol=1e-13))
    return _uncertain(mean * size, (1 - mean) * size)
