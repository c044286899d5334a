"""The power curve of a planned trial."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from vestan.display import panels, style
from vestan.display.table import Table

_NAMES = {"vestan": "This model", "naive": "Naive", "cox": "Cox", "log-rank": "Exact log-rank"}
_TITLE = 32  # characters that fit above a panel
_LABELS = {
    "subjects": ("Subjects", "{:,} subjects"),
    "infections": ("Expected infections", "{:,} infections"),
    "efficacy": ("True efficacy per contact (%)", "true efficacy {:g}%"),
    "subcohort": ("Subcohort (%)", "subcohort {:g}%"),
    "doses": ("Doses", "doses {}"),
}  # of an axis, and in a title


def curves(table: Table, varied: Sequence[str], axes: panels.Given = None) -> list[Axes]:
    """Against whichever of the `varied` columns has the most values, with panels for the others."""
    rows = table.rows.dropna(subset="power")
    rows = rows.assign(**{k: 100 * rows[k] for k in ("efficacy", "subcohort") if k in rows})
    along = max(varied, key=lambda name: rows[name].nunique())
    fixed = [name for name in varied if name != along]
    ticks = rows[along].unique()
    rows = rows.assign(x=pd.factorize(rows[along])[0] if along == "doses" else rows[along])
    by_panel = list(rows.groupby(["parameter", *fixed], sort=False))
    found, lines = panels.wrapped(axes, len(by_panel), 3, 2.9), {}
    for ax, ((parameter, *values), own) in zip(found, by_panel, strict=True):
        shift = 0.012 * (own["x"].max() - own["x"].min() or 1)
        for method, each in own.sort_values("x", kind="stable").groupby("method", sort=False):
            number = list(_NAMES).index(method)
            x, y = each["x"] + shift * (number - 1), 100 * each["power"]
            lines[_NAMES[method]] = ax.errorbar(
                x,
                y,
                [(196 * each["power_mcse"]).clip(upper=room) for room in (y, 100 - y)],
                linewidth=1,
                markersize=4,
                clip_on=False,
                **style.series(number),
            )
        ax.axhline(80, color=style.GREY, linestyle=":", linewidth=0.8)
        ax.set(ylim=(0, 100), xticks=own["x"].unique())
        if along == "doses":
            ax.set_xticks(range(len(ticks)), [each.replace(", ", "\n") for each in ticks])
        words = [_LABELS[name][1].format(value) for name, value in zip(fixed, values, strict=True)]
        title = ", ".join([parameter, *words])
        style.name(
            ax,
            title if len(title) <= _TITLE else "\n".join([parameter, *words]),
            _LABELS[along][0],
            "Power (%), with 95%\nMonte Carlo interval",
        )
    named = {"handles": list(lines.values()), "labels": list(lines)}
    style.legend(found[:3][-1], **named, loc="upper left", bbox_to_anchor=(1.02, 1))
    method = " Approximate fits." if "APPROXIMATION" in table.title else ""
    return panels.finished(found, table.warning + method)
