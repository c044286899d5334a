"""The response to a dose in each arm, over a study's animals, and the dose that infects half."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from vestan.estimands.first_contact import _by_arm
from vestan.estimands.population import History, Population
from vestan.estimands.standardising import in_arm, over_draws
from vestan.model.components import people
from vestan.model.components.transmission import baseline
from vestan.model.regression.formula import columns_used
from vestan.model.regression.levels import Index
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import indices, label
from vestan.model.study import Study

_TOLERANCE, _MOST_STEPS = 1e-9, 100  # in the log dose


def has_id50(model: Model) -> bool:
    """With the dose in the formula too, the response need not rise, so no one dose infects half."""
    return bool(model.dose) and model.dose not in columns_used(model)


def id50(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """The dose of a first challenge that infects half of the study's animals, in each arm.

    Infections from the background do not count. It is infinite where half cannot be infected.
    """
    return {
        label("id50", index): _id50(_at_unit_dose(rows, history), values)
        for index, rows, history in _arms(study, values)
    }


def responses(
    study: Study, values: Mapping[str, Any], doses: np.ndarray
) -> dict[Index, np.ndarray]:
    """The risk of a first challenge, with any background, as doses by draws. Indexed as `id50`."""
    found = {}
    for index, rows, history in _arms(study, values):
        if has_id50(study.model):
            found[index] = _risks(_at_unit_dose(rows, history), values, doses)
            continue
        tables = (rows.table.assign(**{str(study.model.dose): dose}) for dose in doses)
        dosed = (in_arm(dataclasses.replace(rows, table=each), rows.arm[0]) for each in tables)
        found[index] = np.concatenate(
            [
                _risks(_at_unit_dose(each, history), values, np.array([dose]))
                for each, dose in zip(dosed, doses, strict=True)
            ]
        )
    return found


def _arms(
    study: Study, values: Mapping[str, Any]
) -> Iterator[tuple[Index, Predictors, History | None]]:
    """The animals of each stratum at entry, as they would be in each arm."""
    levels = study.levels
    for number, stratum in enumerate(levels.strata):
        for arm, (rows, own) in zip(levels.all_arms, _by_arm(study, number, None), strict=True):
            yield stratum + (arm if levels.arms else ()), own, History.of(study, rows, values)


def _at_unit_dose(rows: Predictors, history: History | None) -> Population:
    return Population(dataclasses.replace(rows, dose=np.ones(len(rows.dose))), history)


def hazards_of(rows: Predictors, draws: Values) -> tuple[np.ndarray, np.ndarray]:
    """As draws by rows: the log hazard of a unit of dose, and the hazard of the background."""
    vaccine, others = rows.effects(draws, (), ())
    log_hazard = np.log(baseline(rows, draws, (), ())) + vaccine + others
    return log_hazard, draws.get("background", 0) * np.exp(vaccine)


def susceptible_of(rows: Predictors, draws: Values) -> np.ndarray:
    """As draws by rows, each of which is an animal: the chance that it can be infected."""
    none = 0 * next(iter(draws.values()))
    cells = indices("stratum arm", rows.model, rows.levels)
    protected = np.hstack([none, *(draws.get(label("protected", each), none) for each in cells)])
    return (1 - draws.get("immune", 0)) * (1 - protected[:, people.protection(rows)])


def _variance(model: Model, draws: Values) -> Any:
    return people.spread(model, draws) if model.frailty else people.LEAST_SPREAD


def log_escape_of(model: Model, draws: Values, log_hazard: np.ndarray) -> np.ndarray:
    """Of a susceptible animal, over its gamma frailty."""
    variance = _variance(model, draws)
    return -np.logaddexp(0, np.log(variance) + log_hazard) / variance


def _risks(animals: Population, values: Mapping[str, Any], doses: np.ndarray) -> np.ndarray:
    def risks(draws: Values) -> np.ndarray:
        log_hazard, background = hazards_of(animals.rows, draws)
        with np.errstate(divide="ignore"):
            total = np.log(np.multiply.outer(doses, np.exp(log_hazard)) + background)
        risk = -np.expm1(log_escape_of(animals.rows.model, draws, total))
        return animals.mean(susceptible_of(animals.rows, draws) * risk, draws)

    return over_draws(risks, values, len(animals) * len(doses))


def _id50(animals: Population, values: Mapping[str, Any]) -> Any:
    model = animals.rows.model

    def dose(draws: Values) -> np.ndarray:
        share, variance = susceptible_of(animals.rows, draws)[:, :1], _variance(model, draws)
        escape = 1 - 0.5 / np.where(share > 0.5, share, 1)  # of the susceptible, at that dose
        # The hazard that gives it is (escape ** -variance - 1) / variance.
        power = -variance * np.log(escape)
        needed = np.log(-np.log(escape) * special.exprel(-power)) + power
        alone = needed - hazards_of(animals.rows, draws)[0]  # each animal's own log dose
        log_dose = _mixed(model, draws, alone, animals.weights(draws), needed)
        with np.errstate(over="ignore"):
            return np.where(share > 0.5, np.exp(log_dose), np.inf)[:, 0]

    return over_draws(dose, values, len(animals))


def _mixed(
    model: Model, draws: Values, alone: np.ndarray, weights: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """The log dose of a mixture, which lies among those of its animals `alone`.

    It is by Newton's method, with bisection where a step leaves what is known to hold the root.
    SciPy 1.13 has no such solver for arrays.
    """

    def mean(by_animal: np.ndarray) -> np.ndarray:
        return (weights * by_animal).sum(axis=1, keepdims=True)

    low, high, x = alone.min(axis=1, keepdims=True), alone.max(axis=1, keepdims=True), mean(alone)
    wanted, variance = np.exp(log_escape_of(model, draws, needed)), _variance(model, draws)
    for _ in range(_MOST_STEPS if (high > low).any() else 0):
        log_hazard = needed + x - alone
        log_escape = log_escape_of(model, draws, log_hazard)
        excess = mean(np.exp(log_escape)) - wanted
        slope = mean(np.exp(log_hazard + (1 + variance) * log_escape))
        low, high = np.where(excess > 0, x, low), np.where(excess > 0, high, x)
        last, x = x, x + excess / np.maximum(slope, 1e-300)
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        if np.abs(x - last).max() < _TOLERANCE:
            break
    return x
