"""Follow-up that an infection cut short, as it is with event timing.

The length of such a row is an outcome, so a prediction cannot take it as given: a row of 30 days
would rarely be predicted to hold the infection that ended it. So the row first gets back the length
that it would have had, and each predicted infection then cuts it anew.
"""

import dataclasses

import numpy as np
from scipy import stats

from vestan.model.regression.predictors import Predictors
from vestan.model.study import Study


def uncut(study: Study, rng: np.random.Generator) -> Study:
    """With each infected subject's last row at its planned length, and the same rate of contacts.

    That length is drawn from the Kaplan-Meier curve of the lengths of all rows of its interval,
    with infection as the censoring.
    """
    if study.model.timing != "event":
        return study
    days, infected = study.days.copy(), study.infected()
    interval = np.arange(len(days)) - study.first_interval[study.subject]
    for number in np.unique(interval[infected]):
        ended, left = (infected & (interval == number)), (~infected & (interval == number))
        reached = days[ended] - 1e-6  # they may have been due to leave on that very day
        staying = stats.ecdf(stats.CensoredData(days[left], right=reached)).sf
        level = staying.evaluate(reached) * rng.random(len(reached))
        place = np.searchsorted(-staying.probabilities, -level).clip(max=len(staying.quantiles) - 1)
        days[ended] = np.maximum(staying.quantiles[place], days[ended])
    scale = days / study.days
    return dataclasses.replace(
        study,
        days=days,
        window=days if _reports_cover_rows(study) else study.window,
        counted=1 - (1 - study.counted) / scale,
        by_type=[
            dataclasses.replace(own, contacts=own.contacts * scale, subset=own.subset * scale)
            for own in study.by_type
        ],
    )


def cut(
    rows: Predictors, infected: np.ndarray, log_escape: np.ndarray, rng: np.random.Generator
) -> Predictors:
    """The same rows, where each report covers only the days up to its subject's infection."""
    if rows.model.timing != "event" or not _reports_cover_rows(rows):
        return rows
    hazard = np.maximum(-log_escape, 1e-12)
    waited = -np.log1p(rng.random(len(hazard)) * np.expm1(-hazard)) / hazard
    day = np.ceil(rows.days * (1 - rows.counted * (1 - waited))).clip(1, rows.days)
    return dataclasses.replace(rows, window=np.where(infected, day, rows.window))


def _reports_cover_rows(rows: Predictors) -> bool:
    return np.array_equal(rows.window, rows.days)
