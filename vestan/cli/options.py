"""The options that several commands share."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.errors import InputError
from vestan.model import choices

Command = Callable[..., Any]

PATH = click.Path(path_type=Path)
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

_MODEL_OPTIONS = (
    click.option(
        "--model",
        "preset",
        type=click.Choice(list(choices.PRESETS)),
        default="vax004",
        show_default=True,
        help="vax004: sexual contacts. vax003: shared needles, with or without subtypes.",
    ),
    click.option(
        "--prevalence",
        metavar="P|E=P,B=P",
        help="Share of contacts that are with an infectious partner. Needed to fit infections.",
    ),
    click.option(
        "--reports",
        type=click.Choice(choices.REPORTS),
        help="How reports vary around the true rate. exact: they are the true counts.",
    ),
    click.option("--rate", type=click.Choice(choices.RATES), help="Distribution of contact rates."),
    click.option(
        "--p0-range",
        type=(float, float),
        metavar="LOW HIGH",
        help="Uniform prior of the transmission probability.  [default: 0.0001 0.1]",
    ),
    click.option("--no-subset", is_flag=True, help="Leave out condom use or needle sharing."),
    click.option("--no-outcome", is_flag=True, help="Leave out infections: fit contacts alone."),
    click.option(
        "--categories",
        type=click.Choice(choices.CATEGORIES),
        help="Read frequency and sharing as the paper's assigned values.",
    ),
)


def model_options(command: Command) -> Command:
    """Add the model options to a command, which receives a `model`."""

    @functools.wraps(command)
    def with_model(preset: str, no_subset: bool, no_outcome: bool, **arguments: Any) -> Any:
        names = ("prevalence", "reports", "rate", "p0_range", "categories")
        given = {name: value for name in names if (value := arguments.pop(name)) is not None}
        if "prevalence" in given:
            given["prevalence"] = _prevalence(given["prevalence"])
        model = getattr(vestan.Model, preset)(subset=not no_subset, outcome=not no_outcome, **given)
        return command(model=model, **arguments)

    return functools.reduce(lambda f, add: add(f), reversed(_MODEL_OPTIONS), with_model)


def trial_options(command: Command) -> Command:
    """Add DATA and the model options to a command, which receives a `model` and a `trial`."""

    @click.argument("data", type=PATH)
    @model_options
    @click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="STANDARD=OWN",
        help="Use your own column name, as in contacts=NSEX. Can be repeated.",
    )
    @functools.wraps(command)
    def with_trial(data: Path, model: Any, columns: Sequence[str], **arguments: Any) -> Any:
        trial = vestan.read_trial(data, columns=pairs(columns, "--column"), model=model)
        return command(model=model, trial=trial, **arguments)

    return with_trial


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
        values = json.loads(given if inline else Path(given).read_bytes())
    except OSError as error:
        raise InputError(f"--parameters: cannot read {given}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"--parameters: {given} is not valid JSON: {error}.") from error
    if not isinstance(values, dict):
        raise InputError(f'--parameters: {given} must map names to values, as in {{"p0": 0.01}}.')
    return values


def _prevalence(text: str) -> float | dict[str, float]:
    by_subtype = pairs(text.split(","), "--prevalence") if "=" in text else None
    try:
        return {k: float(v) for k, v in by_subtype.items()} if by_subtype else float(text)
    except ValueError:
        raise InputError(f"--prevalence takes 0.06 or E=0.225,B=0.075, not {text!r}.") from None
