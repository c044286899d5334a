"""The forest plot of subgroups, with their counts and contrasts in columns beside it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from vestan.display import forest, panels, style
from vestan.display.counts import fractions
from vestan.display.table import Table
from vestan.estimands.subgroups import OVERALL

# The columns that tell apart tables of the same subgroups, each with its wording.
KEYS = {"fit": "{}", "subtype": "subtype {}", "type": "{}", "arm": "{}", "days": "days {}"}
_WIDEST = (-19, 0.995)  # an interval that goes beyond these efficacies ends in an arrow
_SIZE = 7.5  # points, of the text
_LONGEST = 26  # letters of a name


def plot(table: Table, axes: panels.Given = None) -> Axes:
    """A subgroup that is among the table's `failed` fits is marked."""
    lines = _lines(table)
    ax = panels.one(axes, 0.9 + 0.19 * len(lines), 1.1 * style.WIDTH)
    low, high = np.clip([lines["efficacy_lower"].min(), lines["efficacy_upper"].max()], *_WIDEST)
    forest.efficacy_axis(ax, np.nan_to_num(low), np.nan_to_num(high), 6)
    for y, line in lines.dropna(subset="efficacy").iterrows():
        _interval(ax, y, line)
    for _, block in lines.groupby("block"):
        for overall in block.loc[block["subgroup"] == OVERALL, "efficacy"]:
            ends = block.index[0] - 0.5, block.index[-1] + 0.5
            ax.vlines(overall, *ends, color=style.GREY, linestyle=":", linewidth=0.8, zorder=0)
    ax.set(yticks=[], ylim=(len(lines) - 0.4, -0.6))
    ax.spines["left"].set_visible(False)
    is_withheld = any(
        lines[arm].str.startswith("*", na=False).any() for arm in ("control", "vaccine")
    )
    footnote = "\n* withheld, to protect a few subjects" if is_withheld else ""
    style.name(ax, "", f"Vaccine efficacy (%),\nspaced as the log of the ratio{footnote}")

    left = {"Vaccine\ninfected/n": "vaccine", "Control\ninfected/n": "control", "": "label"}
    right = {"Efficacy, %\n(95% CrI)": "estimate", "Ratio of risk ratios\n(95% CrI)": "contrast"}
    for side, columns in enumerate((left, right)):
        offset = 4.0
        for heading, name in columns.items():
            offset += _column(ax, lines, name, heading, side, offset)
    ax.set_title(" \n ", loc="left", fontsize=style.points(9))  # room for the headings
    panels.shows(ax, table.rows)
    return panels.finished(ax, table.warning)


def comparison_names(rows: pd.DataFrame) -> pd.Series:
    """As in "subtype E, high dose". Empty if the table has one comparison."""
    keys = rows[[key for key in KEYS if key in rows]]
    names = [
        ", ".join(KEYS[key].format(value) for key, value in row.dropna().items())
        for _, row in keys.iterrows()
    ]
    return pd.Series(names, rows.index, dtype=object)


def _lines(table: Table) -> pd.DataFrame:
    """The table's rows as text, with a line for each heading."""
    rows = table.rows.assign(block=comparison_names(table.rows))
    rows = rows.assign(
        label=["   " + _short(level) for level in rows["level"]],
        control=fractions(rows, "control_"),
        vaccine=fractions(rows, "vaccine_"),
        estimate=_written(100 * rows.filter(regex="^efficacy"), "{:z,.0f}"),
        contrast=_written(rows.filter(regex="^ratio"), "{:,.2f}"),
        failed=rows["subgroup"].isin(table.failed)
        | rows.filter(["fit"]).isin(table.failed).any(axis=1),
    )
    lines: list[dict[str, Any]] = []
    for block, own in rows.groupby("block", sort=False):
        if block:
            if lines:
                lines.append({})
            lines.append({"label": _short(block, 2 * _LONGEST), "is_title": True})
        for name, levels in own.groupby("subgroup", sort=False):
            found, p = levels.to_dict("records"), levels["heterogeneity_p"].max()
            mark = " (DO NOT USE)" if found[0]["failed"] else ""
            heading = {"label": _short(name) + mark, "is_heading": True, "failed": bool(mark)}
            if name == OVERALL:
                lines.append(found[0] | heading)
                continue
            if p >= 0:
                heading["contrast"] = "heterogeneity p " + ("< 0.001" if p < 1e-3 else f"= {p:.2g}")
            for first in [line for line in found if line["estimate"]][:1]:
                first["contrast"] = "reference"
            lines += [heading | {"block": block}, *found]
    flags = ["is_title", "is_heading", "failed"]
    frame = pd.DataFrame(lines).reindex(columns=list(dict.fromkeys([*rows, *flags])))
    return frame.assign(**{flag: frame[flag].eq(True) for flag in flags})


def _short(text: str, most: int = _LONGEST) -> str:
    return text if len(text) <= most else text[: most - 1] + "\u2026"


def _written(intervals: pd.DataFrame, form: str) -> list[str]:
    return [
        "" if np.isnan(each[0]) else f"{form} ({form}, {form})".format(*each).replace("-", "\u2212")
        for each in intervals.to_numpy(float)
    ]


def _interval(ax: Axes, y: Any, line: pd.Series) -> None:
    is_overall, limits = line["subgroup"] == OVERALL, ax.get_xlim()
    colour = style.VERMILION if line["failed"] else "black" if is_overall else style.BLUE
    ends = line[["efficacy_lower", "efficacy_upper"]].to_numpy(float)
    ax.hlines(y, *np.clip(ends, *limits), color=colour, linewidth=1.3)
    ax.plot(line["efficacy"], y, "D" if is_overall else "s", markersize=4.5, color=colour)
    for is_beyond, limit, arrow in (
        (ends[0] < limits[0], limits[0], "<"),
        (ends[1] > limits[1], limits[1], ">"),
    ):
        if is_beyond:
            ax.plot(limit, y, arrow, markersize=4, color=colour, clip_on=False)


def _column(
    ax: Axes, lines: pd.DataFrame, name: str, heading: str, side: int, offset: float
) -> float:
    """Write it `offset` points outside the axes' left (0) or right (1). Returns its width."""
    cells = lines[name].dropna()
    texts = [*heading.split("\n"), *cells[~lines["is_title"]]]  # a title runs on over the counts
    font = FontProperties(size=style.points(_SIZE))
    width = 14 + max(
        text_to_path.get_text_width_height_descent(each, font, False)[0] for each in texts
    )
    x = offset + 4 if side else -offset - (width if name == "label" else 4)
    place: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": style.points(_SIZE),
        "annotation_clip": False,
    }
    place["ha"] = "left" if side or name == "label" else "right"
    ax.annotate(
        heading, (side, 1), (x, 2), "axes fraction", va="bottom", fontweight="bold", **place
    )
    for y, cell in cells.items():
        line, is_label = lines.loc[y], name == "label"
        ax.annotate(
            style.literal(cell),
            (side, y),
            (x, 0),
            ("axes fraction", "data"),
            va="center_baseline",
            color=style.VERMILION
            if line["failed"]
            else style.BLUE
            if line["is_title"]
            else "black",
            fontweight="bold"
            if is_label and (line["is_heading"] or line["is_title"])
            else "normal",
            **place,
        )
    return width
