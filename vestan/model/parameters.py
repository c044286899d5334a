"""The parameters of a model by name, and the quantities derived from them."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from vestan.errors import InputError
from vestan.model.model import Model, needle_sharing, priors_of, subtypes
from vestan.model.priors import Prior

BY_GROUP = ("mu", "sigma2", "rate_shape", "rate_scale", "alpha", "beta")
DERIVED = ("ve_risk", "p0_ratio", "mean_rate", "mean_share")

Index = tuple[str, ...]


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


def all_groups(model: Model) -> list[Index]:
    return [("0",), ("1",)] if needle_sharing(model) else [()]


def all_subtypes(model: Model) -> list[Index]:
    return [(subtype,) for subtype in subtypes(model)] if subtypes(model) else [()]


def parameters_of(model: Model, groups: Sequence[Index]) -> list[Parameter]:
    by_subtype = all_subtypes(model)
    indices = {"p0": by_subtype, "ve": by_subtype, **dict.fromkeys(BY_GROUP, groups)}
    return [
        Parameter(kind, index, prior)
        for kind, prior in priors_of(model).items()
        for index in indices.get(kind, [()])
    ]


def with_derived(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """The reported parameters and what follows from them, in the order of a summary."""
    efficacy, behaviour = {}, {}
    for parameter in parameters:
        index = parameter.index
        own = {kind_of(p.name): values[p.name] for p in parameters if p.index == index}
        if parameter.kind == "ve":
            vaccinated = special.expit(special.logit(own["p0"]) + np.log1p(-own["ve"]))
            efficacy[label("ve_risk", index)] = 1 - vaccinated / own["p0"]
        elif parameter.kind == "p0" and index[:1] == ("E",):
            other = values[label("p0", ("B", *index[1:]))]
            behaviour[label("p0_ratio", index[1:])] = own["p0"] / other
        elif parameter.kind == "mu":
            behaviour[label("mean_rate", index)] = np.exp(own["mu"] + own["sigma2"] / 2)
        elif parameter.kind == "rate_shape":
            behaviour[label("mean_rate", index)] = own["rate_shape"] * own["rate_scale"]
        elif parameter.kind == "alpha":
            behaviour[label("mean_share", index)] = own["alpha"] / (own["alpha"] + own["beta"])
    everything = {**{p.name: values[p.name] for p in parameters}, **efficacy, **behaviour}
    first = ["p0", "ve", "ve_risk", "p0_ratio"]
    rank = {name: first.index(k) if (k := kind_of(name)) in first else 4 for name in everything}
    return dict(sorted(everything.items(), key=lambda item: rank[item[0]]))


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
        "ve": (float(value) < 1, "below 1"),
        "mu": (True, ""),
        "rho": (0 <= float(value) <= 1, "from 0 to 1"),
        "gamma": (0 <= float(value) <= 1, "from 0 to 1"),
    }.get(parameter.kind, (float(value) > 0, "positive"))
    return None if valid else rule
