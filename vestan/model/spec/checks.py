"""Checking the value of one option, and giving it its usual type. The command line imports this."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

from vestan.errors import InputError


def choose(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = ", ".join(dict.fromkeys(map(str, choices)))
        raise InputError(f"{option} is {value!r}. Choose from: {listed}.")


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


def p0_range(_option: str, bounds: Any) -> tuple[float, ...] | None:
    pair = increasing(bounds)
    if bounds is not None and not (pair and len(pair) == 2 and pair[0] >= 0 and pair[1] <= 1):
        raise InputError(f"The range of p0 is {bounds!r}; it needs 0 <= LOW < HIGH <= 1.")
    return pair


def formula(option: str, given: Any) -> str | None:
    if given is None:
        return None
    if not (isinstance(given, str) or (is_number(given) and given == 1)):
        raise InputError(f"{option} is {given!r}; it must be text, as in 'vaccine * sex + age'.")
    return re.sub(r"\s*\n\s*", " ", str(given)).strip()


def column(option: str, name: Any) -> str | None:
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"{option} is {name!r}; it must be the name of a column.")
    return name and name.strip()


def columns(option: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    return tuple(str(column(option, name or "")) for name in names)


def labels(option: str, given: Any, least: int = 2, most: int = 50) -> tuple[str, ...]:
    """Names that will index parameters."""
    found = tuple(given) if isinstance(given, list | tuple | Mapping) else (given,)
    plain = all(isinstance(name, str) and re.fullmatch(r"[^\s,=\[\]]+", name) for name in found)
    if found and not (
        plain and least <= len({name.casefold() for name in found}) == len(found) <= most
    ):
        raise InputError(
            f"{option} names {', '.join(map(str, found))}; it needs {least} to {most} different "
            "names, without spaces, commas or brackets."
        )
    return found


def types(option: str, given: Any) -> tuple[str, ...]:
    return labels(option, given.split(",") if isinstance(given, str) else given, most=4)


def frailty(_option: str, given: Any) -> str | float | None:
    if is_number(given) and 0 < given <= 100:
        return float(given)
    if given not in (None, "gamma", "beta"):
        raise InputError(
            f"frailty is {given!r}; it must be gamma, beta, or a variance above 0 and at most 100."
        )
    return given


def partner(_option: str, given: Any) -> str | None:
    if given is not None and not re.fullmatch(r"steady(=.+)?", str(given)):
        raise InputError(f"partner is {given!r}; it must be steady, or steady=TYPE.")
    return given


def recall(option: str, given: Any) -> float | str | None:
    if is_number(given) and given > 0:
        return float(given)
    if given is not None and not isinstance(given, str):
        raise InputError(f"recall is {given!r}; it must be a number of days above 0, or a column.")
    return column(option, given)


def from_day(_option: str, given: Any) -> float | None:
    if given is not None and not (is_number(given) and given >= 0):
        raise InputError(f"from_day is {given!r}; it must be a number of days, 0 or more.")
    return float(given) if given else None


def waning(_option: str, given: Any) -> str | tuple[float, ...] | None:
    if given is None or (isinstance(given, str) and given == "trend"):
        return given
    if not (cuts := increasing(given)) or cuts[0] <= 0:
        raise InputError(
            f"waning is {given!r}; it must be trend, or the increasing days at which efficacy "
            "may change, as in 365,730."
        )
    return cuts


def report_factor(_option: str, given: Any) -> float | dict[str, float]:
    factors = given if isinstance(given, Mapping) else {"": given}
    if not all(is_number(factor) and 0.01 <= factor <= 100 for factor in factors.values()):
        raise InputError(
            f"The report factor is {given!r}; it must be from 0.01 to 100, as in 0.8, or by arm, "
            "as in control=1,vaccine=0.8."
        )
    return {str(k): float(v) for k, v in given.items()} if given is factors else float(given)


def category_values(_option: str, given: Any) -> dict[str, dict[str, float]]:
    from vestan.trial.categories import NAMES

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


def category_cuts(_option: str, given: Any) -> dict[str, tuple[float, ...]]:
    from vestan.trial.categories import NAMES, PARTS

    checked: dict[str, tuple[float, ...]] = {}
    for name, value in mapping("category_cuts", given, '{"sharing": (0.25, 0.75)}').items():
        choose("The column in category_cuts", name, tuple(NAMES))
        cuts, most = increasing(value), 1 - 1 / PARTS if name == "sharing" else 1000
        if not (cuts and len(cuts) == 2 and cuts[0] >= 1 / PARTS and cuts[1] <= most):
            what = "shares between 0 and 1" if name == "sharing" else "positive rates per day"
            raise InputError(f"The cuts of {name} are {value!r}; give two increasing {what}.")
        checked[name] = cuts
    return checked
