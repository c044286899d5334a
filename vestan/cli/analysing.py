"""The commands that follow a fit: reports and comparisons."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import trial_options
from vestan.model.spec import choices

if TYPE_CHECKING:
    from vestan.display.table import Table
    from vestan.reporting.fits import Fits


def _with_names(_: click.Context, __: click.Parameter, words: Sequence[Path]) -> Fits:
    from vestan.reporting.fits import typed

    return typed(words)


_folders = click.argument(
    "folders",
    nargs=-1,
    required=True,
    type=options.PATH,
    callback=_with_names,
    metavar="[NAME=]DIR ...",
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
def report(folders: Fits, margin: float, quiet: bool) -> None:
    """Write report.html, tables and figures into the first DIR.

    A fit is called after its folder, or by a name, as in ITT=results/itt PP=results/pp.
    """
    with options.exit_if_failed():
        click.echo(f"The report is {vestan.report(folders, margin=margin, progress=not quiet)}")


@click.command(cls=options.Sectioned)
@_folders
@_table_out
@options.quiet
def compare(folders: Fits, out: Path | None, quiet: bool) -> None:
    """Score fits of one trial by leaving out one subject at a time.

    A fit is called after its folder, or by a name, as in ITT=results/itt PP=results/pp. Fits of
    different subjects or days cannot be ranked, so their efficacies are set side by side.
    """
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


def _show(table: Table, out: Path | None, stem: str) -> None:
    from vestan.results.folders import adding_to

    click.echo(table)
    if out is not None:
        with adding_to(out) as scratch:
            table.write(scratch, stem)
    sys.exit(1 if table.failed else 0)
