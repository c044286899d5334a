"""The commands. Heavy imports wait until one runs, so that `--help` is quick."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import options
from vestan.errors import EngineError, FitWarning, InputError
from vestan.model import choices


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # each command prints the failures
                return super().invoke(ctx)
        except (InputError, EngineError) as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 3)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            sys.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="vestan")
def main() -> None:
    """Vaccine efficacy per infectious contact, adjusted for error in reported contacts.

    Exit status: 0 success, 1 a check failed, 2 bad input, 3 the toolchain or sampler failed.
    """


@main.command()
def setup() -> None:
    """Find or install CmdStan, and compile the programs."""
    click.echo(vestan.setup())


@main.command()
@click.option("--out", type=options.PATH, default="vestan-demo", show_default=True, metavar="DIR")
def demo(out: Path) -> None:
    """Simulate VAX004 at its real size, and fit it."""
    from vestan.model.published import ESTIMATES

    result = vestan.demo(out)
    truth = ", ".join(f"{name} {value}" for name, value in ESTIMATES["vax004"].items())
    click.echo(click.wrap_text(f"Simulated at the published estimates: {truth}.", 100) + "\n")
    _show(result, out)


@main.command()
@options.model_options
@click.option("--subjects", type=click.IntRange(min=1), metavar="N", help="[default: the paper's]")
@click.option(
    "--parameters", metavar="JSON", help="A file of values to use instead of the paper's."
)
@options.seed
@click.option("--out", type=options.PATH, required=True, metavar="FILE", help="The CSV to write.")
@options.overwrite
def simulate(
    model: vestan.Model,
    subjects: int | None,
    parameters: str | None,
    seed: int | None,
    out: Path,
    overwrite: bool,
) -> None:
    """Simulate a trial, by default at the published estimates."""
    from vestan.trial.writing import check_replaceable

    check_replaceable(out, overwrite=overwrite)
    values = options.read_parameters(parameters) if parameters else None
    trial = vestan.simulate(model, subjects=subjects, parameters=values, seed=seed)
    trial.to_csv(out)
    click.echo(f"{trial}\nWritten to {out}")


@main.command()
@options.trial_options
def check(model: vestan.Model, trial: vestan.Trial) -> None:
    """Validate and describe a trial. CmdStan is not needed."""
    click.echo(f"{trial}\n\n{model}\n\nThe trial is valid for this model.")


@main.command()
@options.trial_options
@click.option(
    "--engine",
    type=click.Choice(choices.ENGINES),
    default="integrated",
    show_default=True,
    help="latent samples every interval's rate and share, and is much slower.",
)
@options.seed
@click.option(
    "--max-draws",
    type=click.IntRange(min=10),
    default=choices.MAX_DRAWS,
    show_default=True,
    metavar="N",
    help="Stop at this many draws per chain even if the diagnostics are not met.",
)
@click.option("--out", type=options.PATH, required=True, metavar="DIR", help="Where to save it.")
@options.overwrite
@options.quiet
def fit(
    model: vestan.Model, trial: vestan.Trial, out: Path, overwrite: bool, quiet: bool, **how: Any
) -> None:
    """Fit a trial, print the estimates and save them."""
    from vestan.results import folders, storage

    folders.check_destination(out, storage.MARKER, overwrite=overwrite)
    result = vestan.fit(model, trial, progress=not quiet, **how)
    try:
        result.save(out, overwrite=overwrite)
    except InputError:
        click.echo(result)  # so that the estimates are not lost with the folder
        raise
    _show(result, out)


@main.command()
@options.trial_options
@click.option("--parameters", required=True, metavar="JSON", help="A file of names and values.")
def loglik(model: vestan.Model, trial: vestan.Trial, parameters: str) -> None:
    """Print the marginal log likelihood at given parameters."""
    click.echo(f"{vestan.loglik(model, trial, options.read_parameters(parameters)):.4f}")


def _show(result: vestan.Fit, out: Path) -> None:
    click.echo(f"Saved in {out}", err=True)
    if not (sys.stdout.isatty() and sys.stderr.isatty()):  # otherwise the table shows them
        for title, items in (("Failed", result.failures), ("Warning", result.warnings)):
            for item in items:
                click.echo(f"{title}: {item}", err=True)
    click.echo(result)
    sys.exit(0 if result.passed else 1)
