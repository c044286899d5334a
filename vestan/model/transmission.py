"""The chance that one contact infects, in NumPy. The Stan programs have their own."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from vestan.model.model import needle_sharing
from vestan.model.parameters import all_subtypes, label
from vestan.model.study import SUBTYPE_B, SUBTYPE_E, Study


class Chances(NamedTuple):
    """Per interval and contact, outside and inside the subset.

    An escape has probability Q(outside, inside). An infection has Q(spared) - Q(outside, inside),
    where `spared` is the chance, inside the subset, of the subtype that typing ruled out.
    """

    outside: np.ndarray
    inside: np.ndarray
    spared: np.ndarray


def chances(study: Study, values: Mapping[str, float]) -> Chances:
    """Equations 1, 3, 5 and 6, at parameter values on the reported scale."""
    none = np.zeros(len(study.days))
    if not study.model.outcome:
        return Chances(none, none, none)

    def chance(column: int, effect: float | np.ndarray) -> np.ndarray:
        index = all_subtypes(study.model)[column]
        vaccine = np.log1p(-values[label("ve", index)]) * study.vaccine[:, 0]
        odds = special.logit(values[label("p0", index)]) + vaccine + effect
        return study.prevalence[:, column] * special.expit(odds)

    if not needle_sharing(study.model):
        return Chances(chance(0, 0), chance(0, np.log(values.get("or_condom", 1))), none)
    prison = np.log(values["or_incarceration"]) * study.covariates[:, 0]
    if study.prevalence.shape[1] == 1:
        return Chances(none, chance(0, prison), none)
    e, b = chance(0, prison), chance(1, prison)
    spared = (study.outcome == SUBTYPE_E) * b + (study.outcome == SUBTYPE_B) * e
    return Chances(none, e + b - e * b, spared)
