"""What an engine hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# The largest standard deviation, across draws, of the numerical error in the log posterior.
# An error of this size moves a posterior mean by at most as many standard deviations.
ERROR_LIMIT = 0.02


@dataclass(frozen=True)
class Accuracy:
    method: str
    error: float
    grids: Mapping[str, int] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return self.error <= ERROR_LIMIT


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws and sampler statistics are arrays of chains by iterations."""

    engine: str  # the one that made these draws, which after a fallback is not the one asked for
    draws: Mapping[str, np.ndarray]
    statistics: Mapping[str, np.ndarray]
    accuracy: Accuracy
    settings: Mapping[str, Any]
    steps: tuple[str, ...] = ()  # each restart, refinement or fallback, as a sentence
    seconds: Mapping[str, float] = field(default_factory=dict)
    program: str | None = None  # the text of an edited Stan program
    versions: Mapping[str, str] = field(default_factory=dict)
    # What an edit adds with an entry for each subject or more, such as log_lik, by its Stan name.
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
