"""A prediction of each test and report of a trial, from each draw.

Follow-up ends at an infection, so a whole replicate trial would have other rows than the real one.
Each real row is therefore predicted given what made it exist: that its subject's earlier tests were
negative. That needs no guess at the exposure which the infected would have gone on to have.
"""

import math
from collections.abc import Mapping

import numpy as np

from vestan.analysis import follow_up, predictive
from vestan.estimands.copies import Copies, are_random
from vestan.model.regression.predictors import Values
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.trial.columns import of_type

_LEAST_ROWS = 2000  # fewer are no quicker to simulate
_MORE_COPIES = (4, 16, 64, 256, 1024)  # of a subject, at each further try
_MOST_ROWS = 200_000


def observed(study: Study) -> dict[str, np.ndarray]:
    """`infected` for each test that counts, and each kind of count unless the reports are exact."""
    return {name: _whole(name, each[~np.isnan(each)]) for name, each in _recorded(study).items()}


def predicted(
    study: Study, draws: Mapping[str, np.ndarray], rng: np.random.Generator, progress: Progress
) -> dict[str, np.ndarray]:
    """Chains by draws by the entries of `observed`."""
    shape = next(iter(draws.values())).shape
    known = {name: ~np.isnan(each) for name, each in _recorded(study).items()}
    found = {k: np.empty((*shape, len(each)), each.dtype) for k, each in observed(study).items()}
    times = max(_LEAST_ROWS // len(study.days), 1) if are_random(study) else 1
    copies = Copies.of_all(follow_up.uncut(study, rng), times)
    with progress.counting("Predicting the trial from each draw", math.prod(shape)) as report:
        for done, at in enumerate(np.ndindex(shape)):
            new = _given_followed(copies, {k: float(each[at]) for k, each in draws.items()}, rng)
            for name, rows in known.items():
                found[name][at] = _whole(name, new[name][rows])
            report(done)
    return found


def _recorded(study: Study) -> dict[str, np.ndarray]:
    """Per row, and not a number where there is nothing to predict."""
    positive = np.where(study.tested & (study.counted > 0), study.infected(), np.nan)
    seen = _named(study, positive, predictive.observed_by_type(study))
    return {name: each for name, each in seen.items() if not np.isnan(each).all()}


def _whole(name: str, values: np.ndarray) -> np.ndarray:
    """ArviZ plots counts as such only if they are signed integers."""
    kind = "int8" if name == "infected" else "int32"
    return values.round().clip(max=np.iinfo(kind).max).astype(kind)


def _given_followed(
    copies: Copies, values: Values, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each row takes a copy that got that far, which makes its frailty and behaviour those of one
    who escaped. If none of a thousand does, it takes the one with the best chance."""
    study, found = copies.study, dict[str, np.ndarray]()
    is_open = np.ones(len(study.days), dtype=bool)
    for times in (*_MORE_COPIES, 0):
        new = predictive.replicate(copies, values, rng)
        followed = new.followed | (not are_random(study))  # as an escape then says nothing
        rank = np.where(followed, 1, new.log_chance_followed)
        best = np.full(len(is_open), -np.inf)
        np.maximum.at(best, copies.rows, rank)
        chosen = np.flatnonzero((rank == best[copies.rows]) & is_open[copies.rows])
        rows, first = np.unique(copies.rows[chosen], return_index=True)
        for name, each in _named(study, new.positive, new.reports).items():
            found.setdefault(name, np.zeros(len(is_open)))[rows] = each[chosen[first]]
        is_open[rows] = best[rows] < 1
        if not (is_open.any() and times):
            break
        subjects = np.unique(study.subject[is_open])
        room = _MOST_ROWS // np.diff(study.first_interval)[subjects].sum()
        copies = Copies(study, np.repeat(subjects, np.clip(room, 1, times)))
    return found


def _named(
    study: Study, positive: np.ndarray, by_type: list[predictive.Reports]
) -> dict[str, np.ndarray]:
    found = {"infected": positive} if study.model.outcome else {}
    for contact_type, own in zip(study.levels.types, by_type, strict=True):
        if study.has_rates:
            found[of_type("contacts", *contact_type)] = own.contacts
        if study.has_rates and contact_type in study.levels.with_subset:
            found[of_type("subset", *contact_type)] = own.subset
    return found
