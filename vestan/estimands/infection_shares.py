"""Each type of contact's share of the infections, and that of the background.

It is the share of the infections that the model expects over the follow-up that counts, from the
reported contacts, scaled up to their intervals and corrected for any bias. Where people differ,
those at most risk are infected first, so each subject's hazard is that of the survivors.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vestan.estimands.standardising import over_draws
from vestan.model.components import behaviour, marginals, people
from vestan.model.components.transmission import by_strain, is_steady
from vestan.model.regression.levels import Index, all_strains
from vestan.model.regression.markers import HIGH, LOW
from vestan.model.regression.predictors import distinct_rows
from vestan.model.spec.parameters import indices, label
from vestan.model.study import Study
from vestan.trial import ranges

_MOST_VALUES = 8  # of a covariate or of time. With more, neighbours are taken at their mean.
_NUMBERS = ("vaccine", "covariates", "rate_covariates", "prevalence")


def infection_shares(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` are numbers, or arrays of draws."""
    model, patterns = study.model, _Patterns(study)
    expected = over_draws(
        functools.partial(_expected_infections, patterns), values, max(patterns.shape)
    )
    other = "background sources" if "background" in model.types else "background"
    names = [*model.types, other] if model.background else model.types
    shares = expected / (expected.sum(axis=0) + 1e-300)
    return {label("infection_share", (name,)): s for name, s in zip(names, shares, strict=True)}


