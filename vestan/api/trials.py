"""Reading and checking a trial."""

import datetime
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from vestan.api.sources import reading
from vestan.arguments import checked
from vestan.disk import inputs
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
_Code: TypeAlias = str | float | bool | datetime.date | None


@checked
def read_trial(
    source: str | Path | pd.DataFrame,
    *,
    model: Model | None = None,
    config: str | Path | None = None,
    columns: Mapping[str, Any] | None = None,
    constants: Mapping[str, _Code] | None = None,
    where: Mapping[str, Any] | None = None,
    order: Mapping[str, Any] | None = None,
    recode: Mapping[str, Any] | None = None,
    total: str | None = None,
    control: _Code = None,
    event: _Code | Sequence[_Code] = None,
    missing: _Code | Sequence[_Code] = None,
    genuine: Mapping[str, Any] | None = None,
    drop_missing: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    catalog: str | Path | None = None,
    drop_baseline: bool | None = None,
    drop_after_infection: bool | None = None,
) -> Trial:
    """Read and validate a trial: delimited text, Excel, SAS, Stata, SPSS, Parquet or R.

    docs/reference/data.md explains the options.

    Parameters
    ----------
    source : path or DataFrame
        The table.
    model : Model, optional
        Validate the columns that this model needs. By default, every standard column that is
        present is validated.
    config : path, optional
        A TOML file that holds any of the options below.
    columns : dict, optional
        Your own column names, as in ``{"contacts": "NSEX"}``.
    constants : dict, optional
        Values for columns that are absent, as in ``{"days": 30}``. With ``{"interval": 1}`` each
        row is a person, and with ``{"vaccine": "none"}`` the cohort has no arms.
    where : dict, optional
        Keep only these rows, as in ``{"PARAMCD": "TTINF", "site": ["A", "B"]}``.
    order : dict, optional
        Named visits from first to last, as in ``{"interval": ["baseline", "month_6"]}``, or another
        column's levels, with the reference first.
    recode : dict, optional
        What codes mean, as in ``{"contacts": {88: 0}}``.
    total : str, optional
        The column with the size of each group, in a challenge study that has a row per group.
        `infected` is then a count.
    control : str or number, optional
        The control arm's code or label, if arms are coded as 1 and 2, or A and B.
    event : str, number or list, optional
        The code or label that means infection, such as 0 for ADaM's CNSR.
    missing : list, optional
        Codes that mean a missing value, as in ``[999, -9]``.
    genuine : dict, optional
        Values that look like such codes and are real, as in ``{"cd4": [999]}``.
    drop_missing : list of str, optional
        Drop the rows in which any of these columns is empty.
    time_unit : str, optional
        "days", "weeks", "months" or "years", for `days`, `day` and a recall window.
    dates : str, optional
        "day-first" or "month-first".
    decimal : str, optional
        "." or ",".
    encoding : str, optional
        As in "cp1250". UTF-8, UTF-16 and Windows-1252 need none.
    sheet : str or int, optional
        A workbook's sheet, or a table in an `.rda` or `.xpt` file.
    catalog : path, optional
        The `.sas7bcat` file that holds a SAS file's value labels.
    drop_baseline : bool, optional
        Drop each subject's baseline visit.
    drop_after_infection : bool, optional
        Drop the visits after a subject's infection.

    Returns
    -------
    Trial
        Print it for a description.

    Raises
    ------
    InputError
        It lists every problem, with its row, column and rule.
    """
    options = locals()
    given = {name: options[name] for name in config_file.READING if options[name] is not None}
    if config is not None:
        in_file = config_file.reading_options(config_file.read(config, OPTIONS), source)
        given = config_file.overlaid(in_file, given)
    trial = load_trial(source, needs_of(model) if model else None, ReadOptions(**given))
    with reading(source, config, given.get("catalog")):
        trial.source = inputs.Source(trial.source, inputs.current())
    return settled(model, trial)[1] if model else trial


@checked
def check(model: Model, trial: Data) -> Trial:
    """Validate a trial for a model, without CmdStan.

    Parameters
    ----------
    model : Model
        The model.
    trial : Trial, DataFrame or path
        The trial's data.

    Returns
    -------
    Trial
        Print it for a description.
    """
    if isinstance(trial, Trial):
        return settled(model, trial)[1]
    return read_trial(trial, model=model)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else whole_number("seed", seed, 0)
