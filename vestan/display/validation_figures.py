"""The figures of a cross-check and of a calibration run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage

from vestan.display import style

_MOST_PANELS = 48


def densities(
    a: Mapping[str, np.ndarray], b: Mapping[str, np.ndarray], verdicts: pd.Series, caption: str
) -> Figure:
    """Both posteriors of each parameter, overlaid. A long positive tail gets a log scale."""
    verdicts = verdicts.loc[_worst_first(verdicts != "agree")]
    figure, axes = style.panels(len(verdicts), caption)
    for ax, (name, verdict) in zip(axes, verdicts.items(), strict=True):
        sides = [a[name].ravel(), b[name].ravel()]
        low, median, high = np.quantile(np.concatenate(sides), [0.005, 0.5, 0.995])
        logged = min(map(min, sides)) > 0 and high - median > 4 * (median - low)
        sides = [np.log10(side) for side in sides] if logged else sides
        ends = np.quantile(np.concatenate(sides), [0.001, 0.999])
        for side, colour, dashes, label in zip(
            sides, (style.BLUE, style.ORANGE), ("-", "--"), "AB", strict=True
        ):
            counts, edges = np.histogram(side, 200, tuple(ends))
            smooth = ndimage.gaussian_filter1d(counts / len(side), 6)
            middle = (edges[1:] + edges[:-1]) / 2
            ax.plot(10**middle if logged else middle, smooth, dashes, color=colour, label=label)
        if logged:
            ax.set_xscale("log")
            ax.tick_params(which="minor", labelbottom=False)
        else:
            ax.locator_params("x", nbins=4)
        colour = style.VERMILION if verdict == "disagree" else "black"
        ax.set_title(
            style.literal(f"{name}: {verdict.split(' effective')[0]}"), fontsize=9, color=colour
        )
        ax.set(yticks=[], ylim=(0, None))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.supylabel("Posterior density", fontsize=9)
    return figure


def differences(table: pd.DataFrame, comparisons: Sequence[str], caption: str) -> Figure:
    """Each comparison's difference against its Monte Carlo limit."""
    table = table.loc[_worst_first(table["verdict"] != "agree")]
    figure, (ax,) = style.panels(1, caption, size=(8, 1.2 + 0.3 * len(table)), columns=1)
    ax.axvspan(-1, 1, color=style.BAND, label="within Monte Carlo error")
    ax.axvline(0, color="grey", linewidth=0.6)
    colours = (style.BLUE, style.ORANGE, style.GREEN, style.PINK)
    for k, (comparison, colour, marker) in enumerate(
        zip(comparisons, colours, "os<>", strict=True)
    ):
        rows = np.arange(len(table)) + 0.16 * (k - 1.5)
        label = comparison.replace("_", " ")
        ax.plot(
            table[comparison].clip(-5, 5), rows, marker, color=colour, markersize=4.5, label=label
        )
    reach = 1.1 * np.clip(table[list(comparisons)].abs().max(axis=None), 1.3, 5)
    ax.set_yticks(range(len(table)), [style.literal(name) for name in table.index])
    ax.set(xlim=(-reach, reach), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel("B less A, as a share of the limit for disagreement (cut off at 5)", fontsize=9)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return figure


def rank_ecdfs(
    counts: Mapping[str, np.ndarray],
    n: int,
    band: tuple[np.ndarray, np.ndarray],
    table: pd.DataFrame,
    caption: str,
) -> Figure:
    """Each parameter's ECDF of ranks less the uniform's, inside the simultaneous band."""
    caption += " Uniform ranks keep every line in its grey band 99 times in 100."
    figure, axes = style.panels(len(counts), caption)
    for ax, (name, below) in zip(axes, counts.items(), strict=True):
        share = np.arange(1, len(below) + 1) / (len(below) + 1)
        colour = style.BLUE if table["uniform"][name] else style.VERMILION
        ax.fill_between(
            share, band[0] / n - share, band[1] / n - share, color=style.BAND, step="mid"
        )
        ax.axhline(0, color="grey", linewidth=0.6)
        ax.step(share, below / n - share, where="mid", color=colour)
        ax.set_title(style.literal(f"{name}: {table['coverage'][name]:.0%} covered"), fontsize=9)
    figure.supxlabel("Rank of the true value among the posterior draws, as a share", fontsize=9)
    figure.supylabel("ECDF less the uniform's", fontsize=9)
    return figure


def _worst_first(suspect: pd.Series) -> pd.Index:
    """Every name in order, unless there are too many to draw."""
    if len(suspect) <= _MOST_PANELS:
        return suspect.index
    return suspect.sort_values(ascending=False, kind="stable").index[:_MOST_PANELS]
