"""Section 4.1's simple likelihood: does the risk of a contact differ by the partner's status?

A contact of type k infects with probability q[k] = 1 - exp(-h[k]), over both arms together.
Intervals are by profile likelihood, because an estimate is often zero.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from vestan.analysis.comparators.estimate import Estimate, Z
from vestan.errors import InputError
from vestan.model import timing
from vestan.model.study import Study
from vestan.trial.checking.cells import as_numbers
from vestan.trial.limits import MAX_COUNT
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import find_column
from vestan.trial.trial import Trial


def partner_estimates(study: Study, columns: Sequence[str]) -> dict[str, Estimate]:
    counts, infected = _counts(study.trial, columns) * study.counted[:, None], study.infected()
    used = counts.sum(axis=1) > 0  # false where a count is missing
    note = f"Leaves out infections with no reported contact ({(infected & ~used).sum():,})."
    note *= bool((infected & ~used).any())
    if not (used & infected).any() or not (used & ~infected).any():
        raise InputError("Comparing partner types needs contacts both with and without infection.")
    at_onset = infected * timing.onset_share(study)
    escaped, caught = (1 - at_onset[used]) @ counts[used], (counts.T * at_onset).T[used & infected]
    unit = len(caught) / counts[used].sum()  # so that the optimiser sees numbers near one

    def best(
        fixed: dict[int, float], exposure: np.ndarray, cases: np.ndarray
    ) -> tuple[np.ndarray, float]:
        def loss(h: np.ndarray) -> tuple[float, np.ndarray]:
            hazard = unit * cases @ h
            value = unit * exposure @ h - np.log(-np.expm1(-hazard)).sum()
            return value, unit * (exposure - 1 / np.expm1(np.minimum(hazard, 700)) @ cases)

        bounds = [(fixed.get(k, 1e-9), fixed.get(k, 1e6)) for k in range(len(exposure))]
        start = np.array([fixed.get(k, 1.0) for k in range(len(exposure))])
        found = optimize.minimize(
            loss, start, jac=True, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-9}
        )
        return found.x, found.fun

    estimate, least = best({}, escaped, caught)

    def end(k: int, edge: float) -> float:
        def excess(h: float) -> float:
            return 2 * (best({k: h}, escaped, caught)[1] - least) - Z**2

        return optimize.brentq(excess, estimate[k], edge) if excess(edge) > 0 else edge

    found = {}
    for k, column in enumerate(columns):
        hazards = np.array([estimate[k], end(k, 1e-9), end(k, 1e6)])
        risks = np.where(hazards < 2e-9, 0, -np.expm1(-unit * hazards))
        found[f"risk[{column}]"] = (
            Estimate(*risks.tolist())._replace(note=note)
            if counts[used, k].any()
            else Estimate(note="No such contact.")
        )
    common = best({}, escaped.sum(keepdims=True), caught.sum(axis=1, keepdims=True))[1]
    p = stats.chi2.sf(2 * (common - least), max(np.count_nonzero(counts[used].any(axis=0)) - 1, 1))
    return found | {"p_value": Estimate(float(p), note="Likelihood ratio test of equal risks.")}


def _counts(trial: Trial, columns: Sequence[str]) -> np.ndarray:
    if isinstance(columns, str) or len(set(columns)) != max(len(columns), 2):
        raise InputError(f"partners is {columns!r}; name two or more columns of counts.")
    table = trial.table
    text = table.astype(str).mask(table.isna(), "").set_axis(range(1, len(table) + 1))
    problems, found = Problems(text, f"{trial.source}, in sorted order,", {}), []
    for name in columns:
        if (column := find_column(text, name)) is None:
            problems.add(
                f"column {name}: is missing (the columns are {', '.join(text.columns[:40])})"
            )
            continue
        cells = text[column].reset_index(drop=True)
        found.append(values := as_numbers(cells))
        valid = values.between(0, MAX_COUNT) & (values % 1 == 0)
        excused = (cells == "") & table["contacts"].isna()
        problems.rows(~(valid | excused), column, "must be a whole number, 0 or more")
    problems.raise_if_any()
    return pd.concat(found, axis=1).to_numpy(float)
