"""Whether the likelihoods of two fits are probabilities of the same data."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from vestan.model.study import Study
from vestan.trial.trial import origin_of


def difference(a: Study, b: Study) -> str | None:
    """Why the two cannot be ranked. Markers may differ, as outcomes are scored given them."""
    first, second = a.trial.table, b.trial.table
    shared = ["subject", "interval", "days"]
    shared += ["vaccine"] if a.model.outcome and b.model.outcome else []
    if not first[shared].equals(second[shared]):
        return "they are fits of different data"
    if (a.model.subset, a.model.outcome) != (b.model.subset, b.model.outcome):
        return "they are fits of different data, as one leaves out the subset or the outcome"
    if set(a.levels.types) != set(b.levels.types):
        return "they are fits of different data, as they count different types of contact"
    if (a.model.timing == "event") != (b.model.timing == "event"):
        return "with --timing event one predicts an infection's day, and the other its interval"
    if not np.array_equal(a.counted, b.counted):
        return "they count infections from different days (--from-day)"
    if not np.allclose(a.dose / a.dose.max(), b.dose / b.dose.max(), rtol=1e-6, atol=0):
        return "they are fits of different data, as their doses differ by more than a unit"
    ours, theirs = _predicted(a), _predicted(b)
    for what, arrays in ours.items():
        if not all(map(np.array_equal, arrays, theirs[what])):
            return f"they are fits of different data, as {what} differ"
    if a.has_rates != b.has_rates:
        return "one takes the reports as given, and the other predicts them"
    if a.model.models_typing != b.model.models_typing:
        return "equation 6 leaves out the chance of typing, which --double-infections predicts"
    return None


def have_same_markers(a: Study, b: Study) -> bool:
    """The density of each measured value is a part of the likelihood."""
    ours, theirs = (
        {m.variable.text: each.markers[:, k] for k, m in enumerate(each.regression.markers)}
        for each in (a, b)
    )
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def other_population(a: Study, b: Study) -> str | None:
    """How they differ, if they analyse different parts of one trial, as ITT and per protocol do."""
    columns = [
        c for c in ("subject", "days", "vaccine", "infected") if c in a.table and c in b.table
    ]
    ours, theirs = (pd.MultiIndex.from_frame(each.table[columns]) for each in (a, b))
    if ours.equals(theirs):
        is_same = np.array_equal(a.counted, b.counted) or a.model.from_day == b.model.from_day
        return None if is_same else "count infections from different days (--from-day)"
    is_selection = Path(a.trial.source).name == Path(b.trial.source).name and (
        origin_of(a.trial).options.where != origin_of(b.trial).options.where
    )
    if is_selection or ours.isin(theirs).all() or theirs.isin(ours).all():
        return "are of different subjects or rows"
    return None


def private_seed(study: Study) -> int:
    """The same for fits that can be ranked, and unknown to anyone who lacks their data.

    A shuffle from the fit's seed or checksum could be undone, since those are shared with it.
    """
    digest = hashlib.sha256("\n".join(study.table["subject"]).encode())
    for array in (study.days, *(a for arrays in _predicted(study).values() for a in arrays)):
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
    return int.from_bytes(digest.digest())


def _predicted(study: Study) -> dict[str, list[np.ndarray]]:
    """Everything that the likelihood is a probability of, but for the markers."""
    types = study.levels.types
    by_type = [study.by_type[types.index(each)] for each in sorted(types)]
    strains = [study.infected((strain,)) for strain in sorted(study.model.strains)]
    return {
        "the visits with a test": [study.tested],
        "the reports or the outcomes": [
            np.array([study.infected(), *strains]),
            *(each.bounds for each in by_type),
        ],
        "the true counts of --validation": [np.array(each.true) for each in by_type],
        "the counts of --second-report": [np.array(each.second) for each in by_type],
    }
