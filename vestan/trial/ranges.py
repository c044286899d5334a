"""Reports as ranges of counts: categories, "100+", "10-20", and empty cells.

Six bounds b describe a report, as in stan/functions/ranges.stan. The reported contacts n are from
b[0] to b[1], and the reported subset from (b[2] + b[3] n) / PARTS to (b[4] + b[5] n) / PARTS.
"""

import numpy as np
import pandas as pd

from vestan.trial.categories import FREQUENCY, PARTS, SHARING, Scheme
from vestan.trial.columns import of_type
from vestan.trial.limits import MAX_COUNT

BOUNDS = [f"_bound_{k}" for k in range(6)]
ANY_SUBSET = (0, 0, 0, PARTS)
MISSING = (0, MAX_COUNT, *ANY_SUBSET)

_RANGE = r"^(?:(\d+) ?\+|(?:>=|\u2265) ?(\d+)|> ?(\d+)|(\d+) ?(?:-|\u2013|to) ?(\d+))$"


def bound_columns(contact_type: str) -> list[str]:
    return [of_type(name, contact_type) for name in BOUNDS]


def parse(cells: pd.Series) -> pd.DataFrame:
    """The `low` and `high` of each cell that is written as a range, and missing otherwise."""
    found = cells.str.extract(_RANGE).astype(float)
    low = found[0].fillna(found[1]).fillna(found[2] + 1).fillna(found[3])
    high = found[4].fillna(MAX_COUNT)
    return pd.DataFrame({"low": low, "high": high}).where((low <= high) & (high <= MAX_COUNT))


def of_frequency(category: pd.Series, days: pd.Series, scheme: Scheme) -> np.ndarray:
    weekly, daily = scheme.first_counts(days.to_numpy())
    chosen = [(category == name).to_numpy(bool) for name in FREQUENCY]
    low = np.select(chosen, [0, 1, weekly, daily], 0)
    return np.column_stack([low, np.select(chosen[:3], [0, weekly - 1, daily - 1], MAX_COUNT)])


def of_sharing(category: pd.Series, scheme: Scheme) -> np.ndarray:
    low, high = scheme.sharing_parts
    bounds = [(0, 0, 0, 0), (PARTS, 0, -1, low), (0, low, 0, high), (1, high, -PARTS, PARTS)]
    bounds += [(0, PARTS, 0, PARTS), ANY_SUBSET]
    return np.array(bounds)[pd.Index(SHARING).get_indexer(category)]


def of_subset(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    unbounded = high == MAX_COUNT
    return PARTS * np.column_stack([low, 0 * low, np.where(unbounded, 0, high), unbounded])


def joined(counts: np.ndarray, subsets: np.ndarray, *, categories: bool) -> np.ndarray:
    """The six bounds, with the contacts that the subset implies."""
    bounds = np.column_stack([counts, subsets]).astype(np.int64)
    some = (bounds[:, 2] > 0) | (bounds[:, 3] > 0)
    # With no contacts there is nothing to share, whichever category was ticked.
    bounds[(bounds[:, 1] == 0) & (categories | ~some), 2:] = 0
    some = (bounds[:, 2] > 0) | (bounds[:, 3] > 0)
    bounds[:, 0] = np.maximum(bounds[:, 0], np.maximum(some, bounds[:, 2] // PARTS))
    return bounds


def subset_ends(bounds: np.ndarray, contacts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and largest subset that a report allows with so many contacts."""
    low = -((-bounds[..., 2] - bounds[..., 3] * contacts) // PARTS)
    return low, np.minimum((bounds[..., 4] + bounds[..., 5] * contacts) // PARTS, contacts)


def exact(bounds: np.ndarray) -> np.ndarray:
    low, high = subset_ends(bounds, bounds[:, 0])
    return (bounds[:, 0] == bounds[:, 1]) & (low == high)


def count_is_missing(bounds: np.ndarray) -> np.ndarray:
    return (bounds[:, 1] == MAX_COUNT) & (bounds[:, 0] == 0)


def subset_is_missing(bounds: np.ndarray) -> np.ndarray:
    return (bounds[:, 2:] == ANY_SUBSET).all(axis=1)


def typical(bounds: np.ndarray, if_missing: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Contacts and a subset that each report allows, near its middle. -1 if it allows none."""
    distinct, inverse = np.unique(bounds, axis=0, return_inverse=True)
    low, high = distinct[:, 0], distinct[:, 1]
    middle = np.where(high < MAX_COUNT, np.sqrt((low + 0.5) * (high + 0.5)), 1.5 * low)
    middle = np.where(count_is_missing(distinct), if_missing, middle).astype(np.int64)
    found = np.full((2, len(distinct)), -1)
    for offset in sorted(range(-PARTS, PARTS), key=abs):
        contacts = np.clip(middle + offset, low, high)
        least, most = subset_ends(distinct, contacts)
        new = (found[0] < 0) & (least <= most) & (low <= high)
        found[:, new] = contacts[new], ((least + most) // 2)[new]
        if (found[0] >= 0).all():
            break
    return found[0][inverse.ravel()], found[1][inverse.ravel()]
