"""The command for efficacy within subgroups."""

from __future__ import annotations

from pathlib import Path

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import trial_options


@click.command(cls=options.Sectioned)
@trial_options
@click.argument("named", nargs=-1, metavar="COLUMN [COLUMN ...]")
@click.option(
    "--subgroup",
    "more",
    multiple=True,
    metavar="COLUMN",
    help="Another way to name a column. Can be repeated, or have commas.",
)
@options.fixed_seed(1)
@options.resumed_out
@options.quiet
def subgroups(
    model: vestan.Model,
    trial: vestan.Trial,
    named: tuple[str, ...],
    more: tuple[str, ...],
    seed: int,
    out: Path,
    quiet: bool,
) -> None:
    """Efficacy within each level of some columns, as a table and a forest plot.

    A column of over 10 different numbers is cut at its median. Give other cut points as in
    age:25,35 or 'age>=30', or take its numbers as levels with 'factor(site)'.
    """
    columns = [*named, *more]
    with options.exit_if_failed():
        click.echo(vestan.subgroups(model, trial, columns, out, seed=seed, progress=not quiet))
        click.echo(f"Table, figure and fits saved in {out}", err=True)
