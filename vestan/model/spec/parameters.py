"""The parameters of a model by name."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.errors import InputError
from vestan.model.regression.columns import Columns
from vestan.model.regression.levels import Index, Levels, all_strains, periods
from vestan.model.regression.regression import Regression
from vestan.model.spec.checks import is_number
from vestan.model.spec.kinds import DERIVED, KINDS, Kind, priors_of, row_name, squeezed
from vestan.model.spec.model import Model
from vestan.model.spec.options import prevalences
from vestan.model.spec.priors import Prior
from vestan.trial.reading.codes import listing


def label(kind: str, index: Index) -> str:
    return f"{kind}[{','.join(index)}]" if index else kind


def bracketed(column: str) -> str:
    """CmdStan's `x.1.2` as `x[1,2]`. Other names are unchanged."""
    found = re.fullmatch(r"(.*?[^.\d]\d*)((?:\.\d+)+)", column)
    return label(found[1], tuple(found[2][1:].split("."))) if found else column


def kind_of(name: str) -> str:
    return name.partition("[")[0]


@dataclass(frozen=True)
class Parameter:
    """One sampled number. An effect is sampled as theta, and reported as `ve` or an odds ratio.

    The prior of an effect or of p0 is that of its coordinate: see basis.py.
    """

    kind: str
    index: Index
    prior: Prior
    unit: float = 1.0  # a theta of ordinary size, which is small for the effect of a large number
    centred: bool = False  # whether its coordinate is the regression's, and not the parameter alone
    of_vaccine: bool = False

    @property
    def name(self) -> str:
        return label(self.kind, self.index)

    @property
    def row(self) -> Kind:
        return KINDS[str(row_name(self.kind))]

    @property
    def variable(self) -> str:
        """In the Stan programs."""
        return "theta_vaccine" if self.of_vaccine else self.row.stan or self.kind

    @property
    def is_effect(self) -> bool:
        return self.variable.startswith("theta_")

    def reported(self, sampled: Any) -> Any:
        return self.row.support.reported(sampled)

    def sampled(self, reported: Any) -> Any:
        return self.row.support.sampled(reported)


def indices(by: str, model: Model, levels: Levels) -> list[Index]:
    """Every index of a quantity that is `by` these, with the first varying slowest."""
    one: list[Index] = [()]
    parts = {
        "strain": all_strains(model),
        "type": levels.types,
        "subset_type": levels.with_subset,
        "effect_type": levels.types if model.ve_by_type else one,
        "any_subset": one if levels.with_subset else [],
        "stratum": levels.strata,
        "arm": levels.arms,
        "bias_arm": levels.all_arms if model.bias_by_arm else one,
        "period": periods(model),
        "group": levels.groups,
    }
    return [sum(each, ()) for each in itertools.product(*(parts[name] for name in by.split()))]


def vaccine_blocks(model: Model, levels: Levels) -> list[Index]:
    """What each coefficient of the vaccine is repeated for."""
    return indices("strain effect_type", model, levels)


def parameters_of(model: Model, regression: Regression) -> list[Parameter]:
    """In the order in which the Stan programs declare them."""
    priors, levels, found = priors_of(model), regression.levels, list[Parameter]()
    for name, row in KINDS.items():
        if name == "ve":
            for block in vaccine_blocks(model, levels):
                found += _effects(model, regression.risk, True, block)
        elif name == "or_*":
            found += _effects(model, regression.risk, False)
        elif name == "rate_ratio_*":
            found += _effects(model, regression.rate, False)
        elif name == "sd_*":
            found += _of_sites(regression, priors) + _of_markers(regression)
        elif not row.present(model):
            continue
        elif name == "dose_hazard":  # its prior is of the dose that infects half, at the centre
            centre, extent = regression.doses
            prior = Prior("lognormal", centre, math.hypot(row.prior.second, extent / 2), low=0)
            found += [Parameter(name, index, prior, centred=True) for index in levels.strata]
        elif row.by == "uncertain":
            given = prevalences(model) if model.prevalence is not None else []
            known = zip(all_strains(model), given, strict=False)
            found += [Parameter(name, index, each.prior) for index, each in known if each.prior]
        else:
            centred = name == "p0" and model.centres_baseline
            own = indices(row.by, model, levels)
            found += [Parameter(name, index, priors[name], centred=centred) for index in own]
    effects = [p for p in found if p.is_effect]
    known_names = {squeezed(name) for p in effects for name in (p.kind, p.name)}
    for name in model.priors:
        is_effect = KINDS[str(row_name(kind_of(name).strip()))].stan.startswith("theta_")
        if is_effect and squeezed(name) not in known_names:
            listed = ", ".join(p.name for p in effects)
            raise InputError(f"No prior can be set on {name!r}. The effects are: {listed}.")
    return found


