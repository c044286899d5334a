"""The commands that follow a fit or plan one: reports, comparisons and designs."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import model_options, trial_options
from vestan.model.spec import choices

if TYPE_CHECKING:
    from vestan.display.table import Table

_folders = click.argument(
    "folders", nargs=-1, required=True, type=options.PATH, metavar="DIR [DIR ...]"
)
_table_out = click.option(
    "--out", type=options.PATH, metavar="DIR", help="Also write the table there."
)


@click.command(cls=options.Sectioned)
@_folders
@click.option(
    "--margin",
    default=choices.MARGIN,
    show_default=True,
    metavar="VE",
    help="Give the chance that efficacy exceeds this.",
)
@options.quiet
def report(folders: Sequence[Path], margin: float, quiet: bool) -> None:
    """Write report.html, tables and figures into the first DIR."""
    with options.exit_if_failed():
        click.echo(f"The report is {vestan.report(folders, margin=margin, progress=not quiet)}")


@click.command(cls=options.Sectioned)
@_folders
@_table_out
@options.quiet
def compare(folders: Sequence[Path], out: Path | None, quiet: bool) -> None:
    """Compare fits of one trial by leaving out one subject at a time."""
    from vestan.analysis import loo
    from vestan.progress import Progress
    from vestan.reporting.fits import named

    _show(loo.leave_one_out(named(folders), Progress(not quiet)), out, "loo")


@click.command(cls=options.Sectioned)
@trial_options
@click.option("--partners", metavar="A,B,C", help="Columns of contacts by the partner's status.")
@_table_out
def comparators(
    model: vestan.Model, trial: vestan.Trial, partners: str | None, out: Path | None
) -> None:
    """The naive, Cox, log-rank and partner results. CmdStan is not needed."""
    from vestan.analysis.comparators.table import comparators_of
    from vestan.model.study import prepare

    options.warn(trial.warnings)
    _show(comparators_of(prepare(model, trial), options.names(partners)), out, "comparators")


@click.command(cls=options.Sectioned)
@trial_options
@options.engine
@options.fixed_seed(1)
@options.resumed_out
@options.quiet
def sensitivity(model: vestan.Model, trial: vestan.Trial, quiet: bool, **how: Any) -> None:
    """Fit a model and changes to it: the usual ones, or [changes.NAME] in --config."""
    changes = click.get_current_context().obj.changes or None
    with options.exit_if_failed():
        click.echo(vestan.sensitivity(model, trial, changes, progress=not quiet, **how))
        click.echo(f"Table, figure and fits saved in {how['out']}", err=True)


@click.command(cls=options.Sectioned)
@click.option("--vax004", type=options.PATH, metavar="FILE", help="Your own trial of contacts.")
@click.option("--vax003", type=options.PATH, metavar="FILE", help="Your own trial of needles.")
@click.option("--vax004-config", type=options.PATH, metavar="FILE", help="Its options, as TOML.")
@click.option("--vax003-config", type=options.PATH, metavar="FILE", help="Its options, as TOML.")
@click.option("--by", default="risk", show_default=True, metavar="COLUMN", help="The risk levels.")
@click.option("--quick", is_flag=True, help="Simulate 300 subjects a trial.")
@options.fixed_seed(2008)
@options.resumed_out
@options.quiet
def reproduce(quiet: bool, **how: Any) -> None:
    """Every analysis of the paper, on simulated trials or your own."""
    with options.exit_if_failed():
        click.echo(f"The report is {vestan.reproduce(progress=not quiet, **how)}")


@click.command(cls=options.Sectioned)
@model_options
@click.option("--subjects", required=True, metavar="N,N", help="One size, or several.")
@click.option("--efficacy", required=True, metavar="VE,VE", help="The true efficacy, or several.")
@click.option("--allocation", default=0.5, show_default=True, help="The share vaccinated.")
@click.option("--intervals", type=int, help="Follow-up intervals.  [default: 6]")
@click.option("--challenges", type=int, help="The most, with --model challenge.  [default: 10]")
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


def _show(table: Table, out: Path | None, stem: str) -> None:
    from vestan.results.folders import adding_to

    click.echo(table)
    if out is not None:
        with adding_to(out) as scratch:
            table.write(scratch, stem)
    sys.exit(1 if table.failed else 0)
