"""The risk of a first infectious contact over a trial's subjects, and the efficacies from it."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.estimands.population import History, Population
from vestan.estimands.standardising import at_entry, in_arm, over_draws
from vestan.model.components import people
from vestan.model.components.transmission import baseline
from vestan.model.regression.levels import Index, periods
from vestan.model.regression.links import linked
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.parameters import indices, label

_MOST_ROWS = 10_000  # of subjects, crossed with the vaccinees whose titres they take
_FRAILTIES = people.frailty_offsets(0.7)

_Arms = list[
    tuple[np.ndarray, Predictors]
]  # for each arm: rows of the trial, and those in that arm
# A sampler asks for the same rows after each batch of draws. They go when their trial does.
_KEPT = weakref.WeakKeyDictionary[Predictors, dict[tuple[int, float | None], _Arms]]()


def of_vaccines(predictors: Predictors, values: Mapping[str, Any]) -> dict[str, Any]:
    """Each `ve`, `ve_risk` and `ve_contrast`, from numbers or from arrays of draws."""
    model, levels, found = predictors.model, predictors.levels, {}
    starts = {}  # of the periods
    if isinstance(model.waning, tuple):
        starts = dict(zip(periods(model), (0, *model.waning), strict=True))
    cells = itertools.product(indices("strain", model, levels), levels.types, levels.strata)
    for (strain, contact_type, stratum), period in itertools.product(cells, periods(model)):
        control, *vaccinated = (
            mean_risk(
                Population(own, History.of(predictors, rows, values)), values, strain, contact_type
            )
            if levels.arms
            else None
            for rows, own in _by_arm(predictors, levels.strata.index(stratum), starts.get(period))
        )
        cell = strain + (contact_type if model.ve_by_type else ()) + stratum
        ve = {}
        for arm, risk in zip(levels.arms, vaccinated, strict=True):
            protected = values.get(label("protected", stratum + arm), 0)
            name = label("ve_risk", strain + contact_type + stratum + arm + period)
            found[name] = 1 - (1 - protected) * risk / control
            ve[arm] = values.get(label("ve", cell + arm + period), protected)
            found[label("ve", cell + arm + period)] = ve[arm]
        for first, second in itertools.combinations(levels.arms, 2):
            name = label("ve_contrast", (*cell, f"{first[0]} vs {second[0]}", *period))
            found[name] = 1 - (1 - ve[first]) / (1 - ve[second])
    return found


def mean_risk(
    population: Population, values: Mapping[str, Any], strain: Index, contact_type: Index
) -> Any:
    """Outside the subset, over the frailties of those who are susceptible."""
    rows, model = population.rows, population.rows.model

    def mean(draws: Values) -> np.ndarray:
        p0 = baseline(rows, draws, strain, contact_type)
        effect = np.add(*rows.effects(draws, strain, contact_type))
        if model.frailty == "beta":
            own, chances = people.frailty_grid(model, people.spread(model, draws), p0, _FRAILTIES)
            risk = (chances * linked(model.link, own, effect[..., None])).sum(axis=-1)
        elif model.frailty or model.dose:
            hazard = (
                p0 * rows.dose * np.exp(effect)
                if model.dose
                else -np.log1p(-linked(model.link, p0, effect))
            )
            spread = people.spread(model, draws) if model.frailty else people.LEAST_SPREAD
            risk = -np.expm1(-np.log1p(spread * hazard) / spread)
        else:
            risk = linked(model.link, p0, effect)
        return population.mean(risk, draws)

    width = len(population) * (len(_FRAILTIES) if model.frailty == "beta" else 1)
    return over_draws(mean, values, width)


def _by_arm(predictors: Predictors, stratum: int, day: float | None) -> _Arms:
    kept = _KEPT.setdefault(predictors, {})
    if (stratum, day) in kept:
        return kept[stratum, day]
    entry = at_entry(predictors)
    rows = entry[predictors.stratum[entry] == stratum]
    if not len(rows):  # nobody there was followed after --from-day
        rows = np.flatnonzero(predictors.stratum == stratum)
    found = []
    for arm in range(len(predictors.levels.all_arms)):
        times = 1
        if arm and predictors.regression.vaccinee_columns:
            times = np.clip(np.sum(predictors.arm[rows] == arm), 1, max(_MOST_ROWS // len(rows), 1))
        everyone = np.repeat(rows, times)
        found.append((everyone, in_arm(predictors.taken(everyone), arm, day)))
    return kept.setdefault((stratum, day), found)
