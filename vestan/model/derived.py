"""The quantities that follow from the parameters."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.model.design import periods
from vestan.model.model import subtypes
from vestan.model.parameters import all_subtypes, kind_of, label
from vestan.model.study import Study
from vestan.model.transmission import linked

_FIRST = ("p0", "ve", "ve_risk", "ve_contrast", "p0_ratio")


def with_derived(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """The reported parameters and what follows from them, in the order of a summary."""
    everything = {parameter.name: values[parameter.name] for parameter in study.parameters}
    everything |= _of_transmission(study, values) if study.model.outcome else {}
    everything |= _of_behaviour(study, values) if study.has_rates else {}
    rank = {n: _FIRST.index(k) if (k := kind_of(n)) in _FIRST else len(_FIRST) for n in everything}
    return dict(sorted(everything.items(), key=lambda item: rank[item[0]]))


def _of_transmission(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    model, levels, found = study.model, study.levels, {}
    for subtype, stratum in itertools.product(all_subtypes(model), levels.strata):
        cell = subtype + stratum
        p0 = values[label("p0", cell)]
        for arm, period in itertools.product(levels.arms, periods(model)):
            effect = np.log1p(-values[label("ve", cell + arm + period)])
            found[label("ve_risk", cell + arm + period)] = 1 - linked(model.link, p0, effect) / p0
        for pair, period in itertools.product(
            itertools.combinations(levels.arms, 2), periods(model)
        ):
            first, second = (1 - values[label("ve", cell + arm + period)] for arm in pair)
            name = label("ve_contrast", (*cell, f"{pair[0][0]} vs {pair[1][0]}", *period))
            found[name] = 1 - first / second
    for stratum in levels.strata if subtypes(model) else []:
        e, b = (values[label("p0", (subtype, *stratum))] for subtype in subtypes(model))
        found[label("p0_ratio", stratum)] = e / b
    return found


def _of_behaviour(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    means: dict[str, dict[tuple[str, ...], Any]] = {"rate": {}, "share": {}}
    for index in study.groups:
        own = {p.kind: values[p.name] for p in study.parameters if p.index == index}
        if study.model.rate == "lognormal":
            means["rate"][index] = np.exp(own["mu"] + own["sigma2"] / 2)
        else:
            means["rate"][index] = own["rate_shape"] * own["rate_scale"]
        if study.has_shares:
            means["share"][index] = own["alpha"] / (own["alpha"] + own["beta"])
    found = {label(f"mean_{what}", i): mean for what in means for i, mean in means[what].items()}
    if study.model.behaviour_by:
        for what, by_group in means.items():
            for index, mean in by_group.items():
                # Against the first level, among those with the same incarceration history.
                reference = next(each for each in by_group if each[:-1] == index[:-1])
                if index != reference:
                    found[label(f"{what}_ratio", index)] = mean / by_group[reference]
    return found
