"""Reading and checking a trial."""

import datetime
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from vestan.api.sources import reading
from vestan.arguments import checked, require
from vestan.disk import inputs
from vestan.errors import InputError
from vestan.model.spec import config as config_file
from vestan.model.spec.checks import whole_number
from vestan.model.spec.model import Model
from vestan.model.spec.needs import needs_of
from vestan.model.spec.options import OPTIONS
from vestan.model.study import settled
from vestan.trial.options import ReadOptions
from vestan.trial.reading.steps import load_trial
from vestan.trial.trial import Trial

Data: TypeAlias = Trial | pd.DataFrame | str | Path

# The reading options that would otherwise be turned into text, whatever they were given.
_Code: TypeAlias = str | float | bool | datetime.date | None
_READING_TYPES = {
    "constants": Mapping[str, _Code],
    "missing": _Code | Sequence[_Code],
    "sheet": str | int,
    "catalog": str | Path,
    **dict.fromkeys(("total", "time_unit", "dates", "decimal", "encoding"), str),
    **dict.fromkeys(("drop_baseline", "drop_after_infection"), bool),
}


@checked
def read_trial(
    source: str | Path | pd.DataFrame,
    *,
    model: Model | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> Trial:
    """Read and validate a trial: delimited text, Excel, SAS, Stata, SPSS, Parquet, R, a DataFrame.

    Args:
        model: Validate the columns that this model needs. By default, every standard column
            that is present is validated.
        config: A TOML file that holds any of the options below.

    Options, which docs/data.md explains:
        columns: Your own column names, as in ``{"contacts": "NSEX"}``.
        constants: Values for columns that are absent, as in ``{"days": 30}``. With
            ``{"interval": 1}`` each row is a person, and with ``{"vaccine": "none"}`` the cohort
            has no arms.
        where: Keep only these rows, as in ``{"PARAMCD": "TTINF", "site": ["A", "B"]}``.
        order: Named visits from first to last, as in ``{"interval": ["baseline", "month_6"]}``,
            or another column's levels, with the reference first.
        recode: What codes mean, as in ``{"contacts": {88: 0}}``.
        total: The column with the size of each group, in a challenge study that has a row per
            group. `infected` is then a count.
        control: The control arm's code or label, if arms are coded as 1 and 2, or A and B.
        event: The code or label that means infection, such as 0 for ADaM's CNSR.
        missing: Codes that mean a missing value, as in ``[999, -9]``.
        genuine: Values that look like such codes and are real, as in ``{"cd4": [999]}``.
        drop_missing: Drop the rows in which any of these columns is empty.
        time_unit: "days", "weeks", "months" or "years", for `days`, `day` and a recall window.
        dates: "day-first" or "month-first".
        decimal: "." or ",".
        encoding: As in "cp1250". UTF-8, UTF-16 and Windows-1252 need none.
        sheet: A workbook's sheet, or a table in an `.rda` or `.xpt` file.
        catalog: The `.sas7bcat` file that holds a SAS file's value labels.
        drop_baseline: Drop each subject's baseline visit.
        drop_after_infection: Drop the visits after a subject's infection.

    Raises:
        InputError: It lists every problem, with its row, column and rule.
    """
    if unknown := [name for name in options if name not in config_file.READING]:
        valid = ", ".join(config_file.READING)
        raise InputError(f"Unknown option {unknown[0]!r}. The options are: {valid}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        require(name, value, _READING_TYPES.get(name, Any))
    if config is not None:
        in_file = config_file.reading_options(config_file.read(config, OPTIONS), source)
        given = config_file.overlaid(in_file, given)
    trial = load_trial(source, needs_of(model) if model else None, ReadOptions(**given))
    with reading(source, config, given.get("catalog")):
        trial.source = inputs.Source(trial.source, inputs.current())
    return settled(model, trial)[1] if model else trial


@checked
def check(model: Model, trial: Data) -> Trial:
    """Validate a trial for a model, without CmdStan. Print the result for a description."""
    if isinstance(trial, Trial):
        return settled(model, trial)[1]
    return read_trial(trial, model=model)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else whole_number("seed", seed, 0)
