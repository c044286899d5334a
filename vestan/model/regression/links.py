"""The links between a chance and the scale on which effects add up."""

from typing import Any

import numpy as np
from scipy import special


def linked(link: str, p0: Any, effect: Any) -> np.ndarray:
    """Equation 1. Not a number where the log link passes one."""
    if link == "logit":
        return special.expit(special.logit(p0) + effect)
    if link == "cloglog":
        return -np.expm1(np.log1p(-p0) * np.exp(effect))
    p = p0 * np.exp(effect)
    return np.where(p < 1, p, np.nan)
