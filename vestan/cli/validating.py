"""The commands for checking a sampler: crosscheck, export and calibrate."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import options
from vestan.cli.model_options import model_options, trial_options
from vestan.model.spec import choices


@click.command(cls=options.Sectioned)
@click.argument("a")
@click.argument("b")
@click.option(
    "--name",
    "names",
    multiple=True,
    metavar="STANDARD=OWN",
    help="Pair your own parameter name with vestan's, as in ve=VE. Can be repeated.",
)
@click.option(
    "--out",
    type=options.PATH,
    default="vestan-crosscheck",
    show_default=True,
    metavar="DIR",
    help="Where to write the table and the figures.",
)
def crosscheck(a: str, b: str, names: Sequence[str], out: Path) -> None:
    """Compare two posteriors. Exits with 1 if they disagree.

    A and B are each a saved fit, a CSV of draws from R or CmdStan, a CODA index file, or an ArviZ
    netCDF file. For one file per chain, give their folder or a quoted pattern such as "out_*.csv".
    """
    result = vestan.crosscheck(a, b, names=options.pairs(names, "--name"))
    click.echo(result)
    result.save(out)
    click.echo(f"Table and figures saved in {out}", err=True)
    if not (result.agrees or result.disagrees):
        click.echo("Warning: for some parameters the chains must run longer to tell.", err=True)
    sys.exit(1 if result.disagrees else 0)


@click.command(cls=options.Sectioned)
@trial_options
@click.option(
    "--engine",
    type=click.Choice(choices.EXPORTED),
    default="integrated",
    show_default=True,
    help="The program to export. plain is the one to read and edit.",
)
@options.fixed_seed(1)
@click.option("--out", type=options.PATH, required=True, metavar="DIR")
@options.overwrite
@options.quiet
def export(model: vestan.Model, trial: vestan.Trial, out: Path, quiet: bool, **how: Any) -> None:
    """Write a plain Stan program, its data and an R script."""
    from vestan.api.validating import exported_files

    vestan.export(model, trial, out, progress=not quiet, **how)
    click.echo(f"Written to {out}: {', '.join(exported_files(how['engine']))}")


@click.command(cls=options.Sectioned)
@model_options
@options.engine
@click.option("--replicates", type=click.IntRange(min=10), default=100, show_default=True)
@click.option("--subjects", type=click.IntRange(min=10), default=30, show_default=True)
@options.fixed_seed(1)
@options.program
@options.with_executor
@options.resumed_out
@options.quiet
def calibrate(model: vestan.Model, out: Path, quiet: bool, **how: Any) -> None:
    """Simulation-based calibration. Exits with 1 if it fails."""
    result = vestan.calibrate(model, out, progress=not quiet, **how)
    click.echo(f"Table and figure saved in {out}", err=True)
    click.echo(result)
    sys.exit(0 if result.passed else 1)
