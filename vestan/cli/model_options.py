"""The options that make a model. A flag overrides the same entry of --config."""

import functools
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli.options import PATH, Command, adding, in_section, taken
from vestan.cli.reading_options import reading_given, reading_options
from vestan.errors import InputError
from vestan.model.spec.options import OPTIONS, PRIORS, STUDY, TABLE, default_of, flag
from vestan.model.spec.presets import PRESETS


def _flag_of(name: str) -> Any:
    row, how = TABLE[name], dict[str, Any]()
    if isinstance(row.metavar, tuple):
        how["type"] = click.Choice(row.metavar)
    elif row.metavar:
        how |= {"metavar": row.metavar, "type": (float, float) if " " in row.metavar else str}
    text = f"{row.help} Can be repeated." if row.repeated else row.help
    return in_section(
        row.section,
        flag(name),
        name,
        is_flag=not row.metavar or None,
        multiple=row.repeated,
        help=text,
        **how,
    )


_MODEL = adding(
    in_section(
        STUDY,
        "--model",
        "preset",
        type=click.Choice(list(PRESETS)),
        help=" ".join(f"{name}: {each.about}." for name, each in PRESETS.items())
        + "  [default: vax004]",
    ),
    click.option("--config", type=PATH, metavar="FILE", help="A TOML file of any options."),
    *map(_flag_of, OPTIONS),
    in_section(
        PRIORS, "--p0-beta", type=(float, float), metavar="MEAN SD", help="A beta prior of p0."
    ),
)


def model_options(command: Command) -> Command:
    """Add the model options to a command, which receives a `model`."""

    @_MODEL
    @functools.wraps(command)
    def with_model(config: Path | None, **arguments: Any) -> Any:
        from vestan.model.spec import config as config_file
        from vestan.model.spec.model import from_options

        in_file = config_file.read(config, OPTIONS) if config else config_file.Config()
        context = click.get_current_context()
        context.obj = in_file
        for name, value in in_file.sampling.items():
            if context.get_parameter_source(name) == click.core.ParameterSource.DEFAULT:
                arguments[name] = value
        given = model_given(taken(arguments, ("preset", "p0_beta", *OPTIONS)))
        return command(model=from_options(config_file.overlaid(in_file.model, given)), **arguments)

    return with_model


def trial_options(command: Command) -> Command:
    """Add DATA and the model options to a command, which receives a `model` and a `trial`."""

    @click.argument("data", type=PATH)
    @model_options
    @reading_options
    @functools.wraps(command)
    def with_trial(data: Path, model: Any, **arguments: Any) -> Any:
        given = reading_given(arguments)
        config = click.get_current_context().params["config"]
        trial = vestan.read_trial(data, model=model, config=config, **given)
        return command(model=model, trial=trial, **arguments)

    return with_trial


def model_given(given: dict[str, Any]) -> dict[str, Any]:
    for name in [name for name in given if name in TABLE]:
        if typed := TABLE[name].typed:
            given[name] = typed(given[name], flag(name))
        elif not TABLE[name].metavar:
            given[name] = not default_of(name)
    if "p0_beta" in given:
        if "p0" in given.get("priors", {}):
            raise InputError("--p0-beta and --prior p0=... both set the prior of p0. Give one.")
        given.setdefault("priors", {})["p0"] = "beta(mean={}, sd={})".format(*given.pop("p0_beta"))
    return given
