"""The commands that simulate a trial, and plan one."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import model_options
from vestan.model.spec import choices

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


@click.command(cls=options.Sectioned)
@model_options
@click.option("--subjects", required=True, metavar="N,N", help="One size, or several.")
@click.option("--efficacy", required=True, metavar="VE,VE", help="The true efficacy, or several.")
@click.option("--allocation", default=0.5, show_default=True, help="The share vaccinated.")
@click.option("--intervals", type=int, help="Follow-up intervals.  [default: 6]")
@_challenges
@click.option("--days", type=float, help="The mean length of an interval.  [default: 182]")
@click.option("--dropout", type=float, help="The share lost at each.  [default: 0.03; animals 0]")
@click.option("--parameters", metavar="JSON", help="p0 and behaviour, if not the paper's.")
@click.option(
    "--rate-ratio", default=1.0, show_default=True, help="Contacts, vaccine over control."
)
@click.option("--threshold", default=0.0, show_default=True, help="The efficacy to rule out.")
@click.option("--replicates", default=100, show_default=True, help="Trials for each case.")
@click.option(
    "--method",
    type=click.Choice(choices.DESIGN_METHODS),
    default="laplace",
    show_default=True,
    help="A fast approximation, or full fits.",
)
@click.option("--checked", default=2, show_default=True, help="Trials a case that NUTS fits too.")
@options.fixed_seed(1)
@options.with_executor
@options.resumed_out
@options.quiet
def design(
    model: vestan.Model,
    subjects: str,
    efficacy: str,
    parameters: str | None,
    quiet: bool,
    **how: Any,
) -> None:
    """Power and precision of a planned trial, by simulation."""
    sizes = [
        int(n) if n % 1 == 0 else n for n in options.numbers(subjects, "--subjects", "1000,2000")
    ]
    how |= {"subjects": sizes, "efficacy": options.numbers(efficacy, "--efficacy", "0.3,0.5")}
    how |= {"parameters": options.read_parameters(parameters) if parameters else None}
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
@click.option("--top-code", type=click.IntRange(min=1), metavar="N", help="Report N+ from N up.")
@_sites
@click.option(
    "--subcohort",
    type=float,
    metavar="P",
    help="mi() is measured in the infected, and in this proportion of the rest.  [default: 0.2]",
)
@_limit
@click.option("--doses", metavar="D,D", help="Of equal groups, with --dose.  [default: 1,10,100]")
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
