"""Score tests of the outcomes, given the reports so far and escape so far.

The copies show what risk the model gives to a test that follows such reports: a logistic
regression of their true risks, with a term for every direction that is tested. The real outcomes
less those risks are martingale differences, so ending follow-up at infection biases nothing.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from vestan.assumptions import catalogue, history
from vestan.assumptions.catalogue import Check
from vestan.assumptions.history import Series
from vestan.assumptions.replicas import SURE, Replicas, span_starts
from vestan.assumptions.scores import Score, beyond, deviate
from vestan.model.components import people
from vestan.model.components.transmission import by_strain, joined

_STEP = 1e-4  # of a derivative, on a parameter's sampled scale


class _Spans:
    """The runs of intervals that end in a test, and their hazards if people were alike."""

    def __init__(self, replicas: Replicas, rates: Sequence[Series]) -> None:
        self._study = study = replicas.study
        self._starts = span_starts(study)
        self._tested = study.tested[np.append(self._starts[1:], len(study.days)) - 1]
        self._behaviour = [
            (history.likely_rate(replicas, k, rates[k]), history.likely_share(replicas, k))
            if rates
            else (own.contacts, own.subset)
            for k, own in enumerate(study.by_type)
        ]

    def total(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._starts, axis=-1)[..., self._tested]

    def at_start(self, terms: np.ndarray) -> np.ndarray:
        return terms[..., self._starts[self._tested]]

    def hazard(self, values: Mapping[str, float]) -> np.ndarray:
        """Per interval."""
        study, found = self._study, np.zeros(1)
        for index, own in zip(study.levels.types, self._behaviour, strict=True):
            risk = joined(by_strain(study, values, index))
            escape = risk.log_escape_thinned if study.has_rates else risk.log_escape
            found = found - escape(own[0], own[1], study.days)
        return np.minimum(found, SURE)


def scores(replicas: Replicas, rates: Sequence[Series]) -> Iterator[Score]:
    study, spans = replicas.study, _Spans(replicas, rates)
    by_interval = spans.hazard(replicas.values)
    hazard = spans.total(by_interval)
    used = spans.at_start(replicas.followed) & (hazard > 0)
    if not used[0].any():
        return
    hazard = hazard.clip(1e-12, SURE)
    past = spans.at_start(replicas.before(by_interval)).clip(min=0) + hazard / 2
    days, vaccinee = spans.total(study.days), spans.at_start(study.arm > 0)
    time = spans.total(replicas.time * study.days) / days
    unreported = days * np.average(np.atleast_2d(hazard)[0] / days, weights=days * used[0]) / 3
    # Each is what its check's departure would add to the log hazard.
    directions: dict[Check, np.ndarray] = {
        catalogue.PROPORTIONAL: np.log(hazard) / 2,
        catalogue.PAST: np.log1p(2 * past),
        catalogue.PAST_IN_VACCINEES: np.log1p(2 * past) * vaccinee / 2,
        catalogue.UNEXPOSED: np.log1p(unreported / hazard),
        catalogue.WANING: np.log(2) * (time - 0.5) * vaccinee,
    }
    fitted = _fitted(replicas, spans, hazard, past)
    offset = np.log(np.expm1(hazard))
    shapes = [time, vaccinee, np.log1p(10 * past), np.log1p(past / 2), offset - np.log(hazard)]

    def matrix(columns: Sequence[np.ndarray], rows: int | slice) -> np.ndarray:
        return np.array([np.broadcast_to(c, used.shape)[rows][used[rows]] for c in columns]).T

    terms = [offset, *fitted, *directions.values(), *shapes]
    truth = -np.expm1(-spans.total(replicas.hazard))[used[1:]]
    slopes = _logistic(matrix(terms, slice(1, None)), truth)
    risk = special.expit(matrix(terms, 0) @ slopes).clip(1e-12, 1 - 1e-9)
    residual = spans.total(study.infected().astype(float))[used[0]] - risk
    root = np.sqrt(risk * (1 - risk))
    times = 1 + risk.sum() / max(truth.sum(), 1e-12)  # for the copies' own sampling error
    for check, direction in directions.items():
        # A trend that both arms share is no change in efficacy.
        basis = matrix([*fitted, time] if check is catalogue.WANING else fitted, 0)
        weight = matrix([direction], 0)[:, 0]
        weight -= np.average(weight, weights=root**2)
        if (explained := beyond(basis * root[:, None], weight * root)) is not None:
            weight -= basis @ explained
            values, chances = weight * np.array([-risk, 1 - risk]), np.array([1 - risk, risk])
            z = deviate(weight @ residual, values, chances, times)
            yield Score(check, z, float(np.linalg.norm(weight * root)))


def _fitted(
    replicas: Replicas, spans: _Spans, hazard: np.ndarray, past: np.ndarray
) -> list[np.ndarray]:
    """The directions in which the parameters move the log hazard."""
    study, values, found = replicas.study, replicas.values, [np.ones(1)]
    for each in study.parameters:
        if each.kind in ("p0", "background") or (each.is_effect and each.variable != "theta_rate"):
            now = each.sampled(values[each.name])
            moved = each.reported(now - _STEP * (each.unit if each.is_effect else now))
            changed = spans.total(spans.hazard({**values, each.name: moved})).clip(1e-12, SURE)
            found.append(np.log(changed / hazard) / _STEP)
    protection = spans.at_start(people.protection(study)[study.subject])
    for cell in np.unique(protection[protection > 0]):
        found.append(protection == cell)
        if study.model.protection == "both":
            found.append((protection == cell) * np.log1p(2 * past))
    if catalogue.estimates_spread(study.model):
        found.append(np.log1p(2 * past))
    return found


def _logistic(design: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The coefficients, by Newton's method with halved steps. The first is held at 1."""
    offset, columns = design[:, 0], design[:, 1:]

    def loss(logit: np.ndarray) -> float:
        return np.sum(np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit))) - chance * logit)

    slopes, logit, least = np.zeros(columns.shape[1]), offset, loss(offset)
    for _ in range(30):
        risk = special.expit(logit)
        weighted = columns * np.sqrt(risk * (1 - risk))[:, None]
        information, slope = weighted.T @ weighted, columns.T @ (chance - risk)
        step = np.linalg.solve(information + np.diag(1e-8 * np.diag(information) + 1e-6), slope)
        if step @ slope < 1e-2:
            break
        for _ in range(30):
            if (trial := loss(logit := offset + columns @ (slopes + step))) < least:
                break
            step /= 2
        slopes, least = slopes + step, trial
    return np.r_[1, slopes]
