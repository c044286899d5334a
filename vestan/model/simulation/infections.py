"""The infections of a simulated trial, from its true contacts, and the days on which they fell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.components import people
from vestan.model.components.transmission import by_strain
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.kinds import KINDS
from vestan.trial.checking.counts import recall_days
from vestan.trial.columns import UNTYPEABLE, of_type

_VISITS_PER_TEST = 2  # with --untested-visits


class _Exposure(NamedTuple):
    """Types by parts by intervals. The parts are inside the subset, and outside it."""

    contacts: np.ndarray
    infecting: np.ndarray  # how many of them gave each strain, on a new first axis
    background: np.ndarray  # strains by intervals: infections from unreported sources


def draw(
    table: pd.DataFrame,
    predictors: Predictors,
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> None:
    """Add `infected`, any `subtype`, and what kind of person each subject truly is."""
    model, subjects = predictors.model, people.draw(predictors, values, rng)
    exposure = _expose(table, predictors, values, subjects, rng)
    caught = exposure.infecting.any(axis=(1, 2)) | (exposure.background > 0)
    for name, truth in subjects._asdict().items():
        if truth is not None:
            own = truth.any(axis=1) if truth.ndim > 1 else truth
            table[f"true_{name}"] = own[predictors.subject]
    if model.timing == "event":
        _stop_at_onset(table, predictors, exposure, caught, rng)
    tested = np.ones(len(table), dtype=bool)
    if model.untested_visits:  # a test finds whatever was caught since the one before
        visit = table["interval"].to_numpy()
        tested = (visit % _VISITS_PER_TEST == 0) | (visit == visit.max())
        caught = pd.DataFrame(caught.T).groupby(predictors.subject).cummax().to_numpy().T & tested
    infected = caught.any(axis=0)
    table["infected"] = pd.Series(infected.astype(int)).where(tested)
    if model.strains:
        table["double"] = caught.sum(axis=0) > 1
        failed = rng.random(len(table)) < values.get("untyped", KINDS["untyped"].simulated)
        table["untyped"] = infected & failed
        untyped = table["double"] | table["untyped"]
        table["subtype"] = np.select([untyped, *caught], [UNTYPEABLE, *model.strains], "")


def _expose(
    table: pd.DataFrame,
    predictors: Predictors,
    values: Mapping[str, float],
    subjects: people.People,
    rng: np.random.Generator,
) -> _Exposure:
    """Equations 3 and 5: each true contact infects independently, with each strain."""
    model, types = predictors.model, predictors.levels.types
    contacts = np.array([_parts(table, "true_", *each) for each in types])
    infecting = np.zeros((len(model.strains) or 1, *contacts.shape), dtype=np.int64)
    background = np.zeros((len(infecting), len(table)), dtype=np.int64)
    for k, contact_type in enumerate(types):
        for s, risk in enumerate(by_strain(predictors, values, contact_type, subjects)):
            if np.isnan(risk.outside + risk.inside).any():
                raise InputError("With --link log, these parameters give a probability above 1.")
            for part, chance in enumerate((risk.inside, risk.outside)):
                infecting[s, k, part] = rng.binomial(contacts[k, part], chance)
            if model.background:
                background[s] += rng.poisson(risk.background * predictors.days)
    return _Exposure(contacts, infecting, background)


def _stop_at_onset(
    table: pd.DataFrame,
    predictors: Predictors,
    exposure: _Exposure,
    caught: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """End each subject's first infected interval on the day of infection. `caught` changes too."""
    model, days, contacts = predictors.model, table["days"].to_numpy().copy(), exposure.contacts
    infected = np.flatnonzero(caught.any(axis=0))
    for row in infected[np.unique(predictors.subject[infected], return_index=True)[1]]:
        own = _Exposure(*(each[..., row] for each in exposure))
        days[row], caught[:, row], contacts[..., row] = _onset(own, days[row], rng)
    table["days"] = days
    # A thinned count is negative binomial with the same precision, so it is a report of fewer days.
    kept = np.asarray(recall_days(table, model.recall), dtype=float) / predictors.window
    for true, contact_type in zip(contacts, predictors.levels.types, strict=True):
        for prefix in ("true_", "", "second_") if model.second_report else ("true_", ""):
            inside, outside = true
            if prefix != "true_" and model.reports != "exact":
                inside, outside = rng.binomial(_parts(table, prefix, *contact_type), kept)
            table[of_type(f"{prefix}contacts", *contact_type)] = inside + outside
            table[of_type(f"{prefix}subset", *contact_type)] = inside


def _onset(
    interval: _Exposure, days: int, rng: np.random.Generator
) -> tuple[int, np.ndarray, np.ndarray]:
    """The day, the strains that came on it, and the contacts by its end. All fall at random."""
    dates = [rng.integers(1, days + 1, count) for count in interval.contacts.ravel()]
    first = np.zeros(len(interval.background), dtype=int)
    for s, (counts, unreported) in enumerate(zip(*interval[1:], strict=True)):
        sources = zip(dates, counts.ravel(), strict=True)
        infecting = [rng.choice(own, count, replace=False) for own, count in sources if count]
        first[s] = np.hstack([days + 1, *infecting, rng.integers(1, days + 1, unreported)]).min()
    day = first.min()
    return day, first == day, np.reshape([(own <= day).sum() for own in dates], (-1, 2))


def _parts(table: pd.DataFrame, prefix: str, contact_type: str = "") -> np.ndarray:
    contacts, subset = (table[of_type(prefix + n, contact_type)] for n in ("contacts", "subset"))
    return np.array([subset, contacts - subset])
