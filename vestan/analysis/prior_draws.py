"""Draws from a fit's prior, as the parameters and derived quantities are reported."""

import math

import numpy as np
import pandas as pd

from vestan.estimands.derived import with_derived
from vestan.model.spec.priors import Prior, distribution_of
from vestan.model.study import Study

_TRIES = 10  # for each draw, as some are rejected
_LARGEST_HAZARD = 20  # beyond it, general.stan tapers the prior off with the cloglog link


def of_prior(
    study: Study, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Without the flat and the Jeffreys priors, and whatever depends on them."""
    count, batches = math.prod(shape), list[pd.DataFrame]()
    while sum(map(len, batches)) < count and len(batches) < _TRIES:
        batches.append(_admitted(study, count, rng))
    drawn = pd.concat(batches)
    return {name: np.resize(drawn[name].to_numpy(), shape) for name in drawn}


def _admitted(study: Study, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Of so many draws, those that the Stan program would not reject."""
    coordinates = np.column_stack([_drawn(p.prior, count, rng) for p in study.parameters])
    # The basis multiplies by matrices, through which a gap would spread to every parameter.
    points = study.basis.points(np.nan_to_num(coordinates))
    points[np.isnan(coordinates)] = np.nan
    with np.errstate(all="ignore"):  # a wide prior reaches risks that round to 0 and to 1
        values = {p.name: p.reported(points[:, k]) for k, p in enumerate(study.parameters)}
        drawn = pd.DataFrame(with_derived(study, values)).dropna(axis="columns", how="all")
    kept = drawn[rng.random(count) < _chance_kept(study, points)]
    return kept.dropna() if study.model.link == "log" else kept  # where a risk passes one


def _drawn(prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    if prior.family == "jeffreys" or (prior.family == "flat" and not prior.bounded):
        return np.full(count, np.nan)
    distribution = distribution_of(prior)
    low, high = distribution.cdf([prior.low, prior.high])
    return distribution.ppf(rng.uniform(low, high, count))


def _chance_kept(study: Study, points: np.ndarray) -> np.ndarray:
    """A prior at the centre can imply a p0 that the Stan program does not admit."""
    p0 = points[:, [p.kind == "p0" for p in study.parameters]]
    if study.model.link != "cloglog":
        return (p0 < 1 - 1e-15).prod(axis=1)
    excess = np.maximum(-np.log1p(-p0) - _LARGEST_HAZARD, 0)
    return np.exp(-0.125 * (excess**2).sum(axis=1))
