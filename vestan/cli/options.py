"""The options that several commands share."""

import contextlib
import functools
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from vestan.errors import FitWarning, InputError
from vestan.machine import user_path
from vestan.model import choices

Command = Callable[..., Any]


class _UserPath(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(user_path(value), param, ctx)  # no shell expands --out=~/x


PATH = _UserPath(path_type=Path)
seed = click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="Makes the run repeatable."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier output at --out.")
quiet = click.option("--quiet", is_flag=True, help="Show no progress.")
engine = click.option(
    "--engine",
    type=click.Choice(choices.ENGINES),
    default="integrated",
    show_default=True,
    help="Stan's integrated or slower latent form, or the paper's own sampler.",
)
program = click.option(
    "--program", type=PATH, metavar="FILE", help="An edited Stan program to run."
)
resumed_out = click.option(
    "--out", type=PATH, required=True, metavar="DIR", help="A run there resumes."
)


def fixed_seed(default: int) -> Callable[[Command], Command]:
    return click.option(
        "--seed", type=click.IntRange(min=0), default=default, show_default=True, metavar="S"
    )


def with_executor(command: Command) -> Command:
    """Add --workers and --scheduler to a command, which receives `workers` and an `executor`."""

    @click.option(
        "--workers", type=click.IntRange(min=1), help="Local processes.  [default: one per core]"
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
    @functools.wraps(command)
    def connected(scheduler: str | None, **arguments: Any) -> Any:
        from vestan.analysis.replicates import dask_executor

        with dask_executor(scheduler) if scheduler else contextlib.nullcontext() as executor:
            return command(executor=executor, **arguments)

    return connected


@contextlib.contextmanager
def exit_if_failed() -> Iterator[None]:
    """Finish the work, and then exit with 1 if it warned that a fit missed its diagnostics."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    warn(list(dict.fromkeys(str(each.message) for each in caught)))
    sys.exit(1 if any(each.category is FitWarning for each in caught) else 0)


def repeated(flag: str, name: str, metavar: str, text: str) -> Any:
    return click.option(flag, name, multiple=True, metavar=metavar, help=f"{text} Can be repeated.")


def taken(arguments: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these arguments, and return those that the user gave."""
    found = {name: arguments.pop(name, None) for name in names}
    return {name: value for name, value in found.items() if value not in (None, False, ())}


def names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def pairs(items: Sequence[str], option: str) -> dict[str, str]:
    found = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {item!r}.")
        if name in found:
            raise InputError(f"{option} gives {name} twice.")
        found[name] = value
    return found


def read_parameters(given: str) -> dict[str, float]:
    """From a JSON file, or from JSON typed in its place."""
    try:
        inline = given.lstrip().startswith("{")
        values = json.loads(given if inline else user_path(given).read_bytes())
    except OSError as error:
        raise InputError(f"--parameters: cannot read {given}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"--parameters: {given} is not valid JSON: {error}.") from error
    if not isinstance(values, dict):
        raise InputError(f'--parameters: {given} must map names to values, as in {{"p0": 0.01}}.')
    return values


def numbers(text: str, option: str, example: str) -> list[float]:
    """A list with commas. A number may be a fraction."""
    try:
        return [float(Fraction(part)) for part in text.split(",")]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{option} takes numbers, as in {example}, not {text!r}.") from None


def adding(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator, in this order."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(options), command)


def warn(messages: Sequence[str]) -> None:
    for warning in messages:
        click.echo(f"Warning: {warning}", err=True)
