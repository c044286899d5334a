"""The outcome's part in the latent pass."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vestan.engines.paper.chances import Chances as Chances
from vestan.engines.paper.chances import chances as chances
from vestan.model.study import Study
from vestan.model.transmission import UNTYPED, by_strain


def log_outcome(
    chance: Chances, infected: np.ndarray, expected: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Equations 4 and 6 with the true counts summed out. `infected` holds positions."""
    log_escape = -expected * (chance.outside + share * (chance.inside - chance.outside))
    spared = -(expected[infected] * share[infected]) * chance.spared[infected]
    log_escape[infected] = spared + np.log(1e-300 - np.expm1(log_escape[infected] - spared))
    return log_escape


class Untyped(NamedTuple):
    """The untypeable infections, when double ones are modelled."""

    rows: np.ndarray
    typed: float  # the chance that typing a single infection succeeds
    only: np.ndarray  # of the contacts that transmit, the shares with E alone and with B alone

    def given_mean(self, transmissions: np.ndarray) -> np.ndarray:
        """The chance of being untypeable, if their number is Poisson but at least one."""
        mean = np.maximum(transmissions, 1e-300)
        single = np.exp(mean * (self.only - 1)) * np.expm1(-mean * self.only) / np.expm1(-mean)
        return 1 - self.typed * single.sum(axis=0)

    def given_count(self, transmissions: np.ndarray) -> np.ndarray:
        """The same for each row and each of these numbers."""
        return 1 - self.typed * (self.only[..., None] ** transmissions).sum(axis=0)


def untyped_infections(study: Study, values: Mapping[str, float]) -> Untyped | None:
    if not study.model.double_infections:
        return None
    rows = np.flatnonzero(study.outcome == UNTYPED)
    e, b = (inside[rows] for _, inside, _ in by_strain(study, values))
    return Untyped(rows, 1 - values["untyped"], np.array([e - e * b, b - e * b]) / (e + b - e * b))
