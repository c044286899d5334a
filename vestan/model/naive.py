"""The naive likelihood of section 3.1.3: reports are the true counts, and people are alike."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from vestan.model.components import transmission
from vestan.model.guess import rough_point
from vestan.model.spec import default_bounds
from vestan.model.spec.kinds import TRANSMISSION
from vestan.model.spec.parameters import Parameter
from vestan.model.study import Study


class Maximum(NamedTuple):
    """On the logit of each p0, and the log of each ratio in its unit."""

    parameters: list[Parameter]
    best: np.ndarray
    errors: np.ndarray
    used: np.ndarray  # the intervals that it rests on
    covariance: np.ndarray


def value_at(parameter: Parameter, x: float) -> float:
    return float(
        parameter.reported(x * parameter.unit) if parameter.is_effect else special.expit(x)
    )


def maximise(study: Study) -> Maximum:
    """All the intervals since a negative test count as one, as the infection was in any of them."""
    from statsmodels.tools.numdiff import approx_hess3

    counts, known = _counts(study)
    is_open, ends_infected = (
        study.since_negative(),
        np.bincount(study.subject, study.outcome).astype(int),
    )
    found = ends_infected[study.subject] * is_open
    span = np.cumsum(~(is_open & np.r_[False, is_open[:-1] & (np.diff(study.subject) == 0)])) - 1
    exposed = (
        np.bincount(
            span, sum(m if study.model.traits.only_subset_infects else n for n, m in counts)
        )
        > 0
    )
    used = (exposed & (np.bincount(span, ~known | (is_open & (found == 0))) == 0))[span]
    infected = np.bincount(span, used & (found > 0)) > 0
    free = [
        p
        for p in study.parameters
        if p.kind == "p0" or (p.is_effect and p.row.section == TRANSMISSION)
    ]
    rough = dict(zip((p.name for p in study.parameters), rough_point(study), strict=True))
    fixed = {name: value for name, value in rough.items() if name.startswith("prevalence")}

    def log_likelihood(x: np.ndarray) -> float:
        values: Mapping[str, float] = fixed | {
            p.name: value_at(p, each) for p, each in zip(free, x, strict=True)
        }
        escape, spared = np.zeros((2, len(span)))
        for contact_type, own in zip(study.levels.types, counts, strict=True):
            strains = transmission.by_strain(study, values, contact_type)
            escape += transmission.joined(strains).log_escape(*own, study.days)
            if len(strains) > 1:
                spared += transmission.spared(strains, found).log_escape(*own, study.days)
        escape, spared = np.array(
            [np.bincount(span, np.where(used, each, 0)) for each in (escape, spared)], dtype=float
        )
        escape[infected] = transmission.log_infection(spared[infected], escape[infected])
        return float(np.nan_to_num(escape.sum(), nan=-1e100, neginf=-1e100))

    # The search is along the regression's coordinates, which are nearly orthogonal.
    effects = [k for k, p in enumerate(free) if p.is_effect]
    axes, units = np.eye(len(free)), np.array([free[k].unit for k in effects])
    of_risk = study.basis.matrix[: len(effects), : len(effects)]
    axes[np.ix_(effects, effects)] = of_risk / units[:, None]
    start = np.array([0 if p.is_effect else special.logit(rough[p.name]) for p in free])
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
