"""Score tests of the reports.

A statistic is a sum over intervals of some feature of the reports so far, less that feature's mean
in the copies still followed there. Regression on the features that the parameters were fitted to
removes what the fit has already used. The copies' subjects give the distribution of the rest.

An interval that ends on the day of an infection is left out, since its length is an outcome.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vestan.assumptions import arms, catalogue, history
from vestan.assumptions.catalogue import Check
from vestan.assumptions.history import Series
from vestan.assumptions.replicas import Replicas
from vestan.assumptions.scores import Score, beyond, deviate

_QUARTER_MORE, _SHARE_SHIFT, _CARRIED_OVER, _TOP = np.log(1.25), 0.1, 0.2, 0.02
_HALF_MORE = np.log(1.5)


class _Direction(NamedTuple):
    check: Check
    feature: np.ndarray
    arm: str = ""
    measure: str = ""


def scores(replicas: Replicas, number: int, rates: Series) -> Iterator[Score]:
    """Of the type with that `number`."""
    study, (contacts, share) = replicas.study, replicas.by_type[number].reports
    level = _level(rates)
    fitted = [level * column for column in study.rate_covariates.T]
    if study.model.bias_by_arm:
        fitted += [level * (study.arm == arm) for arm in np.unique(study.arm)[1:]]
    if study.model.reports == "overdispersed":  # phi shows in the skewness within subjects
        fitted += [rates.surprise**3]
    of_rate, of_share = arms.measures(study, number)
    if catalogue.rate_follows_arm(study):
        between_arms = catalogue.ARMS_BEYOND_RATE
        spread = _HALF_MORE * rates.surprise * (rates.value - rates.expected) / 2
        directions = [*_by_arm(replicas, between_arms, spread, f"the spread of {of_rate}")]
    else:
        between_arms = catalogue.ARMS
        directions = [*_by_arm(replicas, between_arms, _QUARTER_MORE * level, of_rate)]
    timed = rates.surprise * _innovation(replicas, rates, replicas.time)
    directions += [_lagged(replicas, rates), _Direction(catalogue.DRIFT, _QUARTER_MORE * timed)]
    directions += [_Direction(catalogue.ZEROS, np.log(2) * (contacts == 0))]
    if rates.known[1:].any():
        top = np.quantile(contacts[1:][rates.known[1:]], 1 - _TOP)
        directions += [_Direction(catalogue.TAIL, np.log(3) * (contacts > top))]
    yield from _tested(replicas, rates, fitted, directions, main=True)
    if study.levels.types[number] in study.levels.with_subset:
        shares = history.series(replicas, share)
        directions = [*_by_arm(replicas, between_arms, _SHARE_SHIFT * _level(shares), of_share)]
        directions += [_lagged(replicas, shares)]
        yield from _tested(replicas, shares, [share == 0, share == 1], directions, main=False)


def _level(seen: Series) -> np.ndarray:
    return seen.surprise * (1 - seen.weight)


def _innovation(replicas: Replicas, seen: Series, shift: np.ndarray) -> np.ndarray:
    """How much of a shift in the measure its own past does not predict."""
    past = replicas.before(seen.known * shift) / np.maximum(replicas.before(seen.known), 1)
    return shift - seen.weight * past


def _by_arm(
    replicas: Replicas, check: Check, feature: np.ndarray, measure: str
) -> Iterator[_Direction]:
    study = replicas.study
    for number in np.unique(study.arm)[1:]:
        (name,), own = study.levels.all_arms[number], study.arm == number
        yield _Direction(check, feature * (own - own.mean()), name, measure)


def _lagged(replicas: Replicas, seen: Series) -> _Direction:
    last = replicas.previous(seen.value) - seen.expected * replicas.previous(seen.known)
    return _Direction(catalogue.LAGS, _CARRIED_OVER * seen.surprise * last)


def _tested(
    replicas: Replicas,
    seen: Series,
    fitted: list[np.ndarray],
    directions: list[_Direction],
    *,
    main: bool,
) -> Iterator[Score]:
    study, first = replicas.study, replicas.study.first_interval[:-1]
    model, copies = study.model, replicas.whole[1:].sum(axis=0)
    used = replicas.whole & (copies > 0)

    def by_subject(feature: np.ndarray) -> np.ndarray:
        feature = feature * used
        centred = feature - used * (feature[1:].sum(axis=0) / np.maximum(copies, 1))
        return np.add.reduceat(centred, first, axis=1)

    moments = [by_subject(each) for each in (_level(seen), seen.value**2, seen.surprise**2)]
    group = study.group[first]
    columns = [each * (group == k) for k in np.unique(group) for each in moments]
    if not model.independent:
        past = replicas.previous(seen.value) if model.markov else seen.expected
        fitted = [*fitted, seen.surprise * past]
    basis = np.stack([*columns, *map(by_subject, fitted)], axis=-1)
    real, simulated = basis[0].sum(axis=0), basis[1:].reshape(-1, basis.shape[-1])
    count = max(np.mean(copies[used[0]]), 2) if used[0].any() else 2
    times = study.n_subjects * (count + 1) / (count - 1)  # as the copies' means are estimates
    for check, feature, arm, measure in directions:
        sums = by_subject(feature)
        if (slopes := beyond(simulated, sums[1:].ravel())) is not None:
            rest = sums[1:].reshape(-1, 1) - (simulated @ slopes)[:, None]
            z = deviate(sums[0].sum() - real @ slopes, rest, np.array(1 / len(rest)), times)
            yield Score(check, z, np.sqrt(study.n_subjects * rest.var()), main, arm, measure)
