"""Whether a number in mi() is normal, given how it was sampled.

Who was measured may depend on the outcome, so the measured values need not be normal. But given
all else that the model sees of a subject, a value has its posterior whoever is measured. So a wave
in the value, less its mean over that posterior, is a score with a known distribution. Waves are
bounded, which powers are not: a long one shows skewness or tails, and a short one two peaks.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import integrate, interpolate, special, stats

from vestan.assumptions import catalogue
from vestan.assumptions.catalogue import Change
from vestan.assumptions.replicas import hazards, repeated
from vestan.assumptions.scores import Score, beyond, deviate
from vestan.model import timing
from vestan.model.components import behaviour, doses, people
from vestan.model.imputing import random_states
from vestan.model.regression.expressions import MARK, only_column, quoted
from vestan.model.regression.markers import HIGH, LOW, UNKNOWN, Marker
from vestan.model.study import Study
from vestan.trial.columns import side_of

_LEAST_VALUES = 10
_NODES, GRID = np.linspace(-7.2, 7.2, 25), np.linspace(-7.2, 7.2, 145)  # in standard deviations
_ROWS, _LEAST_COPIES, _MOST_COPIES = 50_000, 12, 200
_NEGLIGIBLE = 200  # below the largest log density
# Each with its frequency, and what a low score and a high one say of the marker.
_WAVES = (
    (np.sin, 1.3, "is skewed to the right", "is skewed to the left"),
    (np.cos, 1.3, "has short tails or two peaks", "has long tails"),
    (np.sin, 2.5, "is skewed or has two peaks", "is skewed or has two peaks"),
    (np.cos, 2.5, "has two peaks or a flat top", "has too sharp a peak"),
)


def scores(study: Study, values: Mapping[str, float], rng: np.random.Generator) -> Iterator[Score]:
    first = study.first_interval[:-1]
    for k, marker in enumerate(study.regression.markers):
        low, high = study.markers[first, k, LOW], study.markers[first, k, HIGH]
        measured, exact = np.flatnonzero(np.isfinite(low) | np.isfinite(high)), np.sum(low == high)
        if not marker.is_number or exact < _LEAST_VALUES:
            continue
        seen, chances = posteriors(study, values, k, measured, rng)
        # The mean was fitted. With the outcome among its columns, the effect hardly matters.
        infected = np.bincount(study.subject, study.infected())[measured]
        columns = [np.ones(len(seen)), infected, *study.given[first[measured]][:, marker.given].T]
        # The values seen, and then the grid. As a first row of no weight, they are treated alike.
        points = np.vstack([seen, np.broadcast_to(GRID[:, None], chances.shape)])
        chances = np.vstack([0 * seen, chances])
        fitted = np.stack([points**2, *(points * column for column in columns)], axis=-1)
        fitted -= np.einsum("gs,gsc->sc", chances, fitted)
        weighted = (fitted * np.sqrt(chances)[..., None]).reshape(points.size, -1)
        changes = tuple(_remedies(study, marker, first[measured]))
        for number, (wave, frequency, *findings) in enumerate(_WAVES):
            terms = wave(frequency * points)
            terms -= (chances * terms).sum(axis=0)
            if (explained := beyond(weighted, (terms * np.sqrt(chances)).ravel())) is None:
                continue
            terms -= fitted @ explained
            z = deviate(terms[0].sum(), terms[1:], chances[1:])
            # By Edgeworth's series, which overstates it. Values beyond a limit hide a skewness.
            reach = abs(np.sum(chances * terms * points**3 / 6)) * (exact / len(seen)) ** 3
            reach *= 0.8 / np.sqrt(np.sum(chances * terms**2))
            finding = f"{marker.name} {findings[z > 0]}"
            yield Score(catalogue.NORMAL, z, reach, number == 0, "", finding, changes)


def posteriors(
    study: Study,
    values: Mapping[str, float],
    k: int,
    measured: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Those subjects' k-th marker, standardised, and its chances on GRID had it not been measured.

    A value beyond a limit is drawn from its posterior there.
    """
    marker, subjects = study.regression.markers[k], study.taken(study.first_interval[measured])
    unknown = subjects.markers.copy()
    unknown[:, k] = UNKNOWN
    slots = dataclasses.replace(subjects, markers=unknown).placed(values)[0]
    mean = slots[marker.variable.text, 0] + marker.variable.origin[0]
    sd = values[f"mi_sd_{marker.name}"]
    log_density = _log_joint(study, values, k, measured, mean + sd * _NODES[:, None], rng)
    log_density = np.maximum(log_density - log_density.max(axis=0), -_NEGLIGIBLE)
    chances = special.softmax(interpolate.Akima1DInterpolator(_NODES, log_density)(GRID), axis=0)
    low, high = (subjects.markers[:, k, [LOW, HIGH]].T - mean) / sd
    seen = low.copy()
    for own in np.flatnonzero(low < high):
        below = integrate.cumulative_trapezoid(chances[:, own], initial=0)
        quantile = rng.uniform(*np.interp([low[own], high[own]], GRID, below))
        seen[own] = np.interp(quantile, below, GRID)
    return seen.clip(GRID[0], GRID[-1]), chances


