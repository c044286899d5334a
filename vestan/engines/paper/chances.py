"""The chances per contact that the appendix's updates use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vestan.model.components import transmission
from vestan.model.study import Study


class Chances(NamedTuple):
    """Per interval and contact, outside and inside the subset.

    An escape has probability Q(outside, inside). An infection has Q(spared) - Q(outside, inside),
    where `spared` is the chance, inside the subset, of the subtypes that typing ruled out.
    """

    outside: np.ndarray
    inside: np.ndarray
    spared: np.ndarray


def chances(study: Study, values: Mapping[str, float]) -> Chances:
    if not study.model.outcome:
        return Chances(*np.zeros((3, len(study.days))))
    strains = transmission.by_strain(study, values)
    if len(strains) == 1:
        return Chances(strains[0].outside, strains[0].inside, np.zeros(len(study.days)))
    return Chances(
        *transmission.joined(strains)[:2], transmission.spared(strains, study.outcome).inside
    )
