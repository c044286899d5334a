"""Prior distributions, and the paper's choice for each parameter."""

import math
from dataclasses import dataclass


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
_CORRELATION = Prior("flat", low=0, high=1)
_SHAPE = Prior("jeffreys", low=0.005, high=1000)

# Equation 9. The likelihood stays positive as phi, alpha or beta grows without limit or sigma2
# shrinks to zero, and there the Jeffreys priors have infinite mass. Hence the bounds.
PAPER = {
    "phi": Prior("jeffreys", low=0.01, high=1000),
    "mu": Prior("flat"),
    "sigma2": Prior("jeffreys", low=0.001, high=100),
    "rate_shape": _SHAPE,
    "rate_scale": Prior("jeffreys", low=0),
    "rho": _CORRELATION,
    "alpha": _SHAPE,
    "beta": _SHAPE,
    "gamma": _CORRELATION,
}
