"""The quantities that follow from the parameters."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.estimands import doses
from vestan.estimands.first_contact import of_vaccines
from vestan.estimands.infection_shares import infection_shares
from vestan.estimands.standardising import over_draws
from vestan.model.components import behaviour, marginals
from vestan.model.regression.predictors import distinct_rows
from vestan.model.spec.parameters import indices, kind_of, label
from vestan.model.study import Study

_FIRST = ("p0", "ve", "ve_risk", "ve_contrast", "p0_ratio")
_FIRST_WITH_DOSES = ("ve", "ve_contrast", "id50", "ve_risk", "p0", "dose_hazard")


def with_derived(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """The reported parameters and what follows from them, in the order of a summary."""
    everything = values = {p.name: values[p.name] for p in study.parameters}
    if study.model.outcome:
        everything = everything | of_vaccines(study, values) | _of_strains(study, values)
    for each in study.of_kind("dose_hazard"):
        everything[label("p0", each.index)] = -np.expm1(-values[each.name])
    if doses.has_id50(study.model):
        everything = everything | doses.id50(study, values)
    if study.model.outcome and study.model.types:
        everything = everything | infection_shares(study, values)
    if study.has_rates:
        everything = everything | _of_behaviour(study, values)
    # With doses ve_risk depends on which were chosen, and the hazard ratio does not.
    first: tuple[str, ...] = _FIRST_WITH_DOSES if study.model.dose else _FIRST
    if study.regression.efficacy_varies or (study.model.traits.challenges and not study.model.dose):
        first = ("ve_risk", *first)
    rank = {n: first.index(k) if (k := kind_of(n)) in first else len(first) for n in everything}
    return dict(sorted(everything.items(), key=lambda item: rank[item[0]]))


def _of_strains(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    strains, found = study.model.strains, {}
    for other, cell in itertools.product(
        strains[1:], indices("type stratum", study.model, study.levels)
    ):
        pair = (f"{strains[0]}/{other}",) if len(strains) > 2 else ()
        first, second = (values[label("p0", (strain, *cell))] for strain in (strains[0], other))
        found[label("p0_ratio", pair + cell)] = first / second
    return found


def _mean_scale(study: Study, values: Mapping[str, Any], group: int) -> Any:
    """What the rate's terms multiply a group's rates by, on average over its subjects at entry."""
    first = study.first_interval[:-1]
    first = first[study.group[first] == group]
    if not study.rate_covariates.size:
        return 1
    example, which = distinct_rows(study.rate_covariates[first])
    rows, weights = study.taken(first[example]), np.bincount(which) / len(which)
    return over_draws(lambda draws: rows.rate_scale(draws) @ weights, values, len(weights))


def _of_behaviour(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    model, levels, found, ratios = study.model, study.levels, dict[str, Any](), {}
    for what, family, by in (
        ("rate", marginals.RATES[model.rate], "type group"),
        ("share", marginals.SHARE, "subset_type group"),
    ):
        means = {
            i: family.mean(*behaviour.shapes(family, values, i)) for i in indices(by, model, levels)
        }
        for index in means if what == "rate" else ():
            group = levels.groups.index(index[len(levels.types[0]) :])
            means[index] = means[index] * _mean_scale(study, values, group)
        found |= {label(f"mean_{what}", index): mean for index, mean in means.items()}
        for index in means if model.behaviour_by else ():
            # Against the first level, among those that are alike in all else.
            reference = next(each for each in means if each[:-1] == index[:-1])
            if index != reference:
                ratios[label(f"{what}_ratio", index)] = means[index] / means[reference]
    return found | ratios
