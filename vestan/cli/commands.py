"""The commands. Heavy imports wait until one runs, so that `--help` is quick."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import analysing, options, planning, predicting, subgrouping, validating
from vestan.cli.model_options import trial_options
from vestan.errors import EngineError, FitWarning, InputError


class _Commands(click.Group):
    command_class = options.Sectioned

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # each command prints the failures
                warnings.showwarning = lambda message, *_, **__: options.warn([str(message)])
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
    """Simulate a trial, fit it, and write a report that gives the truth."""
    from vestan.analysis.fit import record_of
    from vestan.model.simulation.demo import TRUTH
    from vestan.reporting import truth
    from vestan.results.folders import latest

    record = record_of(result := vestan.demo(out))
    moral = click.wrap_text(" ".join(truth.sentences(record, TRUTH)), 100)
    table = truth.beside_estimates(record, TRUTH)
    _show(result, out, f"\n\n{table}\n\n{moral}\n\nThe report is {latest(out, 'report.html')}")


@main.command()
@trial_options
def check(model: vestan.Model, trial: vestan.Trial) -> None:
    """Validate and describe a trial. CmdStan is not needed."""
    from vestan.model.simulation.cohort import with_prevalence
    from vestan.model.study import prepare
    from vestan.trial.checking.concerns import extreme_reports

    prepare(with_prevalence(model), trial)
    extreme = extreme_reports(trial.table, model.recall)
    click.echo("\n".join([str(trial), *extreme, "", str(model), ""]))
    options.warn(trial.warnings)
    count = len(trial.warnings)
    warned = {0: "", 1: ", with 1 warning"}.get(count, f", with {count} warnings")
    click.echo(f"The trial is valid for this model{warned}.")


@main.command()
@trial_options
@options.engine_or_programs
@options.seed
@options.min_ess
@click.option(
    "--max-draws",
    type=click.IntRange(min=10),
    metavar="N",
    help="The cap on draws per chain.  [default: 10000, or 50000 for the paper's sampler]",
)
@options.program
@click.option("--chains", type=int, metavar="N", help="[default: 4, or 3 for the paper's sampler]")
@click.option(
    "--adapt-delta", type=float, metavar="P", help="Stan's target acceptance rate.  [default: 0.8]"
)
@options.extra_moves
@click.option("--latent", "with_latent", is_flag=True, help="Also recover the true counts.")
@click.option("--out", type=options.PATH, required=True, metavar="DIR", help="Where to save it.")
@options.overwrite
@options.quiet
def fit(
    model: vestan.Model,
    trial: vestan.Trial,
    out: Path,
    overwrite: bool,
    quiet: bool,
    with_latent: bool,
    **how: Any,
) -> None:
    """Fit a trial, print the estimates and save them."""
    from vestan.analysis.fit import naming_subjects, record_of
    from vestan.api.sources import reading
    from vestan.results import rescue, storage

    if with_latent and how["program"]:
        raise InputError("--latent knows only vestan's own model, so it cannot follow --program.")
    with reading(trial, how["program"]):  # --config may have named more files
        claimed = storage.claim(out, overwrite=overwrite, edited=how["program"] is not None)
    result = vestan.fit(
        model, trial, literal=how["extra_moves"] is False, progress=not quiet, **how
    )
    if quiet:  # otherwise they came with the progress
        for message in naming_subjects(result):
            click.echo(message, err=True)
    try:
        with rescue.on_failure(record_of(result)):
            storage.write(record_of(result), claimed)
    except InputError:
        click.echo(result)  # so that the estimates are not lost with the folder
        raise
    if with_latent:
        _write_latent(result, out, progress=not quiet)
    _show(result, out)


@main.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--draws", type=click.IntRange(min=10), default=500, show_default=True, metavar="N")
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="[default: the fit's]")
@options.quiet
def latent(folder: Path, quiet: bool, **how: Any) -> None:
    """Recover a saved fit's true counts, and any frailties, into DIR."""
    result = vestan.load_fit(folder)
    click.echo(_write_latent(result, folder, progress=not quiet, **how))
    sys.exit(0 if result.passed else 1)


@main.command()
@trial_options
@click.option("--parameters", required=True, metavar="JSON", help="A file of names and values.")
def loglik(model: vestan.Model, trial: vestan.Trial, parameters: str) -> None:
    """Print the marginal log likelihood at given parameters."""
    options.warn(trial.warnings)
    click.echo(f"{vestan.loglik(model, trial, options.read_parameters(parameters)):.4f}")


for command in (
    analysing.report,
    predicting.predict,
    subgrouping.subgroups,
    analysing.comparators,
    analysing.sensitivity,
    analysing.compare,
    analysing.reproduce,
    planning.simulate,
    planning.design,
    validating.crossvalidate,
    validating.crosscheck,
    validating.export,
    validating.calibrate,
):
    main.add_command(command)


def _write_latent(result: vestan.Fit, folder: Path, **how: Any) -> str:
    from vestan.api.sources import reading
    from vestan.model.components.people import differ
    from vestan.results import folders
    from vestan.trial.writing import write_csv

    with reading(folder), folders.adding_to(folder) as scratch:
        counts = vestan.latent(result, **how)
        tables = {"latent.csv": counts.summary()}
        if differ(result.model):
            tables["latent_subjects.csv"] = counts.subjects()
        for name, table in tables.items():
            write_csv(table, scratch / name)
    files = (str(folders.latest(folder, name)) for name in tables)
    return f"{counts}\nWritten to {' and '.join(files)}"


def _show(result: vestan.Fit, out: Path, ending: str = "") -> None:
    click.echo(f"Saved in {out}", err=True)
    if not (sys.stdout.isatty() and sys.stderr.isatty()):  # otherwise the table shows them
        for title, items in (("Failed", result.failures), ("Warning", result.warnings)):
            for item in items:
                click.echo(f"{title}: {item}", err=True)
    click.echo(f"{result}{ending}")
    sys.exit(0 if result.passed else 1)
