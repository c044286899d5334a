"""The options that several commands share."""

import contextlib
import functools
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from vestan.errors import FitWarning, InputError
from vestan.machine import user_path
from vestan.model.spec import choices
from vestan.model.spec.spelling import names as names
from vestan.model.spec.spelling import numbers as numbers
from vestan.model.spec.spelling import pairs as pairs
from vestan.privacy import for_terminal

Command = Callable[..., Any]


class _UserPath(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(user_path(value), param, ctx)  # no shell expands --out=~/x


PATH = _UserPath(path_type=Path)
# Arguments that may name files to read, though they are not of the type PATH.
_OTHER_INPUTS = ("a", "b", "parameters", "catalog")
seed = click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="Makes the run repeatable."
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace vestan's earlier output at --out, if unchanged."
)
quiet = click.option("--quiet", is_flag=True, help="Show no progress.")
_ENGINES = "Stan's integrated or slower latent form, a plain program, or the paper's sampler."
engine = click.option(
    "--engine",
    type=click.Choice(choices.ENGINES),
    default="integrated",
    show_default=True,
    help=_ENGINES,
)
engine_or_programs = click.option(
    "--engine",
    type=click.Choice(choices.ENGINES),
    help=f"{_ENGINES}  [default: integrated, or the one that runs the edits of --program]",
)
min_ess = click.option(
    "--min-ess",
    type=click.IntRange(min=10),
    metavar="N",
    help="Sample until every ESS reaches this.  [default: 400]",
)
extra_moves = click.option(
    "--extra-moves/--literal",
    default=None,
    help="The paper's sampler with moves that mix far faster, or as printed, with its own stopping "
    "rule.  [default: extra moves]",
)
program = click.option(
    "--program", type=PATH, metavar="FILE", help="An edited Stan program to run."
)
resumed_out = click.option(
    "--out", type=PATH, required=True, metavar="DIR", help="A run there resumes."
)


def in_section(section: str, *declared: Any, **how: Any) -> Any:
    """An option that `--help` lists under this heading."""
    return click.option(*declared, cls=type("Option", (click.Option,), {"section": section}), **how)


class Sectioned(click.Command):
    """Every command: its help has sections, it takes no flag twice, and it spares its inputs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option in given:
            if isinstance(option, click.Option) and not option.multiple and given.count(option) > 1:
                flag = " or ".join([*option.secondary_opts, option.opts[-1]])
                raise click.UsageError(f"{flag} is given twice. Give it once.", ctx)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        from vestan.api.sources import reading

        names = [each.name for each in self.params if each.type is PATH and each.name != "out"]
        with reading(*(ctx.params.get(str(name)) for name in (*names, *_OTHER_INPUTS))):
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def fixed_seed(default: int) -> Callable[[Command], Command]:
    return click.option(
        "--seed", type=click.IntRange(min=0), default=default, show_default=True, metavar="S"
    )


def with_executor(command: Command) -> Command:
    """Add --workers and --scheduler to a command, which receives `workers` and an `executor`."""

    @click.option(
        "--workers", type=click.IntRange(min=1), help="Local processes.  [default: one per core]"
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
    @functools.wraps(command)
    def connected(scheduler: str | None, **arguments: Any) -> Any:
        from vestan.analysis.replicates import dask_executor

        with dask_executor(scheduler) if scheduler else contextlib.nullcontext() as executor:
            return command(executor=executor, **arguments)

    return connected


@contextlib.contextmanager
def exit_if_failed() -> Iterator[None]:
    """Finish the work, and then exit with 1 if it warned that a fit missed its diagnostics."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    warn(list(dict.fromkeys(str(each.message) for each in caught)))
    sys.exit(1 if any(each.category is FitWarning for each in caught) else 0)


def taken(arguments: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these arguments, and return those that the user gave."""
    found = {name: arguments.pop(name, None) for name in names}
    return {name: value for name, value in found.items() if value not in (None, False, ())}


def read_parameters(given: str) -> dict[str, float]:
    """From a JSON file, or from JSON typed in its place."""
    try:
        inline = given.lstrip().startswith("{")
        values = json.loads(given if inline else user_path(given).read_bytes())
    except OSError as error:
        raise InputError(f"--parameters: cannot read {given}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"--parameters: {given} is not valid JSON: {error}.") from error
    if not isinstance(values, dict):
        raise InputError(f'--parameters: {given} must map names to values, as in {{"p0": 0.01}}.')
    return values


def adding(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator, in this order."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(options), command)


def warn(messages: Sequence[str]) -> None:
    for warning in messages:
        click.echo(f"Warning: {for_terminal(warning)}", err=True)
