"""Trials that have not been run: simulating one, and planning one by simulation."""

import dataclasses
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from vestan.analysis.planning import planning
from vestan.analysis.planning.result import Design
from vestan.api.sources import as_private_as
from vestan.api.trials import chosen_seed
from vestan.arguments import checked
from vestan.display.table import warn_about
from vestan.errors import InputError
from vestan.machine import terminate_as_interrupt, user_path
from vestan.model.regression.formula import group_terms
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import with_prevalence
from vestan.model.simulation.options import require_subjects_for_sites, with_options
from vestan.model.spec import published
from vestan.model.spec.checks import choose, increasing, is_number, whole_number
from vestan.model.spec.choices import DESIGN_METHODS
from vestan.model.spec.model import Model
from vestan.progress import Progress
from vestan.trial.trial import Trial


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


@checked
def simulate(
    model: Model,
    *,
    subjects: int | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int | None = None,
    arms: Sequence[str] = (),
    partners: bool = False,
    top_code: int | None = None,
    sites: int | None = None,
    subcohort: float | None = None,
    limit: float | None = None,
    doses: Sequence[float] | None = None,
    escalate: int | None = None,
    challenges: int | None = None,
) -> Trial:
    """Simulate a trial. Its size, prevalence and parameters default to the paper's.

    Parameters
    ----------
    model : Model
        What to simulate from. The trial has every column that it names.
    subjects : int, optional
        The trial's size.
    parameters : dict, optional
        True values, by the names that a fit reports. With doses, `id50` may stand for `p0`.
    seed : int, optional
        Makes the trial repeatable.
    arms : list of str
        The names of two or more vaccines, which share one control.
    partners : bool
        Add `contacts_positive`, `contacts_negative` and `contacts_unknown`.
    top_code : int, optional
        Report counts from this one up as, say, "100+". Needs ``categories="ranges"``.
    sites : int, optional
        The levels of a group term: 10 by default, and 4 for animals. Their true effects are in a
        column such as `r_site`.
    subcohort : float, optional
        The proportion of the uninfected in whom a column in `mi()` is measured: 0.2 by default.
    limit : float, optional
        A value of such a column that is below this is written as, say, "<10".
    doses : list of float, optional
        Each is given to an equal group within each arm: 1, 10 and 100 by default.
    escalate : int, optional
        Give every animal each dose in turn instead, for this many challenges.
    challenges : int, optional
        The most that an animal has: 10 by default, or enough to escalate through the doses.

    Returns
    -------
    Trial
        It is labelled as simulated.
    """
    cohort = with_options(
        model,
        published.COHORTS[model.preset],
        sites=sites,
        subcohort=subcohort,
        limit=limit,
        doses=doses,
        escalate=escalate,
        challenges=challenges,
    )
    if subjects is not None:
        cohort = dataclasses.replace(cohort, subjects=whole_number("subjects", subjects, 1))
    if arms:
        if isinstance(arms, str) or len(set(arms) - {"control", "placebo", ""}) != max(
            len(arms), 2
        ):
            raise InputError(f"arms is {arms!r}; name two or more vaccines, and not the control.")
        vaccinated = len(arms) / (len(arms) + 1)
        cohort = dataclasses.replace(cohort, arms=tuple(arms), vaccinated=vaccinated)
    if top_code is not None:
        whole_number("top_code", top_code, 1)
        if model.reports == "exact":
            raise InputError("Exact counts cannot be top-coded. Leave out --top-code.")
        if model.categories != "ranges":
            raise InputError("Top-coded counts are ranges, so they need --categories ranges.")
    if sites is not None:
        require_subjects_for_sites(model, cohort)
    rng = np.random.default_rng(chosen_seed(seed))
    values = simulation.resolve_values(model, parameters or {}, cohort, rng)
    table = simulation.simulate_table(model, cohort, values, rng)
    effects = [f"r_{effect}" for term in group_terms(model) for effect in term.effects]
    table = simulation.add_partners(table, rng) if partners else table
    return simulation.as_trial(model, table, top_code, effects)