class _Patterns:
    """Intervals with the same predictors are a pattern. Subjects who are alike are a set."""

    def __init__(self, study: Study) -> None:
        self.study, first = study, study.first_interval[:-1]
        numbers = np.hstack([getattr(study, name) for name in _NUMBERS])
        columns = [study.stratum, study.arm, study.group, study.site, *map(_binned, numbers.T)]
        for low, high in zip(study.markers[..., LOW].T, study.markers[..., HIGH].T, strict=True):
            columns += [_binned(np.nan_to_num(low, neginf=0)), np.isinf(low), np.isinf(high)]
        row, self.pattern = distinct_rows(np.column_stack(columns))
        means = {
            name: pd.DataFrame(getattr(study, name)).groupby(self.pattern).mean().to_numpy(float)
            for name in _NUMBERS
        }
        self.rows = dataclasses.replace(study.taken(row), counted=np.ones(len(row)), **means)
        self.set, example = np.zeros(len(first), dtype=np.int64), np.zeros(1, dtype=np.int64)
        if people.differ(study.model):
            scale, base = study.counted * study.days / study.report_days, len(study.by_type)
            totals = [np.bincount(study.subject, own.contacts * scale) for own in study.by_type]
            steps = [np.log1p(each) // np.log(base) for each in totals]
            traits = [study.arm, study.stratum, *map(_binned, study.prevalence.T)]
            alike = np.column_stack([*steps, *(each[first] for each in traits)])
            example, self.set = distinct_rows(alike)
        self.size, self.example = np.bincount(self.set), example
        self.shape = len(row), len(self.size)

    def hazard(self, per_unit: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Of a subject, as draws by sets. `per_unit` is by patterns, and `units` by intervals."""
        own, units = self.set[self.study.subject], units * self.study.counted
        totals = sparse.csr_array((units / self.size[own], (self.pattern, own)), self.shape)
        return (per_unit + np.zeros(self.shape[0])) @ totals


def _binned(column: np.ndarray) -> np.ndarray:
    if len(pd.unique(column)) <= _MOST_VALUES:
        return column
    return np.sign(column) + 3 * np.floor(_MOST_VALUES * (column - column.min()) / np.ptp(column))


def _expected_infections(patterns: _Patterns, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Sources by draws."""
    study, model = patterns.study, patterns.study.model
    hazards = _hazards(patterns, draws)
    if not people.differ(model):
        return hazards.sum(axis=(0, 3))
    # In each class of people: the chance of escaping, and of being infected by each source.
    protected = [
        draws.get(label("protected", i), 0) for i in indices("stratum arm", model, study.levels)
    ]
    applies = people.protection(study)[patterns.example]
    at_risk = 1 - sum(share * (applies == k) for k, share in enumerate(protected, 1))
    at_risk = at_risk * (1 - draws.get("immune", 0))
    escape, caught = 1 - at_risk, np.zeros(hazards.shape[1:])
    for chance, own in _partners(patterns, draws, hazards):
        total = log_escape = -own.sum(axis=0)
        if model.frailty:
            variance = people.spread(model, draws)
            log_escape = -np.log1p(-variance * total) / variance
        escape = escape + at_risk * chance * np.exp(log_escape)
        caught += at_risk * chance * np.expm1(log_escape) * own / (total - 1e-300)
    among_survivors = -np.log(np.maximum(escape, 1e-300))
    return (caught / (caught.sum(axis=0) + 1e-300) * among_survivors) @ patterns.size


def _partners(
    patterns: _Patterns, draws: Mapping[str, np.ndarray], hazards: np.ndarray
) -> Iterator[tuple[Any, np.ndarray]]:
    """The chance of each status of a steady partner, and the sources' hazards with it."""
    study = patterns.study
    if not study.model.partner:
        yield 1, hazards.sum(axis=0)
        return
    of_types = [is_steady(study, each) for each in study.levels.types]
    steady = np.reshape([*of_types, False] if study.model.background else of_types, (-1, 1, 1))
    known = study.prevalence[study.first_interval[:-1]]
    prevalence = [
        np.bincount(patterns.set, own) / patterns.size * draws.get(label("prevalence", strain), 1)
        for own, strain in zip(known.T, all_strains(study.model), strict=True)
    ]
    for status in itertools.product((0, 1), repeat=len(prevalence)):
        chance, found = np.ones(1), np.zeros(1)
        for infectious, p, own in zip(status, prevalence, hazards, strict=True):
            chance = chance * (p if infectious else 1 - p)
            found = found + own * np.where(steady, infectious / np.maximum(p, 1e-300), 1)
        yield chance, found


def _hazards(patterns: _Patterns, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Over a whole follow-up: strains by sources by draws by sets."""
    study, rows = patterns.study, patterns.rows
    model, levels = study.model, study.levels

    def mean(family: marginals.Marginal, of_type: Index) -> np.ndarray:
        means = [family.mean(*behaviour.shapes(family, draws, of_type + g)) for g in levels.groups]
        return np.hstack(means)[:, rows.group]

    found = []
    for contact_type, reports in zip(levels.types, study.by_type, strict=True):
        # What a report leaves out, the model's mean fills in.
        absent = ranges.count_is_missing(reports.bounds)
        unsplit = reports.inexact & ranges.subset_is_missing(reports.bounds)
        scale = study.days / study.report_days * ~absent
        bias: Any = 1
        if model.validation:
            arms = [contact_type + (arm if model.bias_by_arm else ()) for arm in levels.all_arms]
            bias = np.hstack([draws[label("report_factor", each)] for each in arms])[:, rows.arm]
        by_strains = []
        for outside, inside, _ in by_strain(rows, draws, contact_type):
            total = patterns.hazard(
                outside / bias, scale * (reports.contacts - reports.subset) * ~unsplit
            )
            total += patterns.hazard(inside / bias, scale * reports.subset * ~unsplit)
            if (absent | unsplit).any():
                has_subset = contact_type in levels.with_subset
                share = mean(marginals.SHARE, contact_type) if has_subset else 0
                rate = mean(marginals.RATES[model.rate], contact_type) * rows.rate_scale(draws)
                each = outside + share * (inside - outside)
                total += patterns.hazard(each / bias, scale * reports.contacts * unsplit)
                total += patterns.hazard(each * rate, study.days * absent)
            by_strains.append(total)
        found.append(by_strains)
    if model.background:
        risks = by_strain(rows, draws, levels.types[0])
        found.append([patterns.hazard(each.background, study.days) for each in risks])
    return np.swapaxes(found, 0, 1)
