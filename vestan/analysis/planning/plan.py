"""A planned trial: its scenarios, and the truth that each is simulated from."""

import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import optimize

from vestan.errors import InputError
from vestan.estimands import doses
from vestan.estimands.efficacy import is_overall
from vestan.estimands.first_contact import of_vaccines
from vestan.model.regression.formula import group_terms, marked_variables
from vestan.model.regression.predictors import Predictors
from vestan.model.regression.regression import Regression
from vestan.model.simulation import simulation
from vestan.model.simulation.cohort import typical
from vestan.model.simulation.options import require_subjects_for_sites
from vestan.model.simulation.resampling import Resampled
from vestan.model.simulation.truth import of_sites
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import kind_of
from vestan.model.spec.published import Cohort
from vestan.model.study import Study, prepare
from vestan.trial.columns import CONTROL
from vestan.trial.limits import MAX_ROWS, MAX_SITES

# Incidence is found from this many simulated infections, which leaves it an error of 1.4%.
_ENOUGH_INFECTIONS, _ROWS_AT_ONCE, _MOST_BATCHES = 5000, 100_000, 30


class Truth(NamedTuple):
    """What trials are simulated from, at one efficacy. Sites have no effects yet."""

    model: Model
    values: dict[str, float]
    regression: Regression
    estimands: dict[str, float]  # those that the table shows


class Scenario(NamedTuple):
    case: dict[str, Any]  # its first columns in the table
    cohort: Cohort
    truth: Truth


@dataclass(frozen=True)
class Plan:
    """A scenario is a size, an efficacy and a variant. Replicate k of each has the same seed."""

    model: Model
    cohort: Cohort  # with the doses of all variants, so that they share one truth
    subjects: tuple[int, ...]
    efficacies: tuple[float | None, ...]  # None is that of the cohort's own estimates
    parameters: Mapping[str, float]
    rate_ratio: float  # of contacts, vaccine over control
    method: str  # "laplace" or "nuts"
    checked: int  # replicates of each scenario that NUTS fits too
    seed: int
    infections: tuple[int, ...] = ()  # in place of `subjects`
    variants: tuple[Cohort, ...] = ()  # which differ in their subcohort or their doses

    @functools.cached_property
    def scenarios(self) -> list[Scenario]:
        truths, found = {each: self.truth(each) for each in self.efficacies}, []
        incidences: dict[tuple[Any, ...], float] = {}
        for size, efficacy, cohort in itertools.product(
            self.subjects or self.infections, self.efficacies, self.variants or (self.cohort,)
        ):
            truth, case = truths[efficacy], dict[str, Any](subjects=size)
            if self.infections:
                if (key := (efficacy, cohort.doses)) not in incidences:
                    incidences[key] = self._incidence(truth, cohort)
                case = {"subjects": _size_for(size, incidences[key], cohort), "infections": size}
            own = round(next(iter(truth.estimands.values())), 2)
            case["efficacy"] = own if efficacy is None else efficacy
            if marked_variables(self.model):
                case["subcohort"] = cohort.subcohort
            if self.model.dose:
                case["doses"] = ", ".join(f"{dose:g}" for dose in cohort.doses)
            sized = dataclasses.replace(cohort, subjects=case["subjects"])
            require_subjects_for_sites(self.model, sized)
            found.append(Scenario(case, sized, truth))
        return found

    def truth(self, efficacy: float | None) -> Truth:
        model = self.model
        if self.rate_ratio != 1:
            _require_rates_by_arm(model)
            model = model.replace(behaviour_by="vaccine")
        given = {f"r_{effect}": 0.0 for term in group_terms(model) for effect in term.effects}
        given |= {} if efficacy is None else {"ve": efficacy}
        values = simulation.resolve_values(model, {**given, **self.parameters}, self.cohort)
        cohort = typical(model, self.cohort, values)
        for name in values:
            is_set = efficacy is None or {"ve", name} & set(self.parameters)
            if kind_of(name) == "ve" and self.is_risk_ratio and not is_set:
                values[name] = _for_risk_ratio(cohort, values, name, cast(float, efficacy))
            if model.behaviour_by == "vaccine" and not name.endswith(f"{CONTROL}]"):
                values[name] += np.log(self.rate_ratio) if kind_of(name) == "mu" else 0
                values[name] *= self.rate_ratio if kind_of(name) == "rate_scale" else 1
        return Truth(model, values, cohort.regression, _estimands(cohort, values))

    @property
    def is_risk_ratio(self) -> bool:
        """Whether the efficacy is `ve_risk`. With doses that would depend on which they are."""
        return self.model.traits.challenges and not self.model.dose

    def with_sites(self, truth: Truth, rng: np.random.Generator) -> Truth:
        """Each trial has sites of its own, and its standardised estimands depend on them."""
        if not truth.regression.sites:
            return truth
        values = truth.values | of_sites(truth.regression, self.parameters, truth.values, rng)
        cohort = typical(truth.model, self.cohort, values)
        return truth._replace(values=values, estimands=_estimands(cohort, values))

    @property
    def settings(self) -> dict[str, Any]:
        """What a run must share to resume. Of an earlier fit there is only a digest."""
        found = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        found |= {"model": dataclasses.asdict(self.model), "cohort": _public(self.cohort)}
        found["variants"] = list(map(_public, self.variants))
        if isinstance(self.cohort, Resampled):
            estimates = json.dumps(dict(self.cohort.estimates)).encode()
            found["fit"] = hashlib.sha256(estimates).hexdigest()[:16]
        return found

    def _incidence(self, truth: Truth, cohort: Cohort) -> float:
        """The share of subjects with an infection that counts, over all sites that there may be."""
        subjects, rng = _ROWS_AT_ONCE // cohort.intervals, np.random.default_rng([self.seed, 0, 1])
        cohort, counts = dataclasses.replace(cohort, subjects=subjects), list[int]()
        are_random = truth.regression.sites and not any(n[:2] == "r_" for n in self.parameters)
        if are_random:
            cohort = dataclasses.replace(cohort, sites=min(MAX_SITES, subjects))
        regression, values = typical(truth.model, cohort, truth.values).regression, truth.values
        least = 8 if are_random else 1  # batches, each with other sites
        while len(counts) < least or (
            sum(counts) < _ENOUGH_INFECTIONS and len(counts) < _MOST_BATCHES
        ):
            values = values | of_sites(regression, self.parameters, values, rng)
            table = simulation.simulate_table(truth.model, cohort, values, rng, regression)
            infected = table["infected"]
            if truth.model.from_day:
                trial = simulation.as_trial(truth.model, table)
                infected = prepare(truth.model, trial, regression).infected()
            counts.append(int(infected.sum()))
        return float(np.mean(counts)) / subjects


