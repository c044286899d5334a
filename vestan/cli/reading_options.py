"""The options that say how to read a trial's file."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import click

from vestan.cli.options import adding, in_section, pairs, taken
from vestan.errors import InputError
from vestan.model.spec import choices

_option = functools.partial(in_section, "Reading the file")


def _repeated(flag: str, name: str, metavar: str, text: str) -> Any:
    return _option(flag, name, multiple=True, metavar=metavar, help=f"{text} Can be repeated.")


reading_options = adding(
    _repeated("--column", "columns", "STANDARD=OWN", "Your own name, as in contacts=NSEX."),
    _repeated("--constant", "constants", "COLUMN=VALUE", "For an absent column, as in days=30."),
    _repeated("--where", "where", "COLUMN=A,B", "Keep only the rows with one of these values."),
    _repeated(
        "--order", "order", "COLUMN=A,B", "Named visits in order, or levels from the reference."
    ),
    _repeated("--recode", "recode", "COLUMN:CODE=VALUE", "What a code means, as in contacts:88=0."),
    _repeated(
        "--genuine", "genuine", "COLUMN=VALUE", "A value that only looks like a code or slip."
    ),
    _option("--total", metavar="COLUMN", help="A row is a group of this many challenged animals."),
    _option("--control", metavar="CODE", help="The control arm, if arms are 1/2 or A/B."),
    _repeated("--event", "event", "CODE", "The outcome's code for infection, such as 0 for CNSR."),
    _repeated("--missing", "missing", "CODE", "A code for a missing value, such as 999."),
    _option(
        "--time-unit",
        type=click.Choice(["days", "weeks", "months", "years"]),
        help="Of the columns days and day, and of --recall.  [default: days]",
    ),
    _option("--dates", type=click.Choice(choices.DATE_ORDERS), help="If dates are ambiguous."),
    _option("--decimal", type=click.Choice([".", ","]), help="If the mark is ambiguous."),
    _option("--encoding", metavar="NAME", help="Of a text file, such as cp1250."),
    _option("--sheet", metavar="NAME", help="A sheet, or a table in an R or xpt file."),
    _option("--catalog", metavar="FILE", help="The value labels of a SAS file."),
    _option("--drop-baseline", is_flag=True, help="Drop each subject's baseline visit."),
    _option("--drop-after-infection", is_flag=True, help="Drop the visits after infection."),
    _repeated("--drop-missing", "drop_missing", "COLUMN", "Drop the rows where it is empty."),
)


def reading_given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take these options out of a command's arguments, in the form that `read_trial` needs."""
    from vestan.model.spec.config import READING

    given = taken(arguments, READING)
    for name, flag in (("columns", "--column"), ("constants", "--constant"), ("order", "--order")):
        given[name] = pairs(given.get(name, ()), flag)
    for name in ("where", "genuine"):
        given[name] = _values_by_column(given.get(name, ()), f"--{name}")
    given["recode"] = _recodes(given.get("recode", ()))
    if "missing" in given:
        given["missing"] = ",".join(given["missing"]).split(",")
    return given


def _values_by_column(items: Sequence[str], flag: str) -> dict[str, list[str]]:
    """Nothing after the = means an empty cell."""
    found: dict[str, list[str]] = {}
    for item in items:
        name, equals, values = item.partition("=")
        if not (name.strip() and equals) or name.endswith(("!", "<", ">")):
            raise InputError(f"{flag} takes COLUMN=VALUE, or COLUMN=A,B for several, not {item!r}.")
        found.setdefault(name.strip(), []).append(values)
    return found


def _recodes(items: Sequence[str]) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for item in items:
        # The value may be a limit, as in titre:BLQ=<=10.
        if not (parts := re.fullmatch(r"([^:]+):(.*(?<![<>])|.*)=(.*)", item)):
            raise InputError(f"--recode takes COLUMN:CODE=VALUE, not {item!r}.")
        column, code, value = (part.strip() for part in parts.groups())
        if found.setdefault(column, {}).setdefault(code, value) != value:
            raise InputError(f"--recode gives {column}:{code} twice.")
    return found
