"""What the replicates of a planned trial show: power, bias, width and coverage."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vestan.analysis.replicates import Result
from vestan.display import power, style
from vestan.display.table import Table
from vestan.machine import user_path
from vestan.results.folders import adding_to

_COMPARATORS = ("naive", "cox")
_KEYS = ["subjects", "efficacy", "parameter", "method"]
# A tail quantile from NUTS at an ESS of 400 is itself uncertain by 0.13 standard deviations.
_AGREEMENT = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What `vestan.design` returns. Print it for the table."""

    _table: Table
    passed: bool  # at most 5% of the fits failed, and an approximation agreed with NUTS

    def table(self) -> pd.DataFrame:
        """A row per case, parameter and method. Each `_mcse` is a Monte Carlo standard error."""
        return self._table.as_frame()

    def plot(self, axes: Any = None) -> Any:
        """The power curve. Returns its Matplotlib axes."""
        return power.curves(self._table, axes)

    def save(self, folder: str | Path) -> None:
        with adding_to(user_path(folder)) as scratch:
            self._table.write(scratch, "design")
            style.save(self.plot(), scratch, "power")

    def __repr__(self) -> str:
        return repr(self._table)


def tabulate(
    results: Sequence[Result],
    method: str,
    threshold: float,
    described: str,
    least: float = -np.inf,
) -> Design:
    """`least` is the lowest efficacy that the model allows."""
    rows = _estimates(results, threshold)
    if vacuous := threshold <= least:
        rows.loc[rows["method"] == "vestan", "success"] = np.nan
    shown = rows[rows["method"] != "check"]
    efficacy_first = shown.sort_values("parameter", key=lambda n: n.str[:2] != "ve", kind="stable")
    table = pd.DataFrame(
        dict(zip(_KEYS, key, strict=True)) | _measures(own)
        for key, own in efficacy_first.groupby(_KEYS, sort=False)
    )
    infections = np.mean([result["infections"] for result in results])
    failures = Counter(result["failure"] for result in results if result["failure"])
    notes = [
        f"{described} They have {infections:,.0f} infections on average.",
        "Power is the share of all trials whose 95% interval lies above an efficacy of "
        f"{threshold:g}. The rest are over the trials that gave an estimate, and against the true "
        "value per contact, which the Cox model does not aim at. Monte Carlo standard errors are "
        "in brackets.",
    ]
    if vacuous:
        notes.append(
            f"vestan's power is left empty: the model allows no efficacy below {least:g}, so every "
            "interval lies above that. Give a --threshold above it, or use --protection leaky with "
            "a new --out."
        )
    if (rows["method"] == "log-rank").any():
        notes.append("log-rank: the exact test favours the vaccine, with a two-sided p below 0.05.")
    notes += [
        f"Failed in {count:,} of {len(results):,} trials: {why}" for why, count in failures.items()
    ]
    agrees, title = True, "Planned trial, fitted by NUTS"
    if method == "laplace":
        agrees, note = _against_nuts(rows)
        notes, title = [*notes, note], "Planned trial, fitted by an APPROXIMATION"
    passed = agrees and failures.total() <= 0.05 * len(results)
    return Design(
        Table(title, table, tuple(notes), True, () if passed else ("this study",)), passed
    )


def _estimates(results: Sequence[Result], threshold: float) -> pd.DataFrame:
    """A comparator has rows for what it tries to estimate, and the log-rank if it tests that."""
    tried = {(k, name) for each in results for k, own in each["estimates"].items() for name in own}
    has_log_rank = threshold == 0 and any("log_rank" in each for each in results)
    rows = []
    for number, result in enumerate(results):
        case = (number, result["subjects"], result["efficacy"])
        for name, truth in result["truth"].items():
            for method in ("vestan", *(k for k in _COMPARATORS if (k, name) in tried), "check"):
                ends = result["estimates"].get(method, {}).get(name, [np.nan] * 3)
                success = float(ends[1] > threshold) if name.startswith("ve") else np.nan
                rows.append((*case, name, method, success, truth, *ends))
        if has_log_rank:
            success = float(result.get("log_rank", False))
            rows.append((*case, "ve_risk", "log-rank", success, *[np.nan] * 4))
    columns = ["number", *_KEYS, "success", "truth", "estimate", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def _measures(rows: pd.DataFrame) -> dict[str, float]:
    given = rows.dropna(subset=["estimate", "lower", "upper"])
    values = {
        "power": rows["success"],
        "bias": given["estimate"] - given["truth"],
        "width": given["upper"] - given["lower"],
        "coverage": given["truth"].between(given["lower"], given["upper"]),
    }
    found: dict[str, float] = {"estimated": len(given) if rows["truth"].notna().any() else np.nan}
    for name, each in values.items():
        found |= {name: each.astype(float).mean(), f"{name}_mcse": each.astype(float).sem()}
    return found


def _against_nuts(rows: pd.DataFrame) -> tuple[bool, str]:
    """On the log of p0 and of 1 - ve, in NUTS's standard deviations."""
    ends = rows.set_index(["method", "number", "parameter"])[["estimate", "lower", "upper"]]
    is_efficacy = ends.index.get_level_values("parameter").str.startswith("ve")
    ends = np.log(ends.mask(np.tile(is_efficacy[:, None], 3), 1 - ends))
    exact = ends.loc["check"].dropna()
    text = "vestan's fits are a normal (Laplace) approximation on the unconstrained scale. "
    if exact.empty:
        return True, text + "It was NOT checked against NUTS."
    spread = (exact["upper"] - exact["lower"]).abs() / 3.92
    gaps = (ends.loc["vestan"].loc[exact.index] - exact).div(spread, axis=0)
    typical = float(np.sqrt((gaps**2).mean(axis=None)))
    trials = exact.index.get_level_values("number").nunique()
    text += (
        f"On {trials:,} of the trials, its medians and interval ends differ from NUTS's by "
        f"{typical:.2f} posterior standard deviations (root mean square; limit {_AGREEMENT})."
    )
    if typical <= _AGREEMENT:
        return True, text
    return False, f"{text} Use --method nuts, with a new --out."
