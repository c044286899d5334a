"""Prior distributions: what one is, and how a user writes one."""

import math
import re
from collections.abc import Sequence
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
        if self.family == "root_exponential":
            name = f"its square root is Exponential(rate {self.first:g})"
        elif self.family == "normal":
            name = f"Normal({self.first:g}, sd {self.second:g})"
            name = f"Half-{name.lower()}" if self.low == self.first == 0 else name
        elif self.family != "jeffreys":
            name = f"{name}({self.first:g}, {self.second:g})"
        return f"{name} on [{self.low:g}, {self.high:g}]" if self.bounded else name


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
        "root_exponential": lambda: stats.weibull_min(0.5, scale=first**-2),
        "beta": lambda: stats.beta(first, second),
    }[prior.family]()


def parse(name: str, text: str, families: Sequence[str], limits: Prior) -> Prior:
    """A user's prior, which keeps the bounds of `limits` unless it is uniform."""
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
        if 0 <= first < second <= (1 if "beta" in families else 1e6):
            return Prior("flat", low=first, high=second)
    elif valid and (first > 0 or family in ("normal", "lognormal")):
        return Prior(family, first, second, limits.low, limits.high)
    forms = ", ".join(_FORMS[each] for each in families)
    raise InputError(f"The prior of {name} is {text!r}, which is not a valid one of: {forms}.")
