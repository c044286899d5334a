"""The naive likelihood of section 3.1.3: reports are the true counts, and people are alike."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from vestan.model import timing
from vestan.model.components import doses, transmission
from vestan.model.guess import rough_point
from vestan.model.spec import default_bounds
from vestan.model.spec.kinds import TRANSMISSION
from vestan.model.spec.parameters import Parameter
from vestan.model.study import Study


class Maximum(NamedTuple):
    """On the logit of each p0, the log of a hazard, and the log of each ratio in its unit."""

    parameters: list[Parameter]
    best: np.ndarray
    errors: np.ndarray
    used: np.ndarray  # the intervals that it rests on
    covariance: np.ndarray


def value_at(parameter: Parameter, x: float) -> float:
    if parameter.kind == "dose_hazard":
        return float(np.exp(x))
    return float(
        parameter.reported(x * parameter.unit) if parameter.is_effect else special.expit(x)
    )


def maximise(study: Study) -> Maximum:
    """All the intervals since a negative test count as one, as the infection was in any of them.

    The model must have no sites and no markers.
    """
    from statsmodels.tools.numdiff import approx_hess3

    model, is_open, (counts, known) = study.model, study.since_negative(), _counts(study)
    found = np.bincount(study.subject, study.outcome).astype(int)[study.subject] * is_open
    span = np.cumsum(~(is_open & np.r_[False, is_open[:-1] & (np.diff(study.subject) == 0)])) - 1
    exposure = sum(m if model.traits.only_subset_infects else n for n, m in counts)
    exposed = np.bincount(span, exposure * study.counted * study.dose) > 0
    used = (exposed & (np.bincount(span, ~known | (is_open & (found == 0))) == 0))[span]
    infected = np.bincount(span, used & (found > 0)) > 0
    escaped, at_onset = timing.escaped_share(study), timing.onset_share(study)
    free = [
        p
        for p in study.parameters
        if p.kind == model.baseline or (p.is_effect and p.row.section == TRANSMISSION)
    ]
    rough = dict(zip((p.name for p in study.parameters), rough_point(study), strict=True))
    fixed = {name: value for name, value in rough.items() if name.startswith("prevalence")}

    def by_span(terms: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.bincount(span, np.where(used & (share > 0), terms * share, 0))

    def log_likelihood(x: np.ndarray) -> float:
        values = fixed | {p.name: value_at(p, each) for p, each in zip(free, x, strict=True)}
        escape, spared = _log_escapes(study, values, counts, found)
        onsets = (by_span(each, at_onset)[infected] for each in (spared, escape))
        total = by_span(escape, escaped).sum() + transmission.log_infection(*onsets).sum()
        return float(np.nan_to_num(total, nan=-1e100, neginf=-1e100))

    # The search is along the regression's coordinates, which are nearly orthogonal.
    effects = [k for k, p in enumerate(free) if p.is_effect]
    axes, units = np.eye(len(free)), np.array([free[k].unit for k in effects])
    of_risk = study.basis.matrix[: len(effects), : len(effects)]
    axes[np.ix_(effects, effects)] = of_risk / units[:, None]
    sampled = special.logit if model.baseline == "p0" else np.log
    start = np.array([0 if p.is_effect else sampled(rough[p.name]) for p in free])
    scale = infected.sum() + 1
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda x: -log_likelihood(axes @ x) / scale,
            start,
            jac="3-point",
            options={"gtol": 1e-7},
        ).x
        information = -approx_hess3(best, lambda x: log_likelihood(axes @ x), epsilon=1e-3)
        covariance = axes @ np.linalg.inv(information + 1e-6 * np.eye(len(best))) @ axes.T
        return Maximum(free, axes @ best, np.sqrt(np.diag(covariance)), used, covariance)


def refuse_conflict_with_bounds(study: Study) -> None:
    """For an engine that does not find the posterior mode."""
    if any(default_bounds.applies(study, parameter) for parameter in study.parameters):
        for parameter, x, error in zip(*maximise(study)[:3], strict=True):
            if default_bounds.applies(study, parameter):
                default_bounds.refuse_conflict(parameter, x, error)


def _log_escapes(
    study: Study,
    values: Mapping[str, float],
    counts: list[tuple[np.ndarray, np.ndarray]],
    found: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of each interval: from all strains, and from those that the outcome `found` ruled out."""
    escape, spared = np.zeros((2, len(found)))
    if study.model.dose:
        return -study.contacts * doses.hazards(study, values), spared
    for contact_type, own in zip(study.levels.types, counts, strict=True):
        strains = transmission.by_strain(study, values, contact_type)
        escape += transmission.joined(strains).log_escape(*own, study.days)
        if len(strains) > 1:
            spared += transmission.spared(strains, found).log_escape(*own, study.days)
    return escape, spared


def _counts(study: Study) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Each type's n and m, scaled up to the interval, and where all are known.

    Where only the subset infects, it takes the trial's common share.
    """
    scale, counts, known = study.days / study.report_days, [], np.ones(len(study.days), dtype=bool)
    for own in study.by_type:
        contacts, subset, exact = own.contacts * scale, own.subset * scale, ~own.inexact
        if study.model.traits.only_subset_infects:
            subset = contacts * subset[exact].sum() / max(contacts[exact].sum(), 1)
            exact = own.bounds[:, 0] == own.bounds[:, 1]
        counts.append((contacts, subset))
        known &= exact
    return counts, known
