"""The latent form's own data: its ranges, and what the counts say of each rate and share."""

from typing import Any

import numpy as np

from vestan.engines.general.inputs.cells import Cells, cells_of
from vestan.engines.general.inputs.profiles import Profiles
from vestan.model.study import Study
from vestan.trial.limits import MAX_COUNT

# Where a report puts its value: see approximate_reports() in stan/lib/latent.stan.
_BELOW, _NOWHERE, _ABOVE, _NEAR = -1, 0, 1, 2
_FOR_ZERO = 0.7


def guides_data(study: Study, profiles: Profiles, latent: bool) -> dict[str, Any]:
    cells = cells_of(study)
    used = profiles.cell if latent and study.has_rates else profiles.cell[:0]
    ranged = np.flatnonzero(cells.ranged[used])
    data = {
        "n_ranged": len(ranged),
        "ranged_cell": 1 + ranged,
        "ranged_bounds": cells.bounds[used][ranged],
        "cell_split": np.column_stack([cells.total - cells.part, cells.part])[used],
    }
    for name, (guide, side, place) in {
        "rate": _of_rates(cells),
        "share": _of_shares(cells),
    }.items():
        nodes, nearest = np.unique(np.round(2 * place) / 2, return_inverse=True)
        data |= {
            f"{name}_guide": guide[used],
            f"{name}_place": np.array([side, 1 + nearest])[:, used],
        }
        if latent:
            data[f"{name}_nodes"] = np.column_stack([nodes, np.ones_like(nodes)])
    return data | ({"n_reports": 0, "reports": []} if latent else {})


def _of_rates(cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A true count says more than a report, where there is one. The value is a log count."""
    true = cells.counts[1] if len(cells.counts) > 1 else np.full(len(cells.group), -1)
    noisy, (low, high) = true < 0, cells.bounds[:, :2].T
    count = np.where(noisy, cells.contacts, true)
    side = np.where(count == 0, _BELOW, _NEAR)
    side = np.where(
        noisy & (low < high), np.where(high < MAX_COUNT, _NEAR, _ABOVE * (low > 0)), side
    )
    count = np.maximum(count, _FOR_ZERO)
    variance = 1 / count + noisy * (high < MAX_COUNT) * np.log((high + 1) / (low + 1)) ** 2 / 12
    days = np.where(noisy, cells.report_days, cells.days[0])
    return np.column_stack([np.log(count), variance, noisy]), side, np.log(count / days)


def _of_shares(cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    inside, outside = np.maximum([cells.part, cells.total - cells.part], _FOR_ZERO)
    side = np.select(
        [cells.total == 0, cells.part == 0, cells.part == cells.total],
        [_NOWHERE, _BELOW, _ABOVE],
        _NEAR,
    )
    logit = np.log(inside / outside)
    return np.column_stack([logit, 1 / inside + 1 / outside, 0 * logit]), side, logit
