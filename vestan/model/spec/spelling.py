"""Values as they are typed on a command line."""

import re
from collections.abc import Sequence
from fractions import Fraction

from vestan.errors import InputError


def names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def pairs(items: Sequence[str], option: str) -> dict[str, str]:
    found = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if of_call := re.fullmatch(r"([^=]*\(.*[)\]][^=()]*)=\s*(\w+\(.*\))\s*", item):
            name, value = of_call[1].strip(), of_call[2]  # as in or_bs(age, df=4)=normal(0, 1)
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {item!r}.")
        if name in found:
            raise InputError(f"{option} gives {name} twice.")
        found[name] = value
    return found


def numbers(text: str, option: str, example: str) -> list[float]:
    """A list with commas. A number may be a fraction."""
    try:
        return [float(Fraction(part)) for part in text.split(",")]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{option} takes numbers, as in {example}, not {text!r}.") from None


def number_or_text(text: str, _flag: str = "") -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def one_or_named(text: str, flag: str) -> float | str | dict[str, float | str]:
    if "=" not in text:
        return number_or_text(text)
    named = pairs(re.split(r",(?![^()]*\))", text), flag)
    return {name: number_or_text(value) for name, value in named.items()}


def waning(text: str, flag: str) -> str | list[float]:
    return text if text == "trend" else numbers(text, flag, "365,730, or the word trend")


def category_cuts(items: Sequence[str], flag: str) -> dict[str, list[float]]:
    return {name: numbers(text, flag, "1/4,3/4") for name, text in pairs(items, flag).items()}


def category_values(items: Sequence[str], flag: str) -> dict[str, dict[str, float | str]]:
    values: dict[str, dict[str, float | str]] = {}
    for name, value in pairs(items, flag).items():
        column, _, category = name.partition(".")
        values.setdefault(column, {})[category] = number_or_text(value)
    return values
