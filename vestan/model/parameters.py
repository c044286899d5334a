"""The parameters of a model by name."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vestan.errors import InputError
from vestan.model.checks import is_number
from vestan.model.kinds import DERIVED, KINDS, Kind, priors_of, row_name
from vestan.model.model import Model
from vestan.model.options import prevalences
from vestan.model.predictors import Index, Levels, all_strains, periods
from vestan.model.priors import Prior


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
    """One sampled number. An effect is sampled as theta, and reported as `ve` or an odds ratio."""

    kind: str
    index: Index
    prior: Prior
    unit: float = 1.0  # a change of ordinary size, which is small for the effect of a large number

    @property
    def name(self) -> str:
        return label(self.kind, self.index)

    @property
    def row(self) -> Kind:
        return KINDS[str(row_name(self.kind))]

    @property
    def variable(self) -> str:
        """In the Stan programs."""
        return self.row.stan or self.kind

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


def parameters_of(model: Model, levels: Levels) -> list[Parameter]:
    """In the order in which the Stan programs declare them."""
    priors, found = priors_of(model), list[Parameter]()
    for name, row in KINDS.items():
        if not row.present(model):
            continue
        if "*" in name:
            own = levels.covariates if name == "or_*" else levels.rate_covariates
            found += [Parameter(c.kind, c.index, priors[c.kind], c.unit) for c in own]
        elif row.by == "uncertain":
            given = prevalences(model) if model.prevalence is not None else []
            known = zip(all_strains(model), given, strict=False)
            found += [Parameter(name, index, each.prior) for index, each in known if each.prior]
        else:
            found += [Parameter(name, i, priors[name]) for i in indices(row.by, model, levels)]
    # A variable holds a block for each strain and type, whatever kinds share it.
    blocks = indices("strain effect_type", model, levels)
    vaccine = [k for k, each in enumerate(found) if each.variable == "theta_vaccine"]
    if vaccine:
        own_part = slice(vaccine[0], vaccine[-1] + 1)
        found[own_part] = sorted(
            found[own_part], key=lambda p: blocks.index(p.index[: len(blocks[0])])
        )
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
        listed = "\n  ".join(problems)
        raise InputError(f"Bad parameter values:\n  {listed}\nThe model has: {', '.join(names)}.")
    return {name: float(given[name]) for name in names}


def _broken_rule(parameter: Parameter, value: Any) -> str | None:
    if not is_number(value):
        return "a number"
    return None if parameter.row.support.holds(value) else parameter.row.support.rule
