"""The paper's two trials: their designs (Table 1) and estimates (Tables 2 to 5)."""

import math
from dataclasses import dataclass

from vestan.model.spec.model import Model
from vestan.model.spec.parameters import Parameter, label


@dataclass(frozen=True)
class Cohort:
    subjects: int
    vaccinated: float  # the share of subjects
    # The paper gives neither of these. Dropout is set to give VAX003 its 13,797 intervals, and
    # VAX004 about its 368 infections.
    dropout: float  # per interval
    incarcerated: float = 0.0
    intervals: int = 6
    days: float = 182.0  # the mean length of an interval
    arms: tuple[str, ...] = ()  # the vaccines, if there are several; they share `vaccinated`
    # These act only in a model that has a group term, mi() or doses.
    sites: int = 10
    subcohort: float = 0.2  # the share of the uninfected in whom markers are measured
    limit: float | None = None  # of their assay, in the column's own unit
    doses: tuple[float, ...] = (1.0, 10.0, 100.0)  # each is a group's, within each arm
    escalate: int = 0  # or else all animals have each dose in turn, for this many challenges

    def limits_of(self, marker: str) -> tuple[float, float]:
        """The range of this column's assay."""
        return -math.inf if self.limit is None else self.limit, math.inf

    def sites_in(self, column: str) -> int:
        return self.sites

    def estimate(self, parameter: Parameter) -> float | None:
        """Any that takes the place of the paper's."""
        return None


_VAX003 = Cohort(2527, 1267 / 2527, dropout=0.025, incarcerated=0.1)
COHORTS = {
    "vax004": Cohort(5403, 3598 / 5403, dropout=0.035),
    "vax003": _VAX003,
    "vax003_subtype": _VAX003,
    "challenge": Cohort(40, 0.5, dropout=0, intervals=10, days=7, sites=4),  # not the paper's
}
PREVALENCE: dict[str, float | dict[str, float]] = {
    "vax004": 0.06,
    "vax003": 0.3,
    "vax003_subtype": {"E": 0.225, "B": 0.075},
    "challenge": 1.0,
}

