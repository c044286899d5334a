"""Fitting one trial by Stan and by the paper's sampler, for a cross-check."""

import dataclasses
from pathlib import Path

from vestan.analysis.saved_fits import fit_once
from vestan.engines import dispatch
from vestan.engines.paper.engine import refuse_what_is_not_served
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.model.spec.model import Model
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results.record import Record
from vestan.trial.trial import Trial


def fit_both(
    model: Model, trial: Trial, of_paper: Request, out: Path | None, progress: Progress
) -> dict[str, Record]:
    """Each fit is saved in `out` once it is made, and is not made again.

    Stan goes first, as it is quick, and so a broken toolchain shows before the long wait.
    """
    refuse_what_is_not_served(prepare_to_sample(model, trial))
    of_stan = dataclasses.replace(of_paper, engine="integrated", literal=False, max_draws=None)
    records = {}
    for number, (name, title, request) in enumerate(
        (("stan", "Stan", of_stan), ("paper", "the paper's sampler", of_paper)), 1
    ):
        progress.say(f"Fit {number} of 2: {title}")
        folder = out and out / name
        records[title] = fit_once(model, trial, request, folder, progress)
        if records[title].limits != dispatch.limits_of(request):
            raise InputError(f"{folder} holds a fit with other settings. Name a new folder.")
    return records
