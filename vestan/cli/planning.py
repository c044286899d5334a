"""The commands that simulate a trial, and plan one."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import model_given, model_options
from vestan.model.spec import choices
from vestan.model.spec.options import OPTIONS, changed_options

_LISTS = {
    "subjects": "1000,2000",
    "infections": "50,100",
    "efficacy": "0.3,0.5",
    "subcohort": "0.1,0.2",
}
_SUBCOHORT = "mi() is measured in the infected, and in this share of the rest.  [default: 0.2]"
_DOSES = "With --dose, those of equal groups.  [default: 1,10,100]"
_sites = click.option(
    "--sites", type=int, metavar="N", help="The levels of a group term.  [default: 10; animals 4]"
)
_limit = click.option("--limit", type=float, metavar="X", help="In mi(), write <X below this.")
_escalate = click.option(
    "--escalate", type=int, metavar="N", help="All animals have each dose in turn, N times."
)
_challenges = click.option(
    "--challenges", type=int, help="The most, with --model challenge.  [default: 10]"
)


def _from_fit(command: options.Command) -> options.Command:
    """As `model_options`, but the flags and --config change the model of any fit in --from."""

    def changing_fit(model: vestan.Model, changes: dict[str, Any], **arguments: Any) -> Any:
        from vestan.api.planning import planned_model
        from vestan.model.spec import config
        from vestan.model.spec.model import from_options

        if arguments["from_fit"]:
            own = planned_model(arguments["from_fit"])
            model = from_options(
                config.overlaid({"preset": own.preset, **changed_options(own)}, changes)
            )
        return command(model=model, **arguments)

    with_model = model_options(functools.wraps(command)(changing_fit))

    @functools.wraps(with_model)
    def holding_back(**arguments: Any) -> Any:
        """Alone they may make no model, as with a prior on one of the fit's terms."""
        from vestan.model.spec import config

        changes: dict[str, Any] = {}
        if arguments["from_fit"]:
            file, arguments["config"] = arguments["config"], None
            flags = model_given(options.taken(arguments, ("preset", "p0_beta", *OPTIONS)))
            changes = config.overlaid(config.read(file, OPTIONS).model if file else {}, flags)
        return with_model(changes=changes, **arguments)

    return holding_back


@click.command(cls=options.Sectioned)
@_from_fit
@click.option(
    "--from",
    "from_fit",
    type=options.PATH,
    metavar="FIT",
    help="Take this fit's model, estimates, follow-up and covariates. Other flags win.",
)
@click.option("--subjects", metavar="N,N", help="One size, or several.")
@click.option("--infections", metavar="N,N", help="Or the size at which so many are expected.")
@click.option(
    "--efficacy", metavar="VE,VE", help="The true efficacy, or several.  [default: the fit's]"
)
@click.option("--allocation", type=float, help="The share vaccinated.  [default: equal arms]")
@click.option("--intervals", type=int, help="Follow-up intervals.  [default: 6]")
@_challenges
@click.option("--days", type=float, help="The mean length of an interval.  [default: 182]")
@click.option("--dropout", type=float, help="The share lost at each.  [default: 0.03; animals 0]")
@_sites
@click.option("--subcohort", metavar="P,P", help=_SUBCOHORT)
@_limit
@click.option("--doses", metavar="D,D", multiple=True, help=f"Repeat it to compare sets. {_DOSES}")
@_escalate
@click.option("--parameters", metavar="JSON", help="True values, if not the paper's or the fit's.")
@click.option("--rate-ratio", type=float, help="Contacts, vaccine over control.  [default: 1]")
@click.option("--margin", type=float, help="The efficacy to rule out.  [default: 0]")
@click.option("--threshold", type=float, help="Another name for --margin.")
@click.option("--replicates", default=100, show_default=True, help="Trials for each case.")
@click.option(
    "--method",
    type=click.Choice(choices.DESIGN_METHODS),
    help="A fast approximation, or full fits.  [default: laplace, unless efficacy varies by site]",
)
@click.option("--checked", default=2, show_default=True, help="Trials a case that NUTS fits too.")
@options.fixed_seed(1)
@options.with_executor
@options.resumed_out
@options.quiet
def design(
    model: vestan.Model, doses: tuple[str, ...], parameters: str | None, quiet: bool, **how: Any
) -> None:
    """Power and precision of a planned trial, by simulation."""
    for name, example in _LISTS.items():
        if how[name] is not None:
            given = options.numbers(how[name], f"--{name}", example)
            how[name] = [int(each) if each % 1 == 0 else each for each in given]
    how["doses"] = [options.numbers(each, "--doses", "1,10,100") for each in doses] or None
    how["parameters"] = options.read_parameters(parameters) if parameters else None
    with options.exit_if_failed():
        click.echo(vestan.design(model, progress=not quiet, **how))
        click.echo(f"Table and figure saved in {how['out']}", err=True)


@click.command(cls=options.Sectioned)
@model_options
@click.option("--subjects", type=click.IntRange(min=1), metavar="N", help="[default: the paper's]")
@click.option(
    "--parameters", metavar="JSON", help="A file of values to use instead of the paper's."
)
@click.option("--arms", metavar="A,B", help="The names of several vaccines, with one control.")
@click.option("--partners", is_flag=True, help="Add contacts by the partner's reported status.")
@click.option("--true-counts", is_flag=True, help="Add the true counts of every interval.")
@click.option("--top-code", type=click.IntRange(min=1), metavar="N", help="Report N+ from N up.")
@_sites
@click.option("--subcohort", type=float, metavar="P", help=_SUBCOHORT)
@_limit
@click.option("--doses", metavar="D,D", help=_DOSES)
@_escalate
@_challenges
@options.seed
@click.option("--out", type=options.PATH, required=True, metavar="FILE", help="The CSV to write.")
@options.overwrite
def simulate(
    model: vestan.Model,
    parameters: str | None,
    arms: str | None,
    doses: str | None,
    out: Path,
    overwrite: bool,
    **how: Any,
) -> None:
    """Simulate a trial, by default at the published estimates."""
    from vestan.trial.writing import replacing

    with replacing(out, simulated=True, overwrite=overwrite) as scratch:
        values = options.read_parameters(parameters) if parameters else None
        how["doses"] = None if doses is None else options.numbers(doses, "--doses", "1,10,100")
        trial = vestan.simulate(model, parameters=values, arms=options.names(arms), **how)
        trial.to_csv(scratch / out.name)
    click.echo(f"{trial}\nWritten to {out}")
