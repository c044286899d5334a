"""The options that make a model. A flag overrides the same entry of --config."""

import functools
import re
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli.options import PATH, Command, adding, numbers, pairs, repeated, taken
from vestan.cli.reading_options import reading_given, reading_options
from vestan.model import choices

_MODEL = adding(
    click.option(
        "--model",
        "preset",
        type=click.Choice(list(choices.PRESETS)),
        help="vax004: sexual contacts. vax003: shared needles, with or without subtypes.  "
        "[default: vax004]",
    ),
    click.option("--config", type=PATH, metavar="FILE", help="A TOML file of any options."),
    click.option(
        "--prevalence",
        metavar="P|E=P,B=P",
        help="Share of contacts that are with an infectious partner. Needed to fit infections. "
        "P is 0.06, a column, or uncertain: '0.06(0.04,0.09)' or 12/200.",
    ),
    click.option(
        "--reports",
        type=click.Choice(choices.REPORTS),
        help="How reports vary around the true rate. exact: they are the true counts.",
    ),
    click.option("--rate", type=click.Choice(choices.RATES), help="Distribution of contact rates."),
    click.option("--no-subset", is_flag=True, help="Leave out condom use or needle sharing."),
    click.option("--no-outcome", is_flag=True, help="Leave out infections: fit contacts alone."),
    click.option("--by", metavar="COLUMN", help="Strata, each with its own p0 and efficacy."),
    repeated("--covariate", "covariates", "COLUMN", "An effect on transmission."),
    click.option("--link", type=click.Choice(choices.LINKS), help="[default: logit]"),
    click.option("--independent", is_flag=True, help="Fix rho and gamma at zero."),
    click.option(
        "--p0-range",
        type=(float, float),
        metavar="LOW HIGH",
        help="Uniform prior of the transmission probability.  [default: 0.0001 0.1]",
    ),
    click.option("--p0-beta", type=(float, float), metavar="MEAN SD", help="A beta prior instead."),
    repeated("--prior", "priors", "NAME=PRIOR", "As in 've=normal(0,1)'."),
    click.option(
        "--categories",
        type=click.Choice(choices.CATEGORIES),
        help="Read frequency and sharing as assigned values, or these and 100+ as ranges.",
    ),
    repeated("--category-value", "category_values", "COLUMN.NAME=X", "As in sharing.none=0.05."),
    repeated("--category-cuts", "category_cuts", "COLUMN=A,B", "As in sharing=1/4,3/4."),
    click.option("--missing-reports", is_flag=True, help="Integrate over empty reports."),
    click.option(
        "--report-factor", metavar="F|ARM=F", help="Reported over true contacts, or by arm."
    ),
    click.option(
        "--behaviour-by", metavar="COLUMN", help="Rates and shares differ by vaccine, or a group."
    ),
    click.option(
        "--waning", metavar="trend|DAY,DAY", help="Efficacy changes with time in the trial."
    ),
    click.option("--double-infections", is_flag=True, help="Replace the paper's equation 6."),
)


def model_options(command: Command) -> Command:
    """Add the model options to a command, which receives a `model`."""

    @_MODEL
    @functools.wraps(command)
    def with_model(config: Path | None, **arguments: Any) -> Any:
        from vestan.model import config as config_file
        from vestan.model.model import OPTIONS, from_options

        in_file = config_file.read(config, OPTIONS) if config else config_file.Config()
        context = click.get_current_context()
        context.obj = in_file
        for name, value in in_file.sampling.items():
            if context.get_parameter_source(name) == click.core.ParameterSource.DEFAULT:
                arguments[name] = value
        given = _model_given(
            taken(arguments, ("preset", "no_subset", "no_outcome", "p0_beta", *OPTIONS))
        )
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


def _model_given(given: dict[str, Any]) -> dict[str, Any]:
    for part in ("subset", "outcome"):
        if given.pop(f"no_{part}", False):
            given[part] = False
    given["priors"] = pairs(given.get("priors", ()), "--prior")
    if "p0_beta" in given:
        given["priors"]["p0"] = "beta(mean={}, sd={})".format(*given.pop("p0_beta"))
    for name in ("prevalence", "report_factor"):
        if name in given:
            given[name] = _one_or_named(given[name], f"--{name.replace('_', '-')}")
    if given.get("waning", "trend") != "trend":
        given["waning"] = numbers(given["waning"], "--waning", "365,730, or the word trend")
    cuts = pairs(given.get("category_cuts", ()), "--category-cuts")
    given["category_cuts"] = {k: numbers(v, "--category-cuts", "1/4,3/4") for k, v in cuts.items()}
    values: dict[str, dict[str, float | str]] = {}
    for name, value in pairs(given.get("category_values", ()), "--category-value").items():
        column, _, category = name.partition(".")
        values.setdefault(column, {})[category] = _number_or_text(value)
    return given | {"category_values": values}


def _one_or_named(text: str, option: str) -> float | str | dict[str, float | str]:
    if "=" not in text:
        return _number_or_text(text)
    named = pairs(re.split(r",(?![^()]*\))", text), option)
    return {name: _number_or_text(value) for name, value in named.items()}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
