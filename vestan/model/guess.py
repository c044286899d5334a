"""Rough parameter values from moments of the data, to start a search or a chain."""

from collections.abc import Mapping

import numpy as np

from vestan.model.components import people, transmission
from vestan.model.components.reports import Reports, noise_of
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
    infectious = (study.exposure * study.counted) @ prevalence
    p0 = (np.count_nonzero(study.outcome) + 0.5) / (infectious + 1)
    if study.model.dose:
        p0 = -np.expm1(-_dose_hazard(study))
        named |= {p.name: _dose_hazard(study) for p in study.of_kind("dose_hazard")}
    named |= uncertain | {p.name: p0 for p in study.of_kind("p0")}
    named |= {f"mi_sd_{marker.name}": marker.scale for marker in study.regression.markers}
    point = np.array([named.get(p.name, p.row.guess) for p in study.parameters], dtype=float)
    point[study.basis.of_markers] = study.basis.marker_offset
    low, high = np.array([(p.prior.low, p.prior.high) for p in study.parameters], dtype=float).T
    margin = np.where(np.isfinite(high), high - low, 0)
    return np.clip(point, low + 1e-5 * margin, high - 0.02 * margin)


def rough_hazards(study: Study, values: Mapping[str, float]) -> np.ndarray:
    """Over each subject's follow-up, at an average frailty, with any steady partner infectious."""
    total, infectious = (
        np.zeros(study.n_subjects),
        np.ones((study.n_subjects, study.prevalence.shape[1])),
    )
    for contact_type, own in zip(study.levels.types, study.by_type, strict=True):
        strains = transmission.by_strain(
            study, values, contact_type, people.People(partner=infectious)
        )
        risk = transmission.joined(
            [transmission.Risk(*np.nan_to_num(each, nan=0.99)) for each in strains]
        )
        contacts, subset, covered = (
            np.bincount(study.subject, each)[study.subject]
            for each in (
                own.contacts,
                own.subset,
                noise_of(study, values, contact_type)["report"].days,
            )
        )
        rate = (contacts + 0.5 * study.has_rates) / covered
        log_escape = risk.log_escape_thinned(rate, (subset + 0.5) / (contacts + 1), study.days)
        total -= np.bincount(study.subject, log_escape)
    return total


def _dose_hazard(study: Study) -> float:
    """Low rather than high, as an escape from a huge hazard has a steep likelihood."""
    doses, infected = study.dose * study.contacts, study.infected()
    return (infected.sum() + 0.5) / (doses[~infected].sum() + doses[doses > 0].min())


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
