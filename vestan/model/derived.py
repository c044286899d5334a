"""The quantities that follow from the parameters."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.model import behaviour, marginals, people
from vestan.model.infection_shares import infection_shares
from vestan.model.model import Model
from vestan.model.parameters import indices, kind_of, label
from vestan.model.predictors import Levels, in_order, periods
from vestan.model.study import Study
from vestan.model.transmission import linked

_FIRST = ("p0", "ve", "ve_risk", "ve_contrast", "p0_ratio")


def with_derived(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """The reported parameters and what follows from them, in the order of a summary."""
    everything = {parameter.name: values[parameter.name] for parameter in study.parameters}
    if study.model.outcome:
        everything |= of_vaccines(study.model, study.levels, values) | _of_strains(study, values)
        everything |= infection_shares(study, values) if study.model.types else {}
        for kind, reference, first_level in alphabetical_first(study):
            everything[label(kind, (reference,))] = 1 / values[label(kind, (first_level,))]
    everything |= _of_behaviour(study, values) if study.has_rates else {}
    first = ("ve_risk", *_FIRST) if study.model.traits.challenges else _FIRST
    rank = {n: first.index(k) if (k := kind_of(n)) in first else len(first) for n in everything}
    return dict(sorted(everything.items(), key=lambda item: rank[item[0]]))


def of_vaccines(model: Model, levels: Levels, values: Mapping[str, Any]) -> dict[str, Any]:
    """Each `ve`, `ve_risk` and `ve_contrast`."""
    found = {}
    cells = itertools.product(indices("strain", model, levels), levels.types, levels.strata)
    for (strain, contact_type, stratum), period in itertools.product(cells, periods(model)):
        p0 = values[label("p0", strain + contact_type + stratum)]
        cell = strain + (contact_type if model.ve_by_type else ()) + stratum
        ve = {}
        for arm in levels.arms:
            protected = values.get(label("protected", stratum + arm), 0)
            leaky = values.get(label("ve", cell + arm + period), 0)
            ratio = _first_contact(model, values, p0, np.log1p(-leaky)) / _first_contact(
                model, values, p0, 0
            )
            found[label("ve_risk", strain + contact_type + stratum + arm + period)] = (
                1 - (1 - protected) * ratio
            )
            ve[arm] = protected if model.protection == "all-or-none" else leaky
            found[label("ve", cell + arm + period)] = ve[arm]
        for first, second in itertools.combinations(levels.arms, 2):
            name = label("ve_contrast", (*cell, f"{first[0]} vs {second[0]}", *period))
            found[name] = 1 - (1 - ve[first]) / (1 - ve[second])
    return found


def _first_contact(model: Model, values: Mapping[str, Any], p0: Any, effect: Any) -> Any:
    """The risk of an infectious contact at entry, over the frailties of those susceptible."""
    if not model.frailty:
        return linked(model.link, p0, effect)
    spread = people.spread(model, values)
    if model.frailty == "beta":
        own, weights = people.frailty_grid(model, spread, p0, people.frailty_offsets(0.7))
        return (weights * linked(model.link, own, np.asarray(effect)[..., None])).sum(axis=-1)
    hazard = -np.log1p(-linked(model.link, p0, effect))
    return -np.expm1(-np.log1p(spread * hazard) / spread)


def _of_strains(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    strains, found = study.model.strains, {}
    for other, cell in itertools.product(
        strains[1:], indices("type stratum", study.model, study.levels)
    ):
        pair = (f"{strains[0]}/{other}",) if len(strains) > 2 else ()
        first, second = (values[label("p0", (strain, *cell))] for strain in (strains[0], other))
        found[label("p0_ratio", pair + cell)] = first / second
    return found


def alphabetical_first(study: Study) -> list[tuple[str, str, str]]:
    """The kind, reference level and first level by alphabet of each factor where the two differ."""
    found = []
    for kind, members in itertools.groupby(study.levels.covariates, lambda each: each.kind):
        levels = [
            level for each in members if each.index for level in (each.reference, *each.index)
        ]
        if levels and (first := in_order(levels)[0]) != levels[0]:
            found.append((kind, levels[0], first))
    return found


def _of_behaviour(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    model, levels, found, ratios = study.model, study.levels, dict[str, Any](), {}
    for what, family, by in (
        ("rate", marginals.RATES[model.rate], "type group"),
        ("share", marginals.SHARE, "subset_type group"),
    ):
        means = {
            i: family.mean(*behaviour.shapes(family, values, i)) for i in indices(by, model, levels)
        }
        found |= {label(f"mean_{what}", index): mean for index, mean in means.items()}
        for index in means if model.behaviour_by else ():
            # Against the first level, among those that are alike in all else.
            reference = next(each for each in means if each[:-1] == index[:-1])
            if index != reference:
                ratios[label(f"{what}_ratio", index)] = means[index] / means[reference]
    return found | ratios
