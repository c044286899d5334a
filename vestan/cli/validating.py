"""The commands for checking a sampler: crossvalidate, crosscheck, export and calibrate."""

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
    from vestan.analysis.validation.crosscheck import Crosscheck


@click.command(cls=options.Sectioned)
@trial_options
@options.fixed_seed(1)
@options.min_ess
@click.option(
    "--max-draws",
    type=click.IntRange(min=10),
    metavar="N",
    help="The cap on each chain of the paper's sampler.  [default: 50000]",
)
@options.extra_moves
@options.resumed_out
@options.quiet
def crossvalidate(
    model: vestan.Model,
    trial: vestan.Trial,
    out: Path,
    extra_moves: bool | None,
    quiet: bool,
    **how: Any,
) -> None:
    """Fit a trial by Stan and by the paper's sampler, and compare.

    Both fit the model --as-published. Exits with 1 if they disagree, or if either misses its
    diagnostics.
    """
    with options.exit_if_failed():
        result = vestan.crossvalidate(
            model, trial, out, literal=extra_moves is False, progress=not quiet, **how
        )
        click.echo(result)
        _conclude(result, out)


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
    _conclude(result, out)


def _conclude(result: Crosscheck, out: Path) -> None:
    click.echo(f"Table and figures saved in {out}", err=True)
    if result.disagrees:
        sys.exit(1)
    if not result.agrees:
        click.echo("Warning: for some parameters the chains must run longer to tell.", err=True)


@click.command(cls=options.Sectioned)
@trial_options
@click.option(
    "--engine",
    type=click.Choice(choices.EXPORTED),
    help="The program to export.  [default: plain where it serves the model, or else integrated]",
)
@click.option("--log-lik", is_flag=True, help="The general program, with each subject's log_lik.")
@options.fixed_seed(1)
@click.option("--out", type=options.PATH, required=True, metavar="DIR")
@options.overwrite
@options.quiet
def export(model: vestan.Model, trial: vestan.Trial, out: Path, quiet: bool, **how: Any) -> None:
    """Write a Stan program, its data and an R script."""
    from vestan.api.validating import exported_files

    engine = vestan.export(model, trial, out, progress=not quiet, **how)
    what = "plain program (--as-published)" if engine == "plain" else f"general program ({engine})"
    click.echo(f"The {what} is in {out}: {', '.join(exported_files(engine))}")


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
