"""Analyses beyond one fit: simpler estimates, changed models, comparisons and planned trials."""

import dataclasses
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis import loo
from vestan.analysis.comparators.table import comparators_of
from vestan.analysis.planning import planning
from vestan.analysis.planning.result import Design
from vestan.analysis.sensitivity import sensitivity as changing
from vestan.analysis.sensitivity.changes import usual_changes
from vestan.analysis.sensitivity.sensitivity import Changes, Sensitivity
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.display.table import failures_of, warn_about
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import terminate_as_interrupt, user_path
from vestan.model.simulation.cohort import with_prevalence
from vestan.model.spec import published
from vestan.model.spec.checks import choose, increasing, is_number, whole_number
from vestan.model.spec.choices import DESIGN_METHODS, ENGINES
from vestan.model.spec.model import Model
from vestan.model.study import prepare
from vestan.progress import Progress
from vestan.reporting.fits import Fits, named
from vestan.results import folders


@checked
def comparators(model: Model, trial: Data, *, partners: Sequence[str] = ()) -> pd.DataFrame:
    """The naive maximum-likelihood and the Cox estimates, with 95% confidence intervals.

    A challenge study also has the exact log-rank test of each arm against the control.
    `partners` names columns that split the reported contacts by the partner's status. Each then
    gets its risk per contact, and a test says whether those differ.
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
    """Fit a base model and named changes to it, as in ``{"gamma": {"rate": "gamma"}}``.

    The changes default to the paper's, and those that the base fit's doubts suggest. With `out`,
    each fit is saved there with the table and the forest plot, and calling it again resumes.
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
    """Leave-one-subject-out PSIS-LOO of fits of one trial, with the best first.

    `outcome_elpd` scores the outcomes given the reports, and so ranks models of efficacy.
    `high_k` counts the subjects with a Pareto k above 0.7, and a warning names such a fit.
    """
    table = loo.leave_one_out(named(fits), Progress(progress))
    warn_about(table.failed)
    loo.warn_of_high_k(table)
    return table.as_frame()


@checked
def design(
    model: Model,
    out: str | Path,
    *,
    subjects: int | Sequence[int],
    efficacy: float | Sequence[float],
    allocation: float = 0.5,
    intervals: int | None = None,
    challenges: int | None = None,
    days: float | None = None,
    dropout: float | None = None,
    parameters: Mapping[str, float] | None = None,
    rate_ratio: float = 1,
    threshold: float = 0,
    replicates: int = 100,
    method: str = "laplace",
    checked: int = 2,
    seed: int = 1,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Design:
    """Power, bias, width and coverage for each size and efficacy. Calling it again resumes it.

    Args:
        efficacy: The true `ve`. In a challenge study it is `ve_risk`, 1 - risk ratio.
        allocation: The share of subjects who are vaccinated.
        intervals: Of follow-up: 6 by default, of 182 `days`.
        challenges: In a challenge study, the most that an animal has: 10 by default.
        dropout: The share who leave at each interval: 0.03 by default, and none of the animals.
        parameters: Contact behaviour and p0, where they are not to be the paper's.
        rate_ratio: Contacts of vaccinees over those of controls: risk compensation.
        threshold: The efficacy that an interval must lie above to count as a success.
        method: "laplace", a fast approximation, or "nuts".
        checked: With "laplace", how many replicates of each case NUTS fits too.
        executor: As for `calibrate`.
    """
    choose("method", method, DESIGN_METHODS)
    if not model.outcome:
        raise InputError("A design is about efficacy, so it cannot take --no-outcome.")
    usual, animals = published.COHORTS[model.preset], model.traits.challenges
    if challenges is not None and not (animals and intervals is None):
        raise InputError("--challenges is for --model challenge, and in place of --intervals.")
    if challenges is not None:
        intervals = whole_number("challenges", challenges, 1)
    intervals = usual.intervals if intervals is None else intervals
    days = usual.days if days is None else days
    dropout = (0 if animals else 0.03) if dropout is None else dropout
    least = 4 if animals else 10
    sizes = tuple(whole_number("subjects", size, least) for size in _sorted("subjects", subjects))
    rules: dict[str, tuple[Any, Any, str]] = {
        "allocation": (allocation, lambda x: 0 < x < 1, "between 0 and 1"),
        "days": (days, lambda x: 1 <= x <= 10_000, "from 1 to 10,000"),
        "dropout": (dropout, lambda x: 0 <= x < 1, "from 0 to below 1"),
        "rate_ratio": (rate_ratio, lambda x: x > 0, "positive"),
        "threshold": (threshold, lambda x: x < 1, "below 1"),
    }
    for name, (value, holds, rule) in rules.items():
        if not (is_number(value) and holds(value)):
            raise InputError(f"{name} is {value!r}; it must be {rule}.")
    cohort = dataclasses.replace(
        usual,
        vaccinated=float(allocation),
        dropout=float(dropout),
        intervals=whole_number("intervals", intervals, 1),
        days=float(days),
    )
    plan = planning.Plan(
        with_prevalence(model),
        cohort,
        sizes,
        tuple(map(float, _sorted("efficacy", efficacy))),
        dict(parameters or {}),
        float(rate_ratio),
        method,
        whole_number("checked", checked, 0),
        chosen_seed(seed),
    )
    replicates = whole_number("replicates", replicates, 2)
    workers = None if workers is None else whole_number("workers", workers, 1)
    with terminate_as_interrupt(), as_private_as(out):
        result = planning.run(
            plan, replicates, threshold, user_path(out), workers, executor, Progress(progress)
        )
    warn_about(() if result.passed else ("this study",))
    return result


def _sorted(name: str, given: Any) -> list[Any]:
    values = list(given) if hasattr(given, "__iter__") else [given]
    if not (values and all(map(is_number, values)) and increasing(sorted(values))):
        raise InputError(f"{name} is {given!r}; it must be a number, or several different ones.")
    return sorted(values)
