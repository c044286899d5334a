"""Checking the value of one option, and giving it its usual type."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from vestan.errors import InputError
from vestan.trial.categories import NAMES, PARTS


def choose(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option} is {value!r}. Choose from: {', '.join(map(str, choices))}.")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def increasing(value: Any) -> tuple[float, ...] | None:
    found = tuple(value) if hasattr(value, "__iter__") else (value,)
    if not (all(map(is_number, found)) and list(found) == sorted(set(found))):
        return None
    return tuple(map(float, found))


def mapping(option: str, value: Any, example: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{option} is {value!r}; it must be a table, as in {example}.")
    return {str(key): each for key, each in value.items()}


def p0_range(bounds: Any) -> tuple[float, ...]:
    pair = increasing(bounds)
    if not (pair and len(pair) == 2 and pair[0] >= 0 and pair[1] <= 1):
        raise InputError(f"The range of p0 is {bounds!r}; it needs 0 <= LOW < HIGH <= 1.")
    return pair


def column(option: str, name: Any) -> str | None:
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"{option} is {name!r}; it must be the name of a column.")
    return name and name.strip()


def covariates(given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    return tuple(str(column("covariates", name or "")) for name in names)


def waning(given: Any) -> str | tuple[float, ...] | None:
    if given is None or (isinstance(given, str) and given == "trend"):
        return given
    if not (cuts := increasing(given)) or cuts[0] <= 0:
        raise InputError(
            f"waning is {given!r}; it must be trend, or the increasing days at which efficacy "
            "may change, as in 365,730."
        )
    return cuts


def report_factor(given: Any) -> float | dict[str, float]:
    factors = given if isinstance(given, Mapping) else {"": given}
    if not all(is_number(factor) and 0.01 <= factor <= 100 for factor in factors.values()):
        raise InputError(
            f"The report factor is {given!r}; it must be from 0.01 to 100, as in 0.8, or by arm, "
            "as in control=1,vaccine=0.8."
        )
    return {str(k): float(v) for k, v in given.items()} if given is factors else float(given)


def category_values(given: Any) -> dict[str, dict[str, float]]:
    checked, example = {}, '{"sharing": {"none": 0.05}}'
    for name, values in mapping("category_values", given, example).items():
        choose("The column in category_values", name, tuple(NAMES))
        for category, value in mapping("category_values", values, example).items():
            choose(f"The category of {name}", category, NAMES[name])
            most = 1 if name == "sharing" else 1000
            if not (is_number(value) and 0 <= value <= most):
                raise InputError(f"{name} {category} is {value!r}; it must be from 0 to {most}.")
        checked[name] = {category: float(value) for category, value in values.items()}
    return checked


def category_cuts(given: Any) -> dict[str, tuple[float, ...]]:
    checked: dict[str, tuple[float, ...]] = {}
    for name, value in mapping("category_cuts", given, '{"sharing": (0.25, 0.75)}').items():
        choose("The column in category_cuts", name, tuple(NAMES))
        cuts, most = increasing(value), 1 - 1 / PARTS if name == "sharing" else 1000
        if not (cuts and len(cuts) == 2 and cuts[0] >= 1 / PARTS and cuts[1] <= most):
            what = "shares between 0 and 1" if name == "sharing" else "positive rates per day"
            raise InputError(f"The cuts of {name} are {value!r}; give two increasing {what}.")
        checked[name] = cuts
    return checked
