"""Group terms as the program samples them: see stan/lib/sites.stan, which this mirrors."""

import functools
from typing import Any

import numpy as np

from vestan.model.regression.basis import Run
from vestan.model.study import Study

_PRIOR_COUNT = 4  # infections that stand for the prior in a site's guide, as with an sd of a half


@functools.lru_cache(maxsize=2)
def guides_of(study: Study) -> list[np.ndarray]:
    """For each run: a rough precision of each effect, and that times its estimate, as two columns.

    They take a site's infections in an arm to be Poisson, in proportion to its reported exposure.
    """
    vaccinated, found = (study.arm > 0).astype(int), []
    exposure = (study.exposure + 0.1 * study.exposure.mean()) * study.prevalence.sum(axis=1)
    for position, sites in zip(study.site.T, study.regression.sites, strict=True):
        observed, expected = (
            np.bincount(2 * position + vaccinated, each, 2 * len(sites.levels)).reshape(-1, 2)
            for each in (study.infected(), exposure * study.counted)
        )
        expected = expected * observed.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
        ratio = (observed.sum(axis=1) + _PRIOR_COUNT) / (expected.sum(axis=1) + _PRIOR_COUNT)
        fitted = expected * ratio[:, None]
        pull = observed - fitted + fitted * np.log(ratio)[:, None]
        found.append(np.column_stack([fitted.sum(axis=1), pull.sum(axis=1)]))
        if sites.by_arm:
            found.append(
                np.column_stack([fitted.sum(axis=1) / 4, (observed - fitted) @ [-0.5, 0.5]])
            )
    return found


def standardised(study: Study, coordinates: np.ndarray) -> np.ndarray:
    """With what is sampled in place of each site's normal score."""
    found = coordinates.copy()
    for k, run in enumerate(study.basis.runs):
        width, mean, common, widening = _posterior(study, k, run, coordinates)
        own = coordinates[..., run.effects] / width - mean
        found[..., run.effects] = own + (1 / widening - 1) * _along(common, own)
    return found


def scored(study: Study, sampled: np.ndarray) -> np.ndarray:
    """The inverse of `standardised`."""
    found = sampled.copy()
    for k, run in enumerate(study.basis.runs):
        width, mean, common, widening = _posterior(study, k, run, found)
        own = sampled[..., run.effects]
        found[..., run.effects] = width * (own + (widening - 1) * _along(common, own) + mean)
    return found


def _posterior(study: Study, k: int, run: Run, coordinates: np.ndarray) -> tuple[Any, ...]:
    """Of the scores: their widths, their means in those, and a direction that is so much wider."""
    (expected, scale), (precision, pull) = run.given_earlier(coordinates), guides_of(study)[k].T
    width, pull = (1 + scale**2 * precision) ** -0.5, pull - precision * expected
    if not (study.basis.is_centred(k) and precision.any()):
        return width, scale * width * pull, 0 * width, 1
    common = width * precision / np.linalg.norm(width * precision, axis=-1, keepdims=True)
    pull = scale * width * (pull - precision * pull.sum(axis=-1, keepdims=True) / precision.sum())
    widening = np.sqrt(precision.sum() / (width**2 @ precision))[..., None]
    return width, pull + (widening**2 - 1) * _along(common, pull), common, widening


def _along(direction: np.ndarray, values: np.ndarray) -> np.ndarray:
    return direction * (direction * values).sum(axis=-1, keepdims=True)


def sites_data(study: Study) -> dict[str, Any]:
    basis = study.basis
    effects = [at for run in basis.runs for at in run.effects]
    is_slope = np.array([bool(run.cor) for run in basis.runs], dtype=int)
    return {
        "first_site": 1 + np.cumsum([0, *(len(run.effects) for run in basis.runs)]),
        "site_cor_index": np.cumsum(is_slope) * is_slope,
        "site_centred": [int(basis.is_centred(k)) for k in range(len(basis.runs))],
        "site_guide": np.vstack([np.empty((0, 2)), *guides_of(study)]),
        "site_shares": basis.site_shares[:, effects],
    }


def risk_sites(study: Study, interval: np.ndarray) -> list[np.ndarray]:
    """For each run, which of all the effects applies to each of these intervals."""
    runs, found, start = study.basis.runs, [], 1
    for run in runs:
        found.append(start + study.site[interval, study.regression.sites.index(run.sites)])
        start += len(run.effects)
    return found
