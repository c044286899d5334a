"""The figure of the response to dose."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vestan.analysis.predictive import arm_labels
from vestan.display import panels, style
from vestan.errors import InputError
from vestan.estimands import doses
from vestan.model.spec.parameters import label
from vestan.reporting import fits as chosen
from vestan.reporting.doses.observed import proportions, some_draws
from vestan.reporting.fits import Fits, Records
from vestan.results.diagnostics import quantiles
from vestan.results.record import Record
from vestan.results.table import significant

_MOST_PANELS = 12
_POINTS = 60  # of a curve
_ROW = 5.5  # the height of an id50's row below the axis, in percent


def dose_response(fits: Fits, axes: panels.Given = None, *, panel: panels.Panel = None) -> Any:
    """The risk of a first challenge by dose and arm, with the observed proportions and `id50`.

    It has a panel for each fit with a dose and each stratum: at most 12.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    axes
        Matplotlib axes, one for each panel, or one with `panel`. By default a new figure is made.
    panel
        Draw only this one: a letter from "a", or a number from 0, counted along the rows.

    Returns
    -------
    Axes, or several
        `vestan.figures.numbers` gives what they show.
    """
    records = {name: r for name, r in chosen.named(fits).items() if r.model.dose}
    if not records:
        raise InputError("These fits have no dose. Fit with --model challenge --dose COLUMN.")
    count = min(sum(len(r.study.levels.strata) for r in records.values()), _MOST_PANELS)
    if count > 1:
        found = panels.wrapped(axes, count, 2, 3.3, panel)
    else:
        found = list(panels.grid(axes, 1, 1, 3.6, 6, panel)[0])
    left = iter(found)
    for name, record in records.items():
        seen = proportions(record)
        grid = _grid(pd.concat([seen["least"], seen["most"]]))
        is_own = record.sample.program is None
        curves = doses.responses(record.study, some_draws(record), grid) if is_own else {}
        for (k, stratum), ax in zip(enumerate(record.study.levels.strata), left, strict=False):
            _panel(ax, record, stratum, seen[seen["stratum"] == k], grid, curves)
            title = ", ".join([name, *stratum] if len(records) > 1 else stratum)
            style.name(
                ax, title, f"{str(record.model.dose).capitalize()} (log scale)", "Infected (%)"
            )
    return panels.finished(found, chosen.warning(records), panel)


def caption(records: Records) -> str:
    text = (
        "The response to dose. Points are the proportions infected, with 95% confidence intervals."
    )
    if any(record.sample.program is None for record in records.values()):
        text += " Curves are the model's risk of a first challenge, with its 95% band."
        if any(doses.has_id50(record.model) for record in records.values()):
            text += " Below them is the dose that infects half, with its credible interval."
    if any(r.study.tested.sum() > r.study.n_subjects for r in records.values()):
        text += (
            " Open points are later challenges. Those animals had escaped before, so compare each"
            " with its cross, which is the model's risk for them."
        )
    return text


def _grid(given: pd.Series) -> np.ndarray:
    """A little beyond the doses, after a dose of 0 if there was one."""
    low, high = given[given > 0].min(), given.max()
    margin = max(high / low, 100) ** 0.12
    return np.r_[
        [0] if (given == 0).any() else [], np.geomspace(low / margin, high * margin, _POINTS)
    ]


def _panel(
    ax: Axes,
    record: Record,
    stratum: tuple[str, ...],
    seen: pd.DataFrame,
    grid: np.ndarray,
    curves: dict[tuple[str, ...], np.ndarray],
) -> None:
    arms, positive = arm_labels(record.study), grid[grid > 0]
    step = (positive[-1] / positive[0]) ** 0.01  # a hundredth of the axis
    zero = positive[0] / step**10
    middle = (len(arms) * (1 + seen["is_later"].any()) - 1) / 2
    observed = seen.drop(columns="stratum").assign(arm=np.take(arms, seen["arm"]))
    tables = {"observed": observed}
    for number, arm in enumerate(arms):
        look, own = style.series(number), seen[seen["arm"] == number]
        index = stratum + ((arm,) if record.study.levels.arms else ())
        slot = number + len(arms) * own["is_later"] - middle  # so that no point hides another
        _points(ax, own, own["dose"].replace(0, zero) * step ** (1.6 * slot), look)
        ax.plot([], [], label=f" {style.literal(arm)}", markersize=4, linewidth=1, **look)
        if index not in curves:
            continue
        ends = 100 * quantiles(curves[index])
        fitted = dict(zip(("median", "lower", "upper"), ends / 100, strict=True))
        tables[f"fitted {arm}"] = pd.DataFrame({"arm": arm, "dose": grid, **fitted})
        _band(ax, positive, ends[:, grid > 0], look["color"])
        if grid[0] == 0:
            _band(ax, zero * step ** np.array([-4.0, 4.0]), ends[:, [0, 0]], look["color"])
        if (name := label("id50", index)) in record.summary.index:
            _id50(ax, record.summary.loc[name], positive, -_ROW * (number + 1.3), look)
    panels.shows(ax, pd.concat(tables, names=["series"]).reset_index("series"))
    _dose_axis(ax, positive, zero if grid[0] == 0 else None, step)
    ax.set_yticks(range(0, 101, 25))
    ax.set_ylim(-3, 103)
    if curves and doses.has_id50(record.model):
        ax.set_ylim(-_ROW * (len(arms) + 1.2), 103)
        ax.set_yticks(
            [-_ROW * (len(arms) / 2 + 0.8)], ["id50"], minor=True, fontsize=style.points(8)
        )
        ax.tick_params(axis="y", which="minor", length=0)
        ax.axhspan(ax.get_ylim()[0], -3, color=style.BAND, alpha=0.5, linewidth=0, zorder=0)
        ax.hlines(50, *positive[[0, -1]], color=style.GREY, linestyle=":", linewidth=0.7, zorder=0)
    if len(arms) > 1:
        style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=min(len(arms), 4))


def _points(ax: Axes, seen: pd.DataFrame, x: pd.Series, look: dict[str, Any]) -> None:
    later, colour = seen["is_later"], look["color"]
    ends = 100 * seen["proportion_lower"], 100 * seen["proportion_upper"]
    ax.vlines(x, *ends, color=colour, linewidth=0.7, alpha=0.7)
    for rows, fill in ((~later, colour), (later, "white")):
        y = 100 * seen["proportion"][rows]
        ax.plot(x[rows], y, linestyle="none", markersize=4, markerfacecolor=fill, zorder=3, **look)
    if "expected" in seen:
        ax.plot(x[later], 100 * seen["expected"][later], "x", color=colour, markersize=4, zorder=4)


def _band(ax: Axes, x: np.ndarray, ends: np.ndarray, colour: str) -> None:
    ax.fill_between(x, *ends[1:], color=colour, alpha=0.15, linewidth=0)
    ax.plot(x, ends[0], color=colour, linewidth=1.2)


def _id50(ax: Axes, row: pd.Series, shown: np.ndarray, y: float, look: dict[str, Any]) -> None:
    """A median that is off the axis is an arrow at its end."""
    median, lower, upper = row[["median", "lower", "upper"]].clip(shown[0], shown[-1])
    ax.hlines(y, lower, upper, color=look["color"], linewidth=1.5)
    marker = look["marker"] if median == row["median"] else "<" if median == shown[0] else ">"
    ax.plot(median, y, marker=marker, markersize=4, color=look["color"], clip_on=False)


def _dose_axis(ax: Axes, shown: np.ndarray, zero: float | None, step: float) -> None:
    """A dose of 0 is drawn at `zero`, beyond a gap."""
    low, high = shown[[0, -1]]
    multiples = (1, 3) if high / low < 2000 else (1,)
    ticks = ticker.LogLocator(subs=multiples, numticks=9).tick_values(low, high)
    named = {tick: significant(tick) for tick in ticks if low <= tick <= high}
    if zero is not None:
        named[zero], low = "0", zero / step**7
        ax.axvline(zero * step**7.5, color=style.GREY, linestyle="--", linewidth=0.6)
    ax.set_xscale("log")
    ax.set_xticks(list(named), list(named.values()))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlim(low, high)