def _of_sites(regression: Regression, priors: Mapping[str, Prior]) -> list[Parameter]:
    effects = [(each, sites.levels) for sites in regression.sites for each in sites.effects]
    return [
        *(Parameter(f"sd_{each}", (), priors[f"sd_{each}"]) for each, _ in effects),
        *(
            Parameter(f"cor_{s.name}", (), KINDS["cor_*"].prior)
            for s in regression.sites
            if s.by_arm
        ),
        *(
            Parameter(f"r_{each}", (level,), KINDS["r_*"].prior)
            for each, levels in effects
            for level in levels
        ),
    ]


def _of_markers(regression: Regression) -> list[Parameter]:
    found = [
        Parameter(kind, index, KINDS[str(row_name(kind))].prior)
        for marker in regression.markers
        for kind, index in itertools.chain(*marker.coefficients())
    ]
    for marker in regression.markers:
        if marker.is_number:
            prior = dataclasses.replace(KINDS["mi_sd_*"].prior, first=math.log(marker.scale))
            found.append(Parameter(f"mi_sd_{marker.name}", (), prior))
    return found


def _effects(
    model: Model, columns: Columns, of_vaccine: bool, block: Index = ()
) -> list[Parameter]:
    """A term with any prior of the user's has independent ones, on its coefficients as reported."""
    priors, found = {squeezed(name): each for name, each in priors_of(model).items()}, []
    stated = {squeezed(name) for name in model.priors}
    for each, row in zip(columns.coefficients, columns.basis, strict=True):
        if each.of_vaccine != of_vaccine:
            continue
        kind, index = each.kind, block + each.index
        prior, unit = KINDS["ve"].prior, float(np.linalg.norm(row))
        for name in (squeezed(kind), squeezed(label(kind, index))):
            if name in stated:
                prior = Prior("normal", priors[name].first / unit, priors[name].second / unit)
        centred = squeezed(kind) not in map(kind_of, stated)
        found.append(Parameter(kind, index, prior, unit, centred, of_vaccine))
    return found


def checked_values(
    given: Mapping[str, Any], parameters: Sequence[Parameter], ignored: Iterable[str] = ()
) -> dict[str, float]:
    """A user's value for every parameter. Derived quantities may be present, and are not used."""
    names = [parameter.name for parameter in parameters]
    known = {*names, *ignored}
    problems = [
        f"{name} is not a parameter of this model"
        for name in given
        if name not in known and kind_of(str(name)) not in DERIVED
    ]
    for parameter in parameters:
        if parameter.name not in given:
            problems.append(f"{parameter.name} is missing")
        elif rule := _broken_rule(parameter, given[parameter.name]):
            problems.append(f"{parameter.name} is {given[parameter.name]!r}; it must be {rule}")
    if problems:
        listed = "\n  ".join(problems[:30])
        raise InputError(
            f"Bad parameter values:\n  {listed}\nThe model has: {listing(names, 100)}."
        )
    return {name: float(given[name]) for name in names}


def _broken_rule(parameter: Parameter, value: Any) -> str | None:
    if not is_number(value):
        return "a number"
    return None if parameter.row.support.holds(value) else parameter.row.support.rule
