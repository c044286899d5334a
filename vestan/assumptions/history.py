"""What a subject's reports so far say of their behaviour, by simple linear predictors.

Real and simulated reports pass through the same ones, so their roughness costs power but causes
no false alarm. None looks ahead, as whether there are later reports depends on the outcome.
"""

from typing import Any, NamedTuple

import numpy as np

from vestan.assumptions.replicas import Replicas
from vestan.model.components import behaviour, marginals
from vestan.model.components.reports import noise_of
from vestan.model.spec.parameters import label

_BINS = 12


class Series(NamedTuple):
    """A measure of each report, treated as normal with exchangeable correlation."""

    known: np.ndarray
    value: np.ndarray  # centred within groups, and zero where it is not known
    weight: np.ndarray  # of the mean of the earlier values, in predicting this one
    expected: np.ndarray  # that prediction
    surprise: np.ndarray  # its error, over that error's variance


def series(replicas: Replicas, measure: np.ndarray) -> Series:
    known, value = ~np.isnan(measure), np.zeros(measure.shape)
    for number in range(len(replicas.study.groups)):
        if (own := known & (replicas.study.group == number))[1:].any():
            value[own] = measure[own] - measure[1:][own[1:]].mean()
    earlier, total = replicas.before(known), replicas.before(value)
    variance = max(np.sum(value[1:] ** 2) / max(known[1:].sum(), 1), 1e-12)
    covariance = np.sum((value * total)[1:]) / max(np.sum((known * earlier)[1:]), 1)
    r = np.clip(covariance / variance, 0, 0.98)
    each = r / (1 + (earlier - 1) * r)
    surprise = known * (value - each * total) / (variance * (1 - each * earlier * r))
    return Series(known, value, each * earlier, each * total, surprise)


def log_rates(replicas: Replicas, number: int) -> Series:
    """Of the type with that `number`, net of the window, the bias and the covariates."""
    study, values = replicas.study, replicas.values
    days = noise_of(study, values, study.levels.types[number])["report"].days
    scale = days * study.rate_scale(values)
    return series(replicas, np.log((replicas.by_type[number].reports.contacts + 0.5) / scale))


def likely_rate(replicas: Replicas, number: int, seen: Series) -> np.ndarray:
    """The true rate's mean given the reports so far, as the copies show it."""
    latest = [seen.value, seen.value * seen.weight, seen.expected * ~seen.known]
    latest += [replicas.by_type[number].reports.contacts == 0]
    return rate_given(replicas, number, seen, slice(None), latest)


def rate_given(
    replicas: Replicas, number: int, seen: Series, rows: Any, latest: list[np.ndarray]
) -> np.ndarray:
    """The same in these intervals, given the earlier reports and the terms in `latest`."""
    study, rate = replicas.study, replicas.by_type[number].rate
    assert rate is not None
    scale = study.rate_scale(replicas.values)[rows]
    rate = rate[:, rows] / scale
    terms = [*latest, seen.expected[:, rows], replicas.previous(seen.value)[:, rows]]
    terms += [study.group[rows] == group for group in range(len(study.groups))]
    design = np.stack(np.broadcast_arrays(*terms)).reshape(len(terms), -1)
    copies = design[:, len(scale) :]
    target = np.log(rate + 0.3 * np.median(rate) + 1e-9).ravel()
    index = np.linalg.lstsq(copies @ copies.T, copies @ target, rcond=1e-10)[0] @ design
    # From a typical rate to a mean, by a factor that is measured along the index.
    own = index[len(scale) :]
    bins = np.searchsorted(np.quantile(own[::7], np.arange(1, _BINS) / _BINS), own)
    size = np.bincount(bins)
    centre, factor = (
        np.bincount(bins, each)[size > 0] / size[size > 0]
        for each in (own, rate.ravel() / np.exp(own))
    )
    return (np.exp(index) * np.interp(index, centre, factor)).reshape(-1, len(scale)) * scale


def likely_share(replicas: Replicas, number: int, *, latest: bool = True) -> np.ndarray:
    """The same of the share, as if its beta distribution were conjugate across intervals.

    Without the `latest` report, it is given the earlier ones alone.
    """
    study, values = replicas.study, replicas.values
    index, (contacts, share) = study.levels.types[number], replicas.by_type[number].reports
    if index not in study.levels.with_subset:
        return np.zeros(contacts.shape)
    a, b = np.transpose(
        [behaviour.shapes(marginals.SHARE, values, index + group) for group in study.groups]
    )[:, study.group]
    r = min(values.get(label("gamma", index), 0), 0.95)
    contacts, share = np.where(np.isnan(share), 0, contacts), np.nan_to_num(share)
    mean, trust = a / (a + b), contacts / (contacts + a + b)
    past = mean + r * replicas.before(trust * (share - mean)) / (1 - r + r * replicas.before(trust))
    size = (a + b + 1) / (1 - r) - 1
    return (contacts * share + size * past) / (contacts + size) if latest else past
