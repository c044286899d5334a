"""The parameters of a model by name."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.errors import InputError
from vestan.model.design import Index, Levels, efficacies
from vestan.model.model import Model, prevalences, priors_of, subtypes
from vestan.model.priors import Prior

BY_GROUP = ("mu", "sigma2", "rate_shape", "rate_scale", "alpha", "beta")
DERIVED = (
    "ve_risk",
    "ve_contrast",
    "p0_ratio",
    "mean_rate",
    "mean_share",
    "rate_ratio",
    "share_ratio",
)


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
    def is_effect(self) -> bool:
        return self.kind == "ve" or self.kind.startswith("or_")

    def reported(self, sampled: Any) -> Any:
        if not self.is_effect:
            return sampled
        return -np.expm1(sampled) if self.kind == "ve" else np.exp(sampled)

    def sampled(self, reported: Any) -> Any:
        if not self.is_effect:
            return reported
        return np.log1p(-reported) if self.kind == "ve" else np.log(reported)


def all_subtypes(model: Model) -> list[Index]:
    return [(subtype,) for subtype in subtypes(model)] if subtypes(model) else [()]


def parameters_of(model: Model, levels: Levels) -> list[Parameter]:
    """In the order in which the Stan programs declare them."""
    priors = priors_of(model)
    found: list[Parameter] = []

    def add(kind: str, indices: Iterable[Index]) -> None:
        found.extend(Parameter(kind, index, priors[kind]) for index in indices if kind in priors)

    if model.outcome:
        by_subtype = all_subtypes(model)
        add("p0", [subtype + stratum for subtype in by_subtype for stratum in levels.strata])
        for subtype in by_subtype:
            for kind, index in efficacies(model, levels):
                add(kind, [subtype + index])
        add("or_condom", [()])
        found += [Parameter(kind, i, priors[kind], unit) for kind, i, unit in levels.covariates]
        if model.prevalence is not None:
            known = zip(by_subtype, prevalences(model), strict=True)
            found += [Parameter("prevalence", i, each.prior) for i, each in known if each.prior]
    for kind in ("untyped", "phi", *BY_GROUP[:4], "rho", *BY_GROUP[4:], "gamma"):
        add(kind, levels.groups if kind in BY_GROUP else [()])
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
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        return "a number"
    valid, rule = {
        "p0": (0 < float(value) < 1, "between 0 and 1"),
        "prevalence": (0 < float(value) < 1, "between 0 and 1"),
        "untyped": (0 < float(value) < 1, "between 0 and 1"),
        "ve": (float(value) < 1, "below 1"),
        "mu": (True, ""),
        "rho": (0 <= float(value) <= 1, "from 0 to 1"),
        "gamma": (0 <= float(value) <= 1, "from 0 to 1"),
    }.get(parameter.kind, (float(value) > 0, "positive"))
    return None if valid else rule
