"""VAX003's questionnaire categories: their cut points, and the values assigned to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FREQUENCY = ("none", "<1/week", "weekly", "daily")
SHARING = ("none", "occasionally", "half", "most", "always")
NAMES = {"frequency": FREQUENCY, "sharing": SHARING}
IN_PLACE_OF = {"contacts": "frequency", "subset": "sharing"}
# Cut points of the share are held in these parts, so that comparing with a count is exact.
PARTS = 600


@dataclass(frozen=True)
class Scheme:
    """Frequencies are per day. The values are those of section 2 of the paper."""

    frequency_values: tuple[float, ...] = (1e-10, 0.5 / 7, 4 / 7, 1.0)
    sharing_values: tuple[float, ...] = (0.005, 0.15, 0.5, 0.85, 0.995)
    frequency_cuts: tuple[float, ...] = (1 / 7, 1.0)  # where weekly and daily begin
    sharing_cuts: tuple[float, ...] = (1 / 3, 2 / 3)  # where half begins and ends

    def assigned_count(self, column: str, category: pd.Series, size: pd.Series) -> pd.Series:
        """The category's value times `size`, rounded with halves up."""
        values = dict(zip(NAMES[column], getattr(self, f"{column}_values"), strict=True))
        return np.floor(category.map(values).astype(float) * size + 0.5 + 1e-9)

    def first_counts(self, days: np.ndarray) -> list[np.ndarray]:
        """The smallest count that is weekly, and that is daily."""
        return [np.ceil(cut * days - 1e-9).clip(min=1) for cut in self.frequency_cuts]

    @property
    def sharing_parts(self) -> list[int]:
        return [round(PARTS * cut) for cut in self.sharing_cuts]

    def categorise(
        self, contacts: np.ndarray, subset: np.ndarray, days: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Counts as the questionnaire would have recorded them."""
        (weekly, daily), (low, high) = self.first_counts(days), self.sharing_parts
        frequency = np.select([contacts == 0, contacts < weekly, contacts < daily], [0, 1, 2], 3)
        below, above = PARTS * subset < low * contacts, PARTS * subset > high * contacts
        sharing = np.select([subset == 0, subset == contacts, below, above], [0, 4, 1, 3], 2)
        return {"frequency": np.array(FREQUENCY)[frequency], "sharing": np.array(SHARING)[sharing]}