def _size_for(infections: int, incidence: float, cohort: Cohort) -> int:
    if infections * cohort.intervals > incidence * MAX_ROWS:
        raise InputError(
            f"Only {incidence:.3%} of subjects are infected, so {infections:,} infections need "
            f"over {MAX_ROWS:,} rows, which is vestan's limit. Ask for fewer, or follow them for "
            "longer with --days."
        )
    return round(infections / incidence)


def _public(cohort: Cohort) -> dict[str, Any]:
    return {each.name: getattr(cohort, each.name) for each in dataclasses.fields(Cohort)}


def estimated(cohort: Predictors, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with what the table may show of their consequences."""
    found = of_vaccines(cohort, values)
    if doses.has_id50(cohort.model):
        found |= doses.id50(cast(Study, cohort), values)
    return found | dict(values)


def _estimands(cohort: Predictors, values: Mapping[str, float]) -> dict[str, float]:
    model, risk = cohort.model, cohort.regression.risk
    kinds = ["ve", "ve_risk"] if is_overall(model, cohort.regression) else ["ve"]
    if model.traits.challenges:
        kinds = ["ve"] if model.dose else ["ve_risk"]
    slopes = [each.kind for each, used in zip(risk.coefficients, risk.marked, strict=True) if used]
    kinds += ["ve_risk", *slopes] if slopes else []
    found = estimated(cohort, values)
    return {
        name: float(value)
        for kind in (*kinds, "id50" if model.dose else "p0")
        for name, value in found.items()
        if kind_of(name) == kind and np.isfinite(value)
    }


def _require_rates_by_arm(model: Model) -> None:
    if model.traits.challenges:
        raise InputError("Every arm has the same challenges. Leave out --rate-ratio.")
    if model.reports == "exact":
        raise InputError("--rate-ratio needs modelled rates. Leave out --reports exact.")
    if model.behaviour_by not in (None, "vaccine"):
        raise InputError(
            "--rate-ratio needs rates that differ by arm alone. Use --behaviour-by vaccine."
        )


def _for_risk_ratio(
    cohort: Predictors, values: Mapping[str, float], name: str, wanted: float
) -> float:
    """The value of one `ve` at which its `ve_risk` is as wanted."""

    def excess(log_ratio: float) -> float:
        with np.errstate(divide="ignore"):  # at the ends of the search, a risk rounds to 1
            derived = of_vaccines(cohort, {**values, name: -np.expm1(log_ratio)})
        return float(np.nan_to_num(derived[f"ve_risk{name[2:]}"], nan=-1e9)) - wanted

    ve = -np.expm1(optimize.brentq(excess, -30, 30)) if excess(-30) > 0 > excess(30) else np.nan
    if not abs(excess(np.log1p(-ve))) < 1e-6:
        raise InputError(f"efficacy is {wanted:g}, which no vaccine can have at this p0.")
    return float(ve)
