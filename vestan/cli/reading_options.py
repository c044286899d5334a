"""The options that say how to read a trial's file."""

from typing import Any

import click

from vestan.cli.options import adding, pairs, repeated, taken
from vestan.model import choices

reading_options = adding(
    repeated("--column", "columns", "STANDARD=OWN", "Your own name, as in contacts=NSEX."),
    click.option("--control", metavar="CODE", help="The control arm, if arms are 1/2 or A/B."),
    repeated("--missing", "missing", "CODE", "A code for a missing value, such as 999."),
    click.option("--dates", type=click.Choice(choices.DATE_ORDERS), help="If dates are ambiguous."),
    click.option("--decimal", type=click.Choice([".", ","]), help="If the mark is ambiguous."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, or an R file's data frame."),
    click.option("--drop-baseline", is_flag=True, help="Drop each subject's baseline visit."),
    click.option("--drop-after-infection", is_flag=True, help="Drop the visits after infection."),
)


def reading_given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take these options out of a command's arguments, in the form that `read_trial` needs."""
    from vestan.model.config import READING

    given = taken(arguments, READING)
    given["columns"] = pairs(given.get("columns", ()), "--column")
    if "missing" in given:
        given["missing"] = ",".join(given["missing"]).split(",")
    return given
