"""The power curve of a planned trial."""

from typing import Any

from matplotlib.axes import Axes

from vestan.display import style
from vestan.display.table import Table

_NAMES = {"vestan": "This model", "naive": "Naive", "cox": "Cox", "log-rank": "Exact log-rank"}


def curves(table: Table, axes: Any = None) -> list[Axes]:
    """Against whichever of size and efficacy has more values, with panels for the other."""
    rows = table.rows.dropna(subset="power").assign(efficacy=lambda r: 100 * r["efficacy"])
    by_size = rows["subjects"].nunique() >= rows["efficacy"].nunique()
    along, fixed = ("subjects", "efficacy") if by_size else ("efficacy", "subjects")
    panels = list(rows.groupby(["parameter", fixed], sort=False))
    found = style.wrapped(axes, len(panels), 3, 2.9)
    for ax, ((parameter, value), own) in zip(found, panels, strict=True):
        shift = 0.012 * (own[along].max() - own[along].min() or 1)
        for number, (method, each) in enumerate(
            own.sort_values(along, kind="stable").groupby("method", sort=False)
        ):
            x, y = each[along] + shift * (number - 1), 100 * each["power"]
            ax.errorbar(
                x,
                y,
                196 * each["power_mcse"],
                label=_NAMES[method],
                linewidth=1,
                markersize=4,
                clip_on=False,
                **style.series(number),
            )
        ax.axhline(80, color=style.GREY, linestyle=":", linewidth=0.8)
        ax.set(ylim=(0, 100), xticks=own[along].unique())
        title = f"true efficacy {value:g}%" if by_size else f"{value:,} subjects"
        style.name(
            ax,
            f"{parameter}, {title}",
            "Subjects" if by_size else "True efficacy per contact (%)",
            "Power (%), with 95%\nMonte Carlo interval",
        )
    style.legend(found[:3][-1], loc="upper left", bbox_to_anchor=(1.02, 1))
    method = " Approximate fits." if "APPROXIMATION" in table.title else ""
    style.stamp(found[0], table.warning + method)
    return found
