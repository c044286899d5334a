"""VAX003's questionnaire categories, and the values that the paper assigns to them."""

import numpy as np
import pandas as pd

# Section 2 of the paper: injections per day, and the share of them with a shared needle.
FREQUENCY = {"none": 1e-10, "<1/week": 0.5 / 7, "weekly": 4 / 7, "daily": 1.0}
SHARING = {"none": 0.005, "occasionally": 0.15, "half": 0.5, "most": 0.85, "always": 0.995}
IN_PLACE_OF = {"contacts": "frequency", "subset": "sharing"}


def assigned_count(category: pd.Series, values: dict[str, float], size: pd.Series) -> pd.Series:
    """The category's value times `size`, rounded with halves up."""
    return np.floor(category.map(values).astype(float) * size + 0.5 + 1e-9).astype(np.int64)


def categorise(contacts: np.ndarray, subset: np.ndarray, days: np.ndarray) -> dict[str, np.ndarray]:
    """Counts as the questionnaire would have recorded them."""
    frequency = np.select([contacts == 0, 7 * contacts < days, contacts < days], [0, 1, 2], 3)
    sharing = np.select(
        [subset == 0, subset == contacts, 3 * subset < contacts, 3 * subset > 2 * contacts],
        [0, 4, 1, 3],
        2,
    )
    return {
        "frequency": np.array(list(FREQUENCY))[frequency],
        "sharing": np.array(list(SHARING))[sharing],
    }