_VAX003_POSTERIOR = {
    "p0": (0.026, 0.021, 0.031),
    "ve": (-0.08, -0.43, 0.2),
    "p0[E]": (0.028, 0.022, 0.034),
    "ve[E]": (-0.12, -0.52, 0.17),
    "p0[B]": (0.019, 0.012, 0.029),
    "ve[B]": (0.18, -0.57, 0.6),
    "p0_ratio": (1.45, 0.91, 2.39),
    "p0[low]": (0.033, 0.024, 0.045),
    "ve[low]": (0.06, -0.49, 0.41),
    "p0[E,low]": (0.034, 0.022, 0.048),
    "ve[E,low]": (0.04, -0.66, 0.42),
    "p0[B,low]": (0.032, 0.015, 0.058),
    "ve[B,low]": (0.18, -1.33, 0.67),
    "p0_ratio[low]": (1.06, 0.51, 2.54),
    "p0[high]": (0.023, 0.017, 0.029),
    "ve[high]": (-0.1, -0.6, 0.23),
    "p0[E,high]": (0.025, 0.019, 0.032),
    "ve[E,high]": (-0.21, -0.77, 0.19),
    "p0[B,high]": (0.015, 0.008, 0.026),
    "ve[B,high]": (0.34, -0.63, 0.77),
    "p0_ratio[high]": (1.68, 0.92, 3.31),
    "or_incarceration": (0.47, 0.3, 0.72),
    "rho": (0.5, 0.48, 0.52),
    "gamma": (0.47, 0.44, 0.51),
    "rate_shape[0]": (0.2, 0.19, 0.21),
    "rate_scale[0]": (1.25, 1.18, 1.32),
    "alpha[0]": (0.23, 0.22, 0.25),
    "beta[0]": (5.28, 4.85, 5.75),
    "rate_shape[1]": (0.24, 0.21, 0.27),
    "rate_scale[1]": (1.87, 1.6, 2.24),
    "alpha[1]": (0.23, 0.2, 0.26),
    "beta[1]": (1.36, 1.12, 1.66),
}
# Tables 2 and 4: each baseline risk level's share of the intervals, and the estimates there.
_VAX003_LEVELS = {"low": 6622 / 13797, "high": 7175 / 13797}
RISK_LEVELS = {
    "vax004": {"low": 3605 / 8772, "medium": 4546 / 8772, "high": 621 / 8772},
    "vax003": _VAX003_LEVELS,
    "vax003_subtype": _VAX003_LEVELS,
    "challenge": {"low": 0.5, "high": 0.5},
}
# Median, 2.5% and 97.5%, for each preset, with and without risk levels.
POSTERIORS = {
    "vax004": {
        "p0": (0.0056, 0.0044, 0.0071),
        "ve": (0.069, -0.15, 0.26),
        "p0[low]": (0.002, 0.001, 0.0036),
        "ve[low]": (-0.23, -1.48, 0.35),
        "p0[medium]": (0.0054, 0.0041, 0.0071),
        "ve[medium]": (0.02, -0.28, 0.25),
        "p0[high]": (0.02, 0.013, 0.03),
        "ve[high]": (0.56, 0.22, 0.75),
        "or_condom": (1.44, 1.06, 1.94),
        "phi": (1.66, 1.61, 1.71),
        "mu": (-2.54, -2.58, -2.5),
        "sigma2": (1.95, 1.87, 2.04),
        "rho": (0.92, 0.91, 0.92),
        "alpha": (0.3, 0.29, 0.31),
        "beta": (0.29, 0.28, 0.3),
        "gamma": (0.65, 0.64, 0.67),
    },
    "vax003": _VAX003_POSTERIOR,
    "vax003_subtype": _VAX003_POSTERIOR,
}
_TYPICAL = {"challenge": {"p0": 0.25, "ve": 0.5}}
# The Cox estimates that Tables 2 and 4 quote, from Gurwith et al. (2005) and Pitisuttithum et
# al. (2006).
_VAX003_COX = {"ve": (0.001, -0.31, 0.24), "ve[E]": (-0.014, -0.38, 0.25)}
COX = {
    "vax004": {
        "ve": (0.06, -0.17, 0.24),
        "ve[low]": (-0.48, -1.93, 0.26),
        "ve[medium]": (0.03, -0.25, 0.25),
        "ve[high]": (0.43, 0.04, 0.66),
    },
    "vax003": _VAX003_COX,
    "vax003_subtype": _VAX003_COX,
}
# Table 1, with the subtypes' percentages left out: they are misprinted there.
TRIALS = {
    "VAX004": {
        "Subjects": "5,403",
        "Infected / randomised, control": "127 / 1,805",
        "Infected / randomised, vaccine": "241 / 3,598",
    },
    "VAX003": {
        "Subjects": "2,527",
        "Intervals": "13,797",
        "Infected / randomised, control": "105 / 1,260",
        "Infected / randomised, vaccine": "106 / 1,267",
        "Subtype E": "164",
        "Subtype B": "33",
        "Untypeable": "14",
    },
}
BETA_PRIOR = "beta(mean=0.0073, sd=0.001)"  # of p0, in the sensitivity analysis of section 4.1


def default_value(model: Model, parameter: Parameter) -> float:
    """The published estimate, or a value for an option that the paper did not tabulate.

    The other rate distribution keeps the published mean and variance, and phi is VAX004's.
    A covariate has no effect, and arms, periods and behaviour groups do not differ.
    """
    values = {name: each[0] for name, each in POSTERIORS.get(model.preset, {}).items()}
    values |= _TYPICAL.get(model.preset, {})
    for index in [("0",), ("1",)] if model.traits.grouping else [()]:
        mu, sigma2, shape, scale = (
            label(kind, index) for kind in ("mu", "sigma2", "rate_shape", "rate_scale")
        )
        if mu in values:
            values[shape] = 1 / math.expm1(values[sigma2])
            values[scale] = math.exp(values[mu] + values[sigma2] / 2) / values[shape]
        elif shape in values:
            values[sigma2] = math.log1p(1 / values[shape])
            values[mu] = math.log(values[shape] * values[scale]) - values[sigma2] / 2
    if parameter.kind == "prevalence":
        return parameter.prior.first / (parameter.prior.first + parameter.prior.second)
    own = tuple(part for part in parameter.index if part not in model.types)
    names = (label(parameter.kind, own[:k]) for k in (2, 1, 0))
    return next((values[name] for name in names if name in values), parameter.row.simulated)
