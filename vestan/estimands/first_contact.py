"""The risk of a first infectious contact over a trial's subjects, and the efficacies from it."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.estimands.population import History, Population
from vestan.estimands.standardising import at_entry, crossed, in_arm, over_draws
from vestan.model.components import people
from vestan.model.components.transmission import baseline
from vestan.model.regression.levels import Index, periods
from vestan.model.regression.links import linked
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.parameters import indices, label

FRAILTIES = people.frailty_offsets(0.7)

_Arms = list[tuple[np.ndarray, Predictors]]  # by arm: rows of the trial, and those in that arm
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
    rows = population.rows

    def mean(draws: Values) -> np.ndarray:
        return population.mean(risk_after(rows, draws, strain, contact_type), draws)

    nodes = len(FRAILTIES) if rows.model.frailty == "beta" else 1
    return over_draws(mean, values, len(population) * nodes)


def risk_after(
    rows: Predictors, draws: Values, strain: Index, contact_type: Index, contacts: float = 1
) -> np.ndarray:
    """Of each susceptible subject, after so many infectious contacts outside the subset.

    A challenge that has a dose also brings its background.
    """
    model, p0 = rows.model, baseline(rows, draws, strain, contact_type)
    vaccine, others = rows.effects(draws, strain, contact_type)
    effect = vaccine + others
    if model.frailty == "beta":
        own, chances = people.frailty_grid(model, people.spread(model, draws), p0, FRAILTIES)
        return (chances * repeated(linked(model.link, own, effect[..., None]), contacts)).sum(-1)
    if model.dose:
        hazard = p0 * rows.dose * np.exp(effect) + draws.get("background", 0) * np.exp(vaccine)
    elif model.frailty:
        hazard = hazard_of(linked(model.link, p0, effect))
    else:
        return repeated(linked(model.link, p0, effect), contacts)
    spread = people.spread(model, draws) if model.frailty else people.LEAST_SPREAD
    return -np.expm1(-np.log1p(spread * contacts * hazard) / spread)


def hazard_of(chance: np.ndarray) -> np.ndarray:
    """Infection is certain where the log link passes one."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.fmin(chance, 1))


def repeated(chance: np.ndarray, times: Any) -> np.ndarray:
    """The chance of at least one infection."""
    if np.ndim(times) == 0 and times == 1:
        return np.fmin(chance, 1)
    return -np.expm1(-times * hazard_of(chance))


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
        everyone = crossed(predictors, rows, arm)
        own = in_arm(predictors.taken(everyone), arm, day, predictors.row[rows])
        found.append((everyone, own))
    return kept.setdefault((stratum, day), found)
