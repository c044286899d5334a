"""Rough parameter values from moments of the data, to start a search or a chain."""

import numpy as np

from vestan.model.components.reports import Reports
from vestan.model.spec.parameters import label
from vestan.model.study import Study

_FARTHEST = 40  # scales of a gamma: no report starts so far out that its probability underflows


def rough_point(study: Study) -> np.ndarray:
    """A value on the sampled scale for each of `study.parameters`."""
    named = {
        label(kind, contact_type + group): value
        for contact_type, reports in zip(study.levels.types, study.by_type, strict=True)
        for number, group in enumerate(study.groups)
        for kind, value in _behaviour(study, reports, study.group == number).items()
    }
    uncertain = {
        p.name: p.prior.first / (p.prior.first + p.prior.second)
        for p in study.of_kind("prevalence")
    }
    prevalence = study.prevalence @ (list(uncertain.values()) or np.ones(study.prevalence.shape[1]))
    infectious = study.exposure @ prevalence
    p0 = (np.count_nonzero(study.outcome) + 0.5) / (infectious + 1)
    named |= uncertain | {p.name: p0 for p in study.of_kind("p0")}
    point = [named.get(p.name, p.row.guess) for p in study.parameters]
    low, high = np.array([(p.prior.low, p.prior.high) for p in study.parameters], dtype=float).T
    margin = np.where(np.isfinite(high), high - low, 0)
    return np.clip(point, low + 1e-5 * margin, high - 0.02 * margin)


def _behaviour(study: Study, reports: Reports, rows: np.ndarray) -> dict[str, float]:
    contacts, subset, days = reports.contacts[rows], reports.subset[rows], study.report_days[rows]
    mean_rate = (contacts.sum() + 0.5) / days.sum()
    log_rate = np.log((contacts + min(0.5, contacts.mean() / 2 + 1e-3)) / days)
    sigma2 = float(np.clip(log_rate.var(), 0.1, 10))
    shape = float(np.clip(0.5 / max(np.log(mean_rate) - log_rate.mean(), 1e-3), 0.1, 20))
    share = (subset + 0.1) / (contacts + 0.2)
    weight = np.minimum(contacts, 10) + 1e-9
    mean = np.average(share, weights=weight)
    variance = np.average((share - mean) ** 2, weights=weight) + 1e-6
    size = float(np.clip(mean * (1 - mean) / variance - 1, 0.2, 30))
    return {
        "mu": float(log_rate.mean()),
        "sigma2": sigma2,
        "rate_shape": shape,
        "rate_scale": max(mean_rate / shape, (contacts / days).max() / _FARTHEST),
        "alpha": max(mean * size, 0.05),
        "beta": max((1 - mean) * size, 0.05),
    }