def _log_joint(
    study: Study,
    values: Mapping[str, float],
    k: int,
    measured: np.ndarray,
    candidates: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Of each row of values, with the subjects' outcomes and their other markers.

    Whatever else is not known of them is averaged over copies.
    """
    model, rows = study.model, np.flatnonzero(np.isin(study.subject, measured))
    count = 1
    if study.has_rates or people.differ(model) or len(study.regression.markers) > 1:
        count = int(np.clip(_ROWS // len(rows), _LEAST_COPIES, _MOST_COPIES))
    copies = repeated(study.taken(rows, np.searchsorted(measured, study.subject[rows])), count)
    subjects, rows = copies.taken(copies.first_interval[:-1]), np.tile(rows, count)
    states, drawn = random_states(subjects, rng), people.draw(copies, values, rng)
    exposure = [(own.contacts[rows], own.subset[rows]) for own in study.by_type]
    if study.has_rates:
        exposure = [*behaviour.draw(copies, values, rng, quick=True)]
    shares = timing.escaped_share(study)[rows], timing.onset_share(study)[rows]
    infected, found = np.bincount(copies.subject, shares[1]) > 0, []
    for candidate in candidates:
        states[:, k, LOW] = states[:, k, HIGH] = np.tile(candidate, count)
        own = dataclasses.replace(copies, markers=states[copies.subject])
        if model.dose:
            hazard, variance = doses.hazards(own, values), doses.variance_of(model, values)
            hazard *= 1 if drawn.susceptible is None else drawn.susceptible[copies.subject]
        else:
            hazard, variance = hazards(own, values, exposure, drawn), people.LEAST_SPREAD
        # With --link log, a value far out gives a chance above one.
        escaped, at_onset = (np.bincount(own.subject, np.nan_to_num(hazard) * s) for s in shares)
        total = doses.log_outcome(escaped, at_onset + 1e-100 * infected, variance)
        total += dataclasses.replace(subjects, markers=states).placed(values)[1]
        found.append(special.logsumexp(total.reshape(count, -1), axis=0))
    return np.array(found)


def _remedies(study: Study, marker: Marker, rows: np.ndarray) -> Iterator[Change]:
    """Its logarithm, if that is less skewed. And two levels, which assume no distribution."""
    table, column = study.table.iloc[study.row[rows]], quoted(marker.column)
    values, texts = table[marker.column].to_numpy(float), []
    has_log = only_column(marker.variable.text) and values.min() > 0
    if has_log and abs(stats.skew(np.log(values))) < abs(stats.skew(values)):
        texts.append(f"log10({column})")
    cut = _cut(values, marker.variable.read(table).ravel())
    side = np.asarray(table.get(side_of(marker.column), 0))
    if 0 < np.mean(values > cut) < 1 and not np.any(np.where(values > cut, side < 0, side > 0)):
        texts.append(f"factor({column} > {cut:g})")
    model, old = study.model, marker.variable.text
    around = re.split(r"\s*".join(map(re.escape, old.replace(" ", ""))), model.formula or "")
    covariates = tuple(each for each in model.covariates if each != f"{MARK}({marker.column})")
    for new in (f"{MARK}({text})" for text in texts):
        terms = [new.join(around), new if covariates != model.covariates else ""]
        yield {"formula": " + ".join(filter(None, terms)), "covariates": covariates}


def _cut(values: np.ndarray, transformed: np.ndarray) -> float:
    """A round value that best parts two clusters, each of a fifth or more (Otsu 1979)."""
    order, n = np.argsort(values), len(values)
    below = np.arange(n // 5, n - n // 5)
    excess = np.cumsum(transformed[order] - transformed.mean())[below - 1]
    best = below[np.argmax(excess**2 / below / (n - below))]
    middle, spread = values[order][best - 1 : best + 1].mean(), stats.iqr(values) or np.ptp(values)
    size = min(spread, abs(middle) or spread)
    return float(round(middle, 1 - int(np.floor(np.log10(size)))))
