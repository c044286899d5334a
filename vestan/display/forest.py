"""Forest plots, and the axis of an efficacy."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vestan.display import panels, style
from vestan.display.table import Table

_EFFICACIES = (-99, -30, -9, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.999)
_SPARE = (-0.1, 0.1, 0.4, 0.6, 0.7, 0.8)  # for the gaps of a short axis
_MOST_PANELS = 8
_UNITS = {  # by the first letters of a parameter's name
    "ve": "Efficacy (%)",
    "or": "Ratio",
    "p0": "Risk per\ninfectious contact",
    "do": "Hazard per\nunit of dose",
    "id": "Dose",
    "sd": "Standard deviation",
}
STANDS = "stands"  # of a conclusion, under a change to the model


def forest(ax: Axes, rows: pd.DataFrame) -> None:
    """`rows` has `label`, `series`, `estimate`, `lower` and `upper`."""
    labels, kinds = list(dict.fromkeys(rows["label"])), list(dict.fromkeys(rows["series"]))
    for number, kind in enumerate(kinds):
        own = rows[rows["series"] == kind]
        y = own["label"].map(labels.index) + 0.7 * (number - (len(kinds) - 1) / 2) / len(kinds)
        look = style.series(number)
        ax.hlines(y, own["lower"], own["upper"], color=look["color"], linewidth=1.3)
        ax.plot(own["estimate"], y, linestyle="none", markersize=4.5, label=kind, **look)
    ax.set_yticks(range(len(labels)), [textwrap.fill(style.literal(k), 36) for k in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def efficacy_axis(ax: Axes, low: float, high: float, most_ticks: int = 9) -> None:
    """Percentages, spaced as the log of the ratio, on which intervals are about symmetric."""

    def spaced(ve: Any) -> Any:
        return -np.log1p(-np.minimum(ve, 1 - 1e-9))

    ends = spaced(np.array([min(low, -0.05), max(high, 0.05)]))
    ends += 0.05 * np.ptp(ends) * np.array([-1, 1])
    ax.set_xscale("function", functions=(spaced, lambda x: -np.expm1(-x)))
    ax.set_xlim(*-np.expm1(-ends))
    ticks = [0.0]
    for tick in sorted(
        (*_EFFICACIES, *_SPARE),
        key=lambda t: (t not in (-1, 0.5), t in _SPARE, abs(t)),
    ):
        apart = np.abs(spaced(np.array(ticks)) - spaced(tick)).min() > np.ptp(ends) / most_ticks
        ticks += [tick] if apart and ends[0] <= spaced(tick) <= ends[1] else []
    ax.set_xticks(
        sorted(ticks), [f"{100 * tick:g}".replace("-", "\u2212") for tick in sorted(ticks)]
    )
    ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=0)


def ratio_axis(ax: Axes, most_ticks: int = 4) -> None:
    """Logarithmic, with plain numbers. Call it once the data are drawn."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if np.log10(high / low) < (most_ticks + 1) / 3 else (1,)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most_ticks + 1))
    ax.xaxis.set(major_formatter="{x:g}", minor_locator=ticker.NullLocator())


def sensitivity(table: Table, axes: panels.Given = None) -> list[Axes]:
    """A panel per parameter, with a row per change, against the base model's median and interval.

    A change under which the conclusion does not stand is marked.
    """
    rows = table.rows.rename(columns={"change": "label", "median": "estimate"}).assign(series="")
    names = list(dict.fromkeys(rows["parameter"]))[:_MOST_PANELS]
    columns = 2 if len(names) == 4 else 3
    found = panels.wrapped(axes, len(names), columns, 0.9 + 0.24 * rows["label"].nunique())
    everyone = pd.DataFrame({"label": list(dict.fromkeys(rows["label"])), "series": ""})
    for number, (ax, name) in enumerate(zip(found, names, strict=True)):
        own = rows[rows["parameter"] == name]
        placed = everyone.merge(own, how="left")
        forest(ax, placed)
        panels.shows(ax, table.rows[table.rows["parameter"] == name])
        for base in placed[:1].dropna(subset="estimate").itertuples():
            ax.axvspan(base.lower, base.upper, color=style.BAND, linewidth=0, zorder=-1)
            ax.axvline(base.estimate, color=style.GREY, linestyle=":", linewidth=0.8)
        judged = placed[placed["conclusion"].fillna("") != ""]
        upset = judged[judged["conclusion"] != STANDS]
        ax.hlines(upset.index, upset["lower"], upset["upper"], color=style.VERMILION, linewidth=1.5)
        ax.plot(upset["estimate"], upset.index, "D", markersize=5, color=style.VERMILION)
        said = "" if judged.empty else STANDS if upset.empty else "DOES NOT STAND"
        ax.tick_params(labelleft=number % columns == 0 or axes is not None)
        if name.startswith("ve"):
            efficacy_axis(ax, own["lower"].min(), own["upper"].max(), 5)
        elif (
            name.startswith(("id50", "dose_hazard"))
            and own["upper"].max() > 10 * own["lower"].min()
        ):
            ratio_axis(ax)
        else:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
        title = f"{name}: {said}" if said else name
        style.name(ax, title, "Ratio" if "ratio" in name else _UNITS.get(name[:2], ""))
    return panels.finished(found, table.warning)
