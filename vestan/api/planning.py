"""Trials that have not been run: simulating one, and planning one by simulation."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, cast

import numpy as np

from vestan.analysis.fit import Fit, record_of
from vestan.analysis.planning import earlier, planning
from vestan.analysis.planning.result import Design
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import chosen_seed
from vestan.arguments import checked
from vestan.errors import InputError
from vestan.interrupts import terminate_as_interrupt
from vestan.machine import user_path
from vestan.model.regression.formula import group_terms
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import with_prevalence
from vestan.model.simulation.options import (
    checked_number,
    require_subjects_for_sites,
    with_options,
)
from vestan.model.spec import published
from vestan.model.spec.checks import choose, increasing, is_number, whole_number
from vestan.model.spec.choices import DESIGN_METHODS
from vestan.model.spec.model import Model
from vestan.progress import Progress
from vestan.results import storage
from vestan.results.record import Record
from vestan.trial.trial import Trial


@checked
def design(
    model: Model | Fit | str | Path,
    out: str | Path,
    *,
    subjects: int | Sequence[int] | None = None,
    infections: int | Sequence[int] | None = None,
    efficacy: float | Sequence[float] | None = None,
    from_fit: Fit | str | Path | None = None,
    allocation: float | None = None,
    intervals: int | None = None,
    challenges: int | None = None,
    days: float | None = None,
    dropout: float | None = None,
    sites: int | None = None,
    subcohort: float | Sequence[float] | None = None,
    limit: float | None = None,
    doses: Sequence[float] | Sequence[Sequence[float]] | None = None,
    escalate: int | None = None,
    parameters: Mapping[str, float] | None = None,
    rate_ratio: float | None = None,
    margin: float | None = None,
    threshold: float | None = None,
    replicates: int = 100,
    method: str | None = None,
    checked: int = 2,
    seed: int = 1,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Design:
    """Power, bias, width and coverage for each scenario. Calling it again resumes it.

    Parameters
    ----------
    model : Model, Fit or path
        The planned analysis. A fit, or its folder, stands for its model and for `from_fit`.
    out : path
        A new folder, or that of a run to resume.
    subjects, infections : int or list of int
        The size of each scenario, or else its expected number of infections. Give one of them.
    efficacy : float or list of float
        The true `ve`. In a challenge study without doses it is `ve_risk`, 1 - risk ratio. With a
        fit, the default is its estimate.
    from_fit : Fit or path, optional
        An earlier fit, whose estimates, follow-up and covariates replace the defaults below.
    allocation : float, optional
        The proportion of subjects who are vaccinated. By default the arms are equal.
    intervals, days : optional
        Follow-up: 6 intervals of 182 days by default.
    challenges : int, optional
        In a challenge study, the most that an animal has: 10 by default.
    dropout : float, optional
        The proportion who leave at each interval: 0.03 by default, and none of the animals.
    sites, subcohort, limit, doses, escalate : optional
        As for `simulate`. Several subcohorts, or several lists of doses, are scenarios.
    parameters : dict, optional
        True values, where they are not to be the paper's or the fit's.
    rate_ratio : float, optional
        Contacts of vaccinees over those of controls: risk compensation.
    margin : float, optional
        The efficacy that an interval must lie above to count as a success: 0 by default.
    threshold : float, optional
        Another name for `margin`.
    replicates : int
        Simulated trials of each scenario.
    method : {"laplace", "nuts"}, optional
        A fast approximation, which is the default unless efficacy varies by site, or full fits.
    checked : int
        With "laplace", how many replicates of each scenario NUTS fits too.
    seed, workers, executor, progress
        As for `calibrate`.

    Returns
    -------
    Design
        With the table and the power curve, which are also saved in `out`.
    """
    choose("method", method or DESIGN_METHODS[0], DESIGN_METHODS)
    dose_sets = _sets_of(doses)
    if not isinstance(model, Model):
        if from_fit is not None:
            raise InputError("There are two fits. Beside from_fit, give a Model.")
        from_fit = model
    record = None if from_fit is None else _record(from_fit)
    if not isinstance(model, Model):
        model = earlier.model_of(cast(Record, record))
    if not model.outcome:
        raise InputError("A design is about efficacy, so it cannot take --no-outcome.")
    if (subjects is None) == (infections is None):
        raise InputError("Give either --subjects or --infections.")
    if efficacy is None and not (record and record.model.outcome and record.study.levels.arms):
        raise InputError("Give --efficacy, or --from with a fit that estimates it.")
    if margin is not None and threshold is not None:
        raise InputError("threshold is another name for margin. Give one of them.")
    margin = checked_number("margin", margin or threshold or 0, lambda x: x < 1, "below 1")
    animals = model.traits.challenges
    cohort: published.Cohort = dataclasses.replace(
        published.COHORTS[model.preset], vaccinated=0.5, dropout=0 if animals else 0.03
    )
    if record:
        cohort = earlier.cohort_of(record, model, arms_behave_alike=rate_ratio is not None)
    shared: dict[str, Any] = {"allocation": allocation, "days": days, "dropout": dropout}
    shared |= {"intervals": intervals, "challenges": challenges, "escalate": escalate}
    shared |= {"sites": sites, "limit": limit}
    variants = tuple(
        with_options(model, cohort, subcohort=share, doses=own, **shared)
        for own, share in itertools.product(dose_sets, _sorted("subcohort", subcohort) or [None])
    )
    every_dose = tuple(dict.fromkeys(dose for each in variants for dose in each.doses))
    ratio = 1 if rate_ratio is None else rate_ratio
    plan = planning.Plan(
        model=with_prevalence(model),
        cohort=dataclasses.replace(variants[0], doses=every_dose, escalate=0),
        subjects=_sizes("subjects", subjects, 4 if animals else 10),
        efficacies=tuple(map(float, _sorted("efficacy", efficacy))) or (None,),
        parameters=dict(parameters or {}),
        rate_ratio=checked_number("rate_ratio", ratio, lambda x: x > 0, "positive"),
        method=method or planning.usual_method(model),
        checked=whole_number("checked", checked, 0),
        seed=chosen_seed(seed),
        infections=_sizes("infections", infections, 4),
        variants=variants,
    )
    replicates = whole_number("replicates", replicates, 2)
    workers = None if workers is None else whole_number("workers", workers, 1)
    with terminate_as_interrupt(), reading(from_fit), as_private_as(out):
        return planning.run(
            plan, record, replicates, margin, user_path(out), workers, executor, Progress(progress)
        )


def planned_model(fit: Fit | str | Path) -> Model:
    """The one that `design` takes from a fit, for the command line to change."""
    return earlier.model_of(_record(fit))


def _record(fit: Fit | str | Path) -> Record:
    return record_of(fit) if isinstance(fit, Fit) else storage.load(user_path(fit))


def _sizes(name: str, given: Any, least: int) -> tuple[int, ...]:
    return tuple(whole_number(name, size, least) for size in _sorted(name, given))


def _sets_of(doses: Any) -> list[Any]:
    if doses is None:
        return [None]
    if getattr(doses, "ndim", 1) > 1:  # either its rows or its columns might be the sets
        raise InputError("doses is a matrix; it must be a list of doses, or a list of such lists.")
    given = list(doses)
    sets = [tuple(given)] if all(map(is_number, given)) else list(map(tuple, given))
    return list(dict.fromkeys(sets))


def _sorted(name: str, given: Any) -> list[Any]:
    if given is None:
        return []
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
    true_counts: bool = False,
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
    true_counts : bool
        Add `true_contacts` and `true_subset` of every interval. A fit does not read them.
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
    if true_counts and model.validation:
        raise InputError(
            "With --validation a fit reads the true counts, so only a sample of them is given. "
            "Leave out --true-counts or --validation."
        )
    if sites is not None:
        require_subjects_for_sites(model, cohort)
    rng = np.random.default_rng(chosen_seed(seed))
    values = simulation.resolve_values(model, parameters or {}, cohort, rng)
    table = simulation.simulate_table(model, cohort, values, rng)
    effects = [f"r_{effect}" for term in group_terms(model) for effect in term.effects]
    table = simulation.add_partners(table, rng) if partners else table
    counts = ("true_contacts", "true_subset") if model.subset else ("true_contacts",)
    true = [name for name in table if true_counts and name.startswith(counts)]
    return simulation.as_trial(model, table, top_code, [*effects, *true])
