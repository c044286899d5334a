"""`vestan predict`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import options
from vestan.errors import InputError


def _file(flag: str, text: str) -> Any:
    return click.option(flag, type=_OUTPUT, metavar="FILE", help=text)


# Any other option of the type PATH is taken for an input, which is never replaced.
_OUTPUT = type(options.PATH)(path_type=Path)


@click.command(cls=options.Sectioned)
@click.argument("folder", type=options.PATH, metavar="FIT")
@click.option("--by", multiple=True, metavar="COLUMN", help="Standardise within each level.")
@click.option(
    "--at", multiple=True, metavar="COLUMN=V1,V2", help="Set a column for everyone. Several cross."
)
@click.option(
    "--curve", metavar="COLUMN", help="Efficacy by a number, and where it reaches 50, 70 and 90%."
)
@click.option("--over", type=options.PATH, metavar="FILE", help="Standardise over these people.")
@click.option("--sheet", metavar="NAME", help="The sheet or table of --over.")
@click.option("--encoding", metavar="NAME", help="The encoding of --over, as in cp1250.")
@click.option(
    "--contacts",
    type=click.IntRange(min=1),
    metavar="N",
    help="The risk after N infectious contacts or challenges.  [default: 1]",
)
@click.option("--day", type=float, metavar="D", help="The cumulative incidence by this day.")
@_file("--out", "Also write the table, as CSV.")
@_file("--draws", "Write the draws of each row, as CSV.")
@_file("--thresholds", "Write those of --curve, as CSV.")
def predict(
    folder: Path,
    at: Sequence[str],
    out: Path | None,
    draws: Path | None,
    thresholds: Path | None,
    **asked: Any,
) -> None:
    """Standardised risk, efficacy and risk difference from a saved fit."""
    from vestan.reporting.effects import predictions
    from vestan.trial.writing import write_csv

    if thresholds and not asked["curve"]:
        raise InputError("--thresholds are those of a curve. Add --curve COLUMN.")
    files = [each.resolve() for each in (out, draws, thresholds) if each]
    if len(set(files)) < len(files):
        raise InputError("--out, --draws and --thresholds must each name a file of their own.")
    values = {name: options.names(text) for name, text in options.pairs(at, "--at").items()}
    with options.exit_if_failed():
        found = vestan.predict(folder, at=values, **asked)
        predicted = predictions.predicted_of(found)
        click.echo(predictions.printed(predicted))
        if asked["curve"]:
            click.echo(f"\n{predictions.printed_thresholds(predicted)}")
        if out:
            write_csv(found, out)
        if draws:
            write_csv(predictions.long_draws(predicted), draws)
        if thresholds:
            write_csv(found.thresholds(), thresholds)
