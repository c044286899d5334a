"""Prior distributions: the paper's choice for each parameter, and a user's own."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vestan.errors import InputError


@dataclass(frozen=True)
class Prior:
    """A density, cut off at `low` and `high`. Effects have theirs on the log odds ratio."""

    family: str
    first: float = 0.0
    second: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high)

    def __str__(self) -> str:
        if self.family == "flat":
            return f"Uniform({self.low:g}, {self.high:g})" if self.bounded else "flat"
        name = self.family.capitalize()
        if self.family == "normal":
            name = f"Normal({self.first:g}, sd {self.second:g})"
        elif self.family != "jeffreys":
            name = f"{name}({self.first:g}, {self.second:g})"
        return f"{name} on [{self.low:g}, {self.high:g}]" if self.bounded else name


EFFECT = Prior("normal", 0, 2)
UNIT = Prior("flat", low=0, high=1)
_SHAPE = Prior("jeffreys", low=0.005, high=1000)

# Equation 9. The likelihood stays positive as phi, alpha or beta grows without limit or sigma2
# shrinks to zero, and there the Jeffreys priors have infinite mass. Hence the bounds.
PAPER = {
    "phi": Prior("jeffreys", low=0.01, high=1000),
    "mu": Prior("flat"),
    "sigma2": Prior("jeffreys", low=0.001, high=100),
    "rate_shape": _SHAPE,
    "rate_scale": Prior("jeffreys", low=0),
    "rho": UNIT,
    "alpha": _SHAPE,
    "beta": _SHAPE,
    "gamma": UNIT,
}

_UNIT_KINDS = ("p0", "rho", "gamma", "untyped")
_FORMS = {
    "normal": "normal(mean, sd)",
    "lognormal": "lognormal(meanlog, sdlog)",
    "gamma": "gamma(shape, rate)",
    "beta": "beta(a, b), beta(mean=M, sd=S)",
    "uniform": "uniform(low, high)",
}
_TEXT = re.compile(r"(\w+)\((mean=)?([^,=]+),(sd=)?([^,=]+)\)")


def distribution_of(prior: Prior) -> Any:
    """SciPy's, before the cut at the bounds. The prior must be proper."""
    from scipy import stats

    first, second = prior.first, prior.second
    return {
        "flat": lambda: stats.uniform(prior.low, prior.high - prior.low),
        "normal": lambda: stats.norm(first, second),
        "lognormal": lambda: stats.lognorm(second, scale=math.exp(first)),
        "gamma": lambda: stats.gamma(first, scale=1 / second),
        "beta": lambda: stats.beta(first, second),
    }[prior.family]()


def overridden(
    usual: Mapping[str, Prior], given: Mapping[str, str], *, p0_is_bounded: bool
) -> dict[str, Prior]:
    """A user's prior keeps the usual bounds. p0's holds only if the user set that too."""
    if unknown := [kind for kind in given if kind not in usual]:
        raise InputError(
            f"No prior can be set on {unknown[0]!r}. The model has: {', '.join(usual)}."
        )
    if ("alpha" in given) != ("beta" in given):
        raise InputError("alpha and beta have one joint prior, so set both or neither.")
    limits = {**usual} if p0_is_bounded else {**usual, "p0": UNIT}
    return {**usual, **{kind: _parse(kind, text, limits[kind]) for kind, text in given.items()}}


def _parse(kind: str, text: str, limits: Prior) -> Prior:
    families = ["beta", "uniform"] if kind in _UNIT_KINDS else ["normal"]
    if kind not in _UNIT_KINDS and math.isfinite(limits.low):
        families = ["lognormal", "gamma", "uniform"][: 2 + limits.bounded]
    found = _TEXT.fullmatch("".join(str(text).lower().split()))
    try:
        family, first, second = (
            (found[1], float(found[3]), float(found[5])) if found else ("", 0, 0)
        )
    except ValueError:
        family, first, second = "", 0, 0
    by_moments = bool(found and (found[2] or found[4]))
    valid = family in families and math.isfinite(first + second) and second > 0
    if valid and family == "beta" and by_moments:
        size = first * (1 - first) / second**2 - 1
        valid, first, second = 0 < first < 1, first * size, (1 - first) * size
    valid &= not by_moments or family in ("beta", "normal")
    if valid and family == "uniform":
        if 0 <= first < second <= (1 if kind in _UNIT_KINDS else 1e6):
            return Prior("flat", low=first, high=second)
    elif valid and (first > 0 or family in ("normal", "lognormal")):
        return Prior(family, first, second, limits.low, limits.high)
    forms = ", ".join(_FORMS[each] for each in families)
    raise InputError(f"The prior of {kind} is {text!r}, which is not a valid one of: {forms}.")
