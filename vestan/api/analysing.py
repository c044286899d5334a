"""Analyses beyond one fit: simpler estimates, changed models and comparisons."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from vestan.analysis import loo
from vestan.analysis.comparators.table import comparators_of
from vestan.analysis.sensitivity import sensitivity as changing
from vestan.analysis.sensitivity.changes import usual_changes
from vestan.analysis.sensitivity.sensitivity import Changes, Sensitivity
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.display.table import failures_of, warn_about
from vestan.engines.request import Request
from vestan.machine import user_path
from vestan.model.spec.checks import choose
from vestan.model.spec.choices import ENGINES
from vestan.model.spec.model import Model
from vestan.model.study import prepare
from vestan.progress import Progress
from vestan.reporting.fits import Fits, named
from vestan.results import folders


@checked
def comparators(model: Model, trial: Data, *, partners: Sequence[str] = ()) -> pd.DataFrame:
    """Give the naive maximum-likelihood and the Cox estimates, with 95% confidence intervals.

    A challenge study also has the exact log-rank test of each arm against the control.

    Parameters
    ----------
    model : Model
        The model.
    trial : Trial, DataFrame or path
        The trial's data.
    partners : list of str
        Columns that split the reported contacts by the partner's status. Each gets its risk per
        contact, and a test says whether those differ.

    Returns
    -------
    DataFrame
        A row for each method and parameter.
    """
    return comparators_of(prepare(model, check(model, trial)), partners).as_frame()


@checked
def sensitivity(
    model: Model,
    trial: Data,
    changes: Changes | None = None,
    *,
    out: str | Path | None = None,
    engine: str = "integrated",
    seed: int = 1,
    progress: bool = True,
) -> Sensitivity:
    """Fit a base model and named changes to it.

    Parameters
    ----------
    model : Model
        The model.
    trial : Trial, DataFrame or path
        The trial's data.
    changes : dict, optional
        Options by the name of the change, as in ``{"gamma": {"rate": "gamma"}}``. The default is
        the paper's changes, and those that the base fit's checks suggest.
    out : path, optional
        Save each fit there, with the table and the forest plot. Calling again resumes.
    engine : str
        As in `fit`.
    seed : int
        The same seed gives the same result.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    Sensitivity
        Print it for the table.
    """
    choose("engine", engine, ENGINES)
    trial = check(model, trial)
    models = changing.changed_models(
        model, usual_changes(model, trial) if changes is None else changes
    )
    if out is not None:
        folders.check_resumable(user_path(out), "fits")
    saved = None if out is None else user_path(out) / "fits"
    request = Request(engine, chosen_seed(seed))
    with reading(trial), as_private_as(out):
        records = changing.fit_each(
            models, trial, request, saved, Progress(progress), follow_doubts=changes is None
        )
        result = Sensitivity(records)
        if out is not None:
            result.save(out)
    warn_about(failures_of(records))
    return result


@checked
def compare(fits: Fits, *, progress: bool = True) -> pd.DataFrame:
    """Leave-one-subject-out PSIS-LOO of one fit, or of fits of one trial with the best first.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them. Fits of different
        parts of one trial, such as ``{"ITT": itt, "PP": pp}``, cannot be ranked, so they are set
        side by side with their efficacies. Fits of other data are refused.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    DataFrame
        `elpd`, `se` and `p_loo` are those of ``az.loo(fit.to_arviz(log_likelihood=True))``.
        `outcome_elpd` scores the outcomes given the reports and the columns in ``mi()``, and so
        ranks models of efficacy. `high_k` counts the subjects whose Pareto k is too high, and a
        warning names such a fit. ``attrs["notes"]`` has the verdicts.
    """
    table = loo.leave_one_out(named(fits), Progress(progress))
    warn_about(table.failed)
    loo.warn_of_high_k(table)
    return table.as_frame()
