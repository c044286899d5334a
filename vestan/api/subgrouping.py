"""Efficacy within subgroups."""

from collections.abc import Sequence
from pathlib import Path

from vestan.analysis.subgroups.subgroups import Subgroups, fit_each, plans_for, subgroups_table
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.display.table import warn_about
from vestan.engines.request import Request
from vestan.machine import user_path
from vestan.model.spec.model import Model
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results import folders


@checked
def subgroups(
    model: Model,
    trial: Data,
    columns: str | Sequence[str],
    out: str | Path | None = None,
    *,
    seed: int = 1,
    progress: bool = True,
) -> Subgroups:
    """Estimate the efficacy within each level of some columns, and the contrasts between levels.

    It fits the model, and then for each column the model with ``vaccine * column`` added.

    Parameters
    ----------
    model
        The model of the primary analysis.
    trial
        A `Trial`, a DataFrame or a file.
    columns
        As in ``["sex", "age:25,35", "bmi>=30", "factor(site)"]``. A column of over 10 different
        numbers is cut at its median, unless it has cut points or is in ``factor()``.
    out
        A folder for the fits, the table and the forest plot. Calling it again resumes.
    seed
        The same seed gives the same draws.
    progress
        Whether to report progress on standard error.

    Returns
    -------
    Subgroups
        Print it for the table. It has `table()`, `plot()`, `save()`, `fits` and `passed`.
    """
    trial, request = check(model, trial), Request("integrated", chosen_seed(seed))
    named = [columns] if isinstance(columns, str) else columns
    plans = plans_for(prepare_to_sample(model, trial), named)
    if out is not None:
        folders.check_resumable(user_path(out), "fits")
    saved = None if out is None else user_path(out) / "fits"
    with reading(trial), as_private_as(out):
        records = fit_each(plans, request, saved, Progress(progress))
        table = subgroups_table(plans, records)
        result = Subgroups(records, table)
        if out is not None:
            result.save(out)
    warn_about(table.failed)
    return result
