"""Score tests of the outcomes, given the reports so far and escape so far.

The copies show what risk the model gives to a test or a day that follows such reports: a
logistic regression of their true risks, with a term for every direction that is tested. The real
outcomes less those risks are martingale differences, so ending follow-up at infection biases
nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from vestan.assumptions import catalogue, residuals
from vestan.assumptions.catalogue import Check
from vestan.assumptions.history import Series
from vestan.assumptions.occasions import Days, Occasions, Tests
from vestan.assumptions.replicas import SURE, Replicas
from vestan.assumptions.scores import Score
from vestan.model.components import people


def scores(
    replicas: Replicas, rates: Sequence[Series], rng: np.random.Generator
) -> Iterator[Score]:
    study = replicas.study
    is_dated = study.model.timing == "event"
    occasions = Days(replicas, rates, rng) if is_dated else Tests(replicas, rates)
    given, borne = occasions.given
    at_risk = occasions.at_risk * (given > 0)
    if not at_risk[0].any():
        return
    used = at_risk > 0
    used[0] |= is_dated & (occasions.infected > 0)
    hazard, given = (each.clip(1e-12, SURE) for each in (occasions.hazard(replicas.values), given))
    past, days, time = occasions.past, occasions.days, occasions.time
    vaccinee = study.arm[occasions.row] > 0
    daily = np.average(np.atleast_2d(given)[0] / days, weights=days * at_risk[0])
    # Each is what its check's departure would add to the log hazard.
    directions: dict[Check, np.ndarray] = {
        catalogue.PROPORTIONAL: np.log(hazard) / 2,
        catalogue.PAST: np.log1p(2 * past),
        catalogue.PAST_IN_VACCINEES: np.log1p(2 * past) * vaccinee / 2,
        catalogue.UNEXPOSED: np.log1p(days * daily / 3 / hazard),
        catalogue.WANING: np.log(2) * (time - 0.5) * vaccinee,
    }
    fitted = _fitted(replicas, occasions, hazard)
    offset = np.log(np.expm1(given))
    shapes = [time, vaccinee, np.log1p(10 * borne), np.log1p(borne / 2), offset - np.log(given)]

    def matrix(columns: Sequence[np.ndarray], rows: int | slice) -> np.ndarray:
        return np.array([np.broadcast_to(c, used.shape)[rows][used[rows]] for c in columns]).T

    terms = [offset, *fitted, *directions.values(), *shapes]
    truth, weight = -np.expm1(-occasions.truth[used[1:]]), at_risk[1:][used[1:]]
    slopes = _logistic(matrix(terms, slice(1, None)), truth, weight)
    risk = special.expit(matrix(terms, 0) @ slopes).clip(1e-12, 1 - 1e-9)
    real = used[0]
    outcomes = residuals.Outcomes(
        occasions.row[real], occasions.infected[real], risk, at_risk[0, real]
    )
    # For the copies' own sampling error.
    times = 1 + risk @ at_risk[0, real] / max(truth @ weight, 1e-12)
    tests = {
        # A trend that both arms share is no change in efficacy.
        check: (
            matrix([direction], 0)[:, 0],
            matrix([*fitted, time] if check is catalogue.WANING else fitted, 0),
        )
        for check, direction in directions.items()
    }
    yield from residuals.tested(study, replicas.values, outcomes, tests, times)


def _fitted(replicas: Replicas, occasions: Occasions, hazard: np.ndarray) -> list[np.ndarray]:
    """The directions in which the parameters move the log hazard, but for those of sites."""
    study, found, past = replicas.study, [np.ones(1)], occasions.past
    for values in residuals.nudged(study, replicas.values, ("p0", "background")):
        changed = occasions.hazard(values).clip(1e-12, SURE)
        found.append(np.log(changed / hazard) / residuals.STEP)
    protection = people.protection(study)[study.subject[occasions.row]]
    for cell in np.unique(protection[protection > 0]):
        found.append(protection == cell)
        if study.model.protection == "both":
            found.append((protection == cell) * np.log1p(2 * past))
    if catalogue.estimates_spread(study.model):
        found.append(np.log1p(2 * past))
    return found


def _logistic(design: np.ndarray, chance: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients, by Newton's method with halved steps. The first is held at 1."""
    offset, columns = design[:, 0], design[:, 1:]

    def loss(logit: np.ndarray) -> float:
        return weight @ (np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit))) - chance * logit)

    slopes, logit, least = np.zeros(columns.shape[1]), offset, loss(offset)
    for _ in range(30):
        risk = special.expit(logit)
        weighted = columns * np.sqrt(weight * risk * (1 - risk))[:, None]
        information, slope = weighted.T @ weighted, columns.T @ (weight * (chance - risk))
        step = np.linalg.solve(information + np.diag(1e-8 * np.diag(information) + 1e-6), slope)
        if step @ slope < 1e-2:
            break
        for _ in range(30):
            if (trial := loss(logit := offset + columns @ (slopes + step))) < least:
                break
            step /= 2
        slopes, least = slopes + step, trial
    return np.r_[1, slopes]
