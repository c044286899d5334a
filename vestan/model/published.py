"""The paper's two trials: their designs (Table 1) and estimates (Tables 2 to 5)."""

import math
from dataclasses import dataclass

from vestan.model.model import Model
from vestan.model.parameters import all_groups, label


@dataclass(frozen=True)
class Cohort:
    subjects: int
    vaccinated: float  # the share of subjects
    # The paper gives neither of these. Dropout is set to give VAX003 its 13,797 intervals, and
    # VAX004 about its 368 infections.
    dropout: float  # per interval
    incarcerated: float = 0.0
    intervals: int = 6


_VAX003 = Cohort(2527, 1267 / 2527, dropout=0.025, incarcerated=0.1)
COHORTS = {
    "vax004": Cohort(5403, 3598 / 5403, dropout=0.035),
    "vax003": _VAX003,
    "vax003_subtype": _VAX003,
}
PREVALENCE: dict[str, float | dict[str, float]] = {
    "vax004": 0.06,
    "vax003": 0.3,
    "vax003_subtype": {"E": 0.225, "B": 0.075},
}

_INJECTING = {
    "or_incarceration": 0.47,
    "rho": 0.5,
    "gamma": 0.47,
    "rate_shape[0]": 0.2,
    "rate_scale[0]": 1.25,
    "alpha[0]": 0.23,
    "beta[0]": 5.28,
    "rate_shape[1]": 0.24,
    "rate_scale[1]": 1.87,
    "alpha[1]": 0.23,
    "beta[1]": 1.36,
}
ESTIMATES = {
    "vax004": {
        "p0": 0.0056,
        "ve": 0.069,
        "or_condom": 1.44,
        "phi": 1.66,
        "mu": -2.54,
        "sigma2": 1.95,
        "rho": 0.92,
        "alpha": 0.3,
        "beta": 0.29,
        "gamma": 0.65,
    },
    "vax003": {"p0": 0.026, "ve": -0.08, **_INJECTING},
    "vax003_subtype": {"p0[E]": 0.028, "p0[B]": 0.019, "ve[E]": -0.12, "ve[B]": 0.18, **_INJECTING},
}


def default_values(model: Model) -> dict[str, float]:
    """The published estimates, with values for the options that the paper did not tabulate.

    The other rate distribution keeps the published mean and variance, and phi is VAX004's.
    """
    values = {"phi": ESTIMATES["vax004"]["phi"], **ESTIMATES[model.preset]}
    for index in all_groups(model):
        mu, sigma2, shape, scale = (
            label(kind, index) for kind in ("mu", "sigma2", "rate_shape", "rate_scale")
        )
        if mu in values:
            values[shape] = 1 / math.expm1(values[sigma2])
            values[scale] = math.exp(values[mu] + values[sigma2] / 2) / values[shape]
        else:
            values[sigma2] = math.log1p(1 / values[shape])
            values[mu] = math.log(values[shape] * values[scale]) - values[sigma2] / 2
    return values
