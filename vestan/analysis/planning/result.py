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
from vestan.display.table import Table, warn_about
from vestan.machine import user_path
from vestan.model.spec.parameters import kind_of
from vestan.results.folders import adding_to

_COMPARATORS = ("naive", "cox")
_ENDS = ["estimate", "lower", "upper"]
_RATIOS, _SLOPES = ("or_", "id50"), ("or_", "log_or_")  # by the start of their names
# A tail quantile from NUTS at an ESS of 400 is itself uncertain by 0.13 standard deviations.
_AGREEMENT = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What `vestan.design` returns. Print it for the table."""

    _table: Table
    _varied: tuple[str, ...]  # the columns that set a scenario

    @property
    def passed(self) -> bool:
        """Whether at most 5% of the fits failed, an approximation agreed with NUTS, and any
        earlier fit met its diagnostics."""
        return not self._table.failed

    def table(self) -> pd.DataFrame:
        """A row per case, parameter and method. Each `_mcse` is a Monte Carlo standard error."""
        return self._table.as_frame()

    def plot(self, axes: Any = None) -> Any:
        """The power curve. Returns its Matplotlib axes."""
        return power.curves(self._table, self._varied, axes)

    def save(self, folder: str | Path) -> None:
        with adding_to(user_path(folder)) as scratch:
            self._table.write(scratch, "design")
            style.save(self.plot(), scratch, "power")

    def __repr__(self) -> str:
        return repr(self._table)


def warn_if_failed(design: Design) -> None:
    warn_about(design._table.failed)


def tabulate(
    results: Sequence[Result],
    method: str,
    margin: float,
    described: Sequence[str],
    least: float = -np.inf,
    failed: tuple[str, ...] = (),
) -> Design:
    """`least` is the lowest efficacy that the model allows. `failed` are earlier fits."""
    rows, case = _estimates(results, margin), list(results[0]["case"])
    is_efficacy = rows["parameter"].str.startswith("ve")
    if vacuous := margin <= least:
        rows.loc[is_efficacy & (rows["method"] == "vestan"), "success"] = np.nan
    keys = [*case, "parameter", "method"]
    efficacy_first = pd.concat([rows[is_efficacy], rows[~is_efficacy]]).query("method != 'check'")
    table = pd.DataFrame(
        {"subjects": key[0]} | _counts(own) | dict(zip(keys, key, strict=True)) | _measures(own)
        for key, own in efficacy_first.groupby(keys, sort=False)
    )
    notes = [*described, _legend(rows, margin)]
    if vacuous:
        notes.append(
            f"vestan's power is left empty: the model allows no efficacy below {least:g}, so every "
            "interval lies above that. Give a --margin above it, or use --protection leaky with "
            "a new --out."
        )
    if (rows["method"] == "log-rank").any():
        notes.append("log-rank: the exact test favours the vaccine, with a two-sided p below 0.05.")
    failures = Counter(result["failure"] for result in results if result["failure"])
    notes += [
        f"Failed in {count:,} of {len(results):,} trials: {why}" for why, count in failures.items()
    ]
    agrees, title = True, "Planned trial, fitted by NUTS"
    if method == "laplace":
        agrees, note = _against_nuts(rows)
        notes, title = [*notes, note], "Planned trial, fitted by an APPROXIMATION"
    if not (agrees and failures.total() <= 0.05 * len(results)):
        failed = (*failed, "this study")
    varied = tuple(case[1:] if "infections" in case else case)
    return Design(Table(title, table, tuple(notes), True, failed), varied)


def _legend(rows: pd.DataFrame, margin: float) -> str:
    names = rows["parameter"].str
    sentences = [
        "infections is the number expected, and measured the subjects with a value in mi()."
        if rows["measured"].notna().any()
        else "infections is the number expected.",
        "Power is the share of all trials whose 95% interval lies above an efficacy of "
        f"{margin:g}{', or excludes a slope of none' if names.startswith(_SLOPES).any() else ''}.",
        "The rest are over the trials that gave an estimate, and against the true value per "
        "contact, which the Cox model does not aim at.",
    ]
    if logged := [f"{start}*" for start in _RATIOS if names.startswith(start).any()]:
        sentences.append(f"Bias and width are of the logarithm for {' and '.join(logged)}.")
    return " ".join([*sentences, "Monte Carlo standard errors are in brackets."])


def _estimates(results: Sequence[Result], margin: float) -> pd.DataFrame:
    """A comparator has rows for what it tries to estimate, and the log-rank if it tests that."""
    tried = {(k, name) for each in results for k, own in each["estimates"].items() for name in own}
    has_log_rank = margin == 0 and any("log_rank" in each for each in results)
    rows = []
    for number, result in enumerate(results):
        trial = {"number": number, "infected": result["infections"], **result["case"]}
        trial["measured"] = result.get("measured", np.nan)
        for name, truth in result["truth"].items():
            for method in ("vestan", *(k for k in _COMPARATORS if (k, name) in tried), "check"):
                ends = result["estimates"].get(method, {}).get(name, [np.nan] * 3)
                found = {"parameter": name, "method": method, "truth": truth}
                found |= {"success": _success(name, ends[1], ends[2], margin)}
                rows.append(trial | found | dict(zip(_ENDS, ends, strict=True)))
        if has_log_rank:
            leading = kind_of(next(iter(result["truth"])))
            found = {"parameter": leading, "method": "log-rank"}
            rows.append(trial | found | {"success": float(result.get("log_rank", False))})
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def _success(name: str, lower: float, upper: float, margin: float) -> float:
    if name.startswith(_SLOPES):
        none = float(name.startswith(_RATIOS))
        return float(lower > none or upper < none)
    return float(lower > margin) if name.startswith("ve") else np.nan


def _counts(rows: pd.DataFrame) -> dict[str, float]:
    means = {"infections": rows["infected"].mean(), "measured": rows["measured"].mean()}
    return {name: round(mean) for name, mean in means.items() if not np.isnan(mean)}


def _measures(rows: pd.DataFrame) -> dict[str, float]:
    given = rows[["truth", *_ENDS]]
    if rows["parameter"].iloc[0].startswith(_RATIOS):
        given = np.log(given.where(given > 0))
    given = given.dropna()
    values = {
        "power": rows["success"],
        "bias": given["estimate"] - given["truth"],
        "width": given["upper"] - given["lower"],
        "coverage": given["truth"].between(given["lower"], given["upper"]),
    }
    found = {"truth": rows["truth"].mean()}
    found["estimated"] = len(given) if rows["truth"].notna().any() else np.nan
    for name, each in values.items():
        found |= {name: each.astype(float).mean(), f"{name}_mcse": each.astype(float).sem()}
    return found


def _against_nuts(rows: pd.DataFrame) -> tuple[bool, str]:
    """On the log of each risk, ratio and dose, and of 1 - ve, in NUTS's standard deviations."""
    ends = rows.set_index(["method", "number", "parameter"])[_ENDS]
    names = ends.index.get_level_values("parameter").str
    is_efficacy, is_log = (np.tile(names.startswith(each)[:, None], 3) for each in ("ve", "log_"))
    ratios = ends.mask(is_efficacy, 1 - ends)
    ends = ends.where(is_log, np.log(ratios.where(ratios > 0)))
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
