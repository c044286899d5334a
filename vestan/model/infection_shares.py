"""Each type of contact's share of the infections, and that of the background.

It is the share of the infections that the model expects over the trial's follow-up, from the
reported contacts, scaled up to their intervals and corrected for any bias. Where people differ,
those at most risk are infected first, so each subject's hazard is that of the survivors.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vestan.model import behaviour, marginals, people
from vestan.model.parameters import indices, label
from vestan.model.predictors import DAYS_PER_YEAR, Covariate, Index, all_strains, efficacies
from vestan.model.study import Study
from vestan.model.transmission import is_steady, linked, strain_shares
from vestan.trial import ranges

_MOST_VALUES = 8  # of a covariate or of time. With more, neighbours are taken at their mean.
_MOST_CELLS = 1_000_000  # draws by patterns, at a time


def infection_shares(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` are numbers, or arrays of draws."""
    model, shape = study.model, np.shape(values[study.parameters[0].name])
    draws = {p.name: np.reshape(values[p.name], (-1, 1)) for p in study.parameters}
    patterns = _Patterns(study)
    step, count = max(_MOST_CELLS // max(patterns.shape), 1), int(np.prod(shape))
    expected = np.hstack(
        [
            _expected_infections(patterns, {name: v[k : k + step] for name, v in draws.items()})
            for k in range(0, count, step)
        ]
    )
    other = "background sources" if "background" in model.types else "background"
    names = [*model.types, *[other] * model.background]
    shares = expected / (expected.sum(axis=0) + 1e-300)
    return {
        label("infection_share", (name,)): share.reshape(shape)[()]
        for name, share in zip(names, shares, strict=False)
    }


class _Patterns:
    """Intervals with the same predictors are a pattern. Subjects who are alike are a set."""

    def __init__(self, study: Study) -> None:
        self.study, first = study, study.first_interval[:-1]
        numbers = [study.vaccine, study.covariates, study.rate_covariates, study.prevalence]
        columns = [study.stratum, study.arm, study.group, *map(_binned, np.hstack(numbers).T)]
        self.pattern, self.row = _distinct(columns)
        self.set, example = np.zeros(len(first), dtype=np.int64), np.zeros(1, dtype=np.int64)
        if people.differ(study.model):
            scale, base = study.days / study.report_days, len(study.by_type)
            totals = [np.bincount(study.subject, own.contacts * scale) for own in study.by_type]
            steps = [np.log1p(each) // np.log(base) for each in totals]
            traits = [study.arm, study.stratum, *map(_binned, study.prevalence.T)]
            self.set, example = _distinct([*steps, *(each[first] for each in traits)])
        self.size, self.example = np.bincount(self.set), example
        self.shape = len(self.row), len(self.size)

    def mean(self, columns: np.ndarray) -> np.ndarray:
        """Columns by patterns."""
        sums = [np.bincount(self.pattern, each) / np.bincount(self.pattern) for each in columns.T]
        return np.reshape(sums, (-1, len(self.row)))

    def hazard(self, per_unit: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Of a subject, as draws by sets. `per_unit` is by patterns, and `units` by intervals."""
        own = self.set[self.study.subject]
        totals = sparse.csr_array((units / self.size[own], (self.pattern, own)), self.shape)
        return (per_unit + np.zeros(self.shape[0])) @ totals


def _binned(column: np.ndarray) -> np.ndarray:
    if len(pd.unique(column)) <= _MOST_VALUES:
        return column
    return np.sign(column) + 3 * np.floor(_MOST_VALUES * (column - column.min()) / np.ptp(column))


def _distinct(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the distinct rows, and an example of each."""
    number = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, levels = pd.factorize(column)
        number = pd.factorize(number * len(levels) + codes)[0]
    return number, np.unique(number, return_index=True)[1]


def _expected_infections(patterns: _Patterns, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Sources by draws."""
    study, model = patterns.study, patterns.study.model
    hazards = np.array([_hazards(patterns, draws, each) for each in all_strains(model)])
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
    steady = np.reshape(of_types + [False] * study.model.background, (-1, 1, 1))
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


def _hazards(
    patterns: _Patterns, draws: Mapping[str, np.ndarray], strain: Index
) -> list[np.ndarray]:
    """Of one strain from each source, over a whole follow-up, as in transmission.by_strain."""
    study, row = patterns.study, patterns.row
    model, levels, s = study.model, study.levels, all_strains(study.model).index(strain)

    def effect(logs: list[np.ndarray], columns: np.ndarray) -> Any:
        return np.hstack(logs) @ patterns.mean(columns) if logs else 0

    def of_covariates(own: list[Covariate], columns: np.ndarray) -> Any:
        return effect([np.log(draws[label(c.kind, c.index)]) for c in own], columns)

    def by(names: list[str], position: np.ndarray) -> np.ndarray:
        return np.hstack([draws[name] for name in names])[:, position[row]]

    def mean(family: marginals.Marginal, of_type: Index) -> np.ndarray:
        means = [family.mean(*behaviour.shapes(family, draws, of_type + g)) for g in levels.groups]
        return np.hstack(means)[:, study.group[row]]

    found, others = [], of_covariates(levels.covariates, study.covariates)
    for contact_type, reports in zip(levels.types, study.by_type, strict=True):
        block = strain + (contact_type if model.ve_by_type else ())
        own = [(kind, draws[label(kind, block + i)]) for kind, i in efficacies(model, levels)]
        vaccine = effect([np.log1p(-v) if k == "ve" else np.log(v) for k, v in own], study.vaccine)
        p0 = by([label("p0", strain + contact_type + i) for i in levels.strata], study.stratum)
        outside, inside = (
            draws.get(label("prevalence", strain), 1) * linked(model.link, p0, vaccine + others + e)
            for e in (0, np.log(draws.get("or_condom", 1)))
        )
        outside = outside * (not model.traits.only_subset_infects)
        # What a report leaves out, the model's mean fills in.
        absent = ranges.count_is_missing(reports.bounds)
        unsplit = reports.inexact & ranges.subset_is_missing(reports.bounds)
        scale = study.prevalence[:, s] * study.days / study.report_days * ~absent
        bias: Any = 1
        if model.validation:
            arms = [contact_type + arm * model.bias_by_arm for arm in levels.all_arms]
            bias = by([label("report_factor", each) for each in arms], study.arm)
        total = patterns.hazard(
            outside / bias, scale * (reports.contacts - reports.subset) * ~unsplit
        )
        total += patterns.hazard(inside / bias, scale * reports.subset * ~unsplit)
        if (absent | unsplit).any():
            share = mean(marginals.SHARE, contact_type) if contact_type in levels.with_subset else 0
            rate = mean(marginals.RATES[model.rate], contact_type)
            rate = rate * np.exp(of_covariates(levels.rate_covariates, study.rate_covariates))
            each = outside + share * (inside - outside)
            total += patterns.hazard(each / bias, scale * reports.contacts * unsplit)
            total += patterns.hazard(each * rate, study.prevalence[:, s] * study.days * absent)
        found.append(total)
    if model.background:
        years = strain_shares(study)[:, s] * study.days / DAYS_PER_YEAR
        found.append(patterns.hazard(draws["background"] * np.exp(vaccine), years))
    return found
