"""How far the estimates lean on the priors, by power-scaling (Kallioinen et al. 2024)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from vestan.estimands import efficacy
from vestan.model.spec.kinds import EFFICACY, TRANSMISSION
from vestan.model.spec.parameters import Parameter, label
from vestan.model.spec.priors import distribution_of
from vestan.model.study import Study
from vestan.results import arviz_support
from vestan.results.record import Record

THRESHOLD = 0.05  # the authors'
POWERS = {"weaker": 0.8, "stronger": 1.25}  # near enough to one for importance sampling


def power_scaled(record: Record) -> pd.DataFrame:
    """For each parameter of transmission: its median under each power, and its sensitivity."""
    record.require_own_model("The priors")
    parameters, draws = record.study.parameters, record.sample.draws
    shown = [p for p in parameters if p.row.section == TRANSMISSION] or parameters
    shown = shown + [p for p in parameters if p.variable == "site_sd"]
    scaled = {name: EFFICACY.sampled(draws[name]) for name in efficacy.leading(record)}
    scaled |= {p.name: p.sampled(draws[p.name]) for p in shown if p.kind != "prevalence"}
    log_density = log_prior(record.study, draws)
    table = pd.DataFrame({"parameter": list(scaled)})
    for column, power in {"as_fitted": 1, **POWERS}.items():
        weights = special.softmax((power - 1) * log_density.ravel())
        table[column] = [_median(draws[name].ravel(), weights) for name in scaled]
    flat = np.ptp(log_density) == 0
    table["sensitivity"] = 0.0 if flat else arviz_support.prior_sensitivity(scaled, log_density)
    return table


def log_prior(study: Study, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Up to a constant, on the scales on which the priors are stated.

    The distribution of the sites' effects is a part of the model, and only its spread has a prior.
    """
    coordinates = np.moveaxis(study.basis.coordinates(study.basis.point(draws)), -1, 0)
    total = np.zeros(coordinates.shape[1:])
    for parameter, own in zip(study.parameters, coordinates, strict=True):
        if parameter.prior.family == "jeffreys":
            total += _jeffreys(parameter, draws)
        elif parameter.prior.family != "flat" and parameter.variable != "site_effect":
            total += distribution_of(parameter.prior).logpdf(own)
    return total


def _jeffreys(parameter: Parameter, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Equation 9."""
    x, kind = draws[parameter.name], parameter.kind
    if kind in ("alpha", "beta"):  # each takes half of their joint prior
        a, b = (draws[label(shape, parameter.index)] for shape in ("alpha", "beta"))
        of_a, of_b, of_sum = special.polygamma(1, [a, b, a + b])
        return np.log(of_a * of_b - of_sum * (of_a + of_b)) / 4
    if kind in ("phi", "phi_second"):
        return np.log(special.polygamma(1, x) - 1 / x) / 2
    if kind == "rate_shape":
        return np.log(x * special.polygamma(1, x) - 1) / 2
    return -np.log(x)


def _median(draws: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(draws)
    return float(np.interp(0.5, np.cumsum(weights[order]) - weights[order] / 2, draws[order]))
