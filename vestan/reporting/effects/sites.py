"""The levels of a fit's group terms, such as sites: a table, and a caterpillar plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vestan.analysis.subgroups import table as tabled
from vestan.display import forest, panels, style, subgroup_forest
from vestan.display.counts import FEWEST, CountedTable
from vestan.display.table import Table, failures_of
from vestan.errors import InputError
from vestan.estimands.subgroups import Comparison, comparisons, everyone, risk_ratios, subgroup_of
from vestan.model.regression.sites import Sites
from vestan.model.spec.description import RATIOS
from vestan.reporting import fits as chosen
from vestan.reporting import words
from vestan.reporting.fits import Fits, Records
from vestan.results.record import Record

_MOST_NAMED = 60  # sites in a plot


def has_sites(record: Record) -> bool:
    return bool(record.regression and record.regression.sites and record.sample.program is None)


def sites_table(records: Records) -> Table:
    """Of fits that each `has_sites`."""
    parts, notes = {}, []
    for name, record in records.items():
        groups = record.study.regression.sites
        parts[name] = pd.concat([_rows(record, each) for each in groups], ignore_index=True)
        notes += _notes(record, parts[name])
    rows = tabled.keys_first(chosen.stacked(parts, "fit"))
    what = "Risk and efficacy" if "efficacy" in rows else "Risk"
    title = f"{what} by {words.joined(rows['group'].unique())}"
    warnings = chosen.simulated(records), failures_of(records)
    return CountedTable(title, rows, tuple(dict.fromkeys(notes)), *warnings)


def sites(fits: Fits, axes: panels.Given = None, *, panel: panels.Panel = None) -> Any:
    """A caterpillar plot of each group term, with the efficacies beside it if they vary too.

    Each term has a row of panels: one for the risk, and one more if any term has the vaccine.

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
    records = {name: each for name, each in chosen.named(fits).items() if has_sites(each)}
    if not records:
        raise InputError("These fits have no group term. Refit with one, as in '(1 | site)'.")
    terms = [(n, r, each) for n, r in records.items() for each in r.study.regression.sites]
    columns = 2 if any(each.by_arm for _, _, each in terms) else 1
    heights = [_height(len(each.levels)) for _, _, each in terms]
    grid = panels.grid(
        axes, len(terms), columns, sum(heights) / len(terms), min(style.WIDTH, 4.8 * columns), panel
    )
    if axes is None and panel is None:
        grid[0, 0].get_gridspec().set_height_ratios([height - 0.7 for height in heights])
    found = []
    for (name, record, term), own in zip(terms, grid, strict=True):
        title = f"{name}: {term.column}" if len(records) > 1 else term.column
        found += _panels(own, record, term, title)
    return panels.finished(found if panel is None else grid, chosen.warning(records), panel)


def _rows(record: Record, term: Sites) -> pd.DataFrame:
    study, parts = record.study, []
    place = study.site[:, study.regression.sites.index(term)]
    subgroup = subgroup_of(study, term.column, term.levels, place)
    shown = tabled.can_be_shown(record, subgroup)
    effects = np.array([record.sample.draws[name].ravel() for name in term.names(term.name)])
    ratios = tabled.intervals("ratio", np.exp(effects), shown)
    arms = range(1, len(study.levels.all_arms)) or [0]
    for each in comparisons(study) if term.by_arm else [Comparison((), (), a, ()) for a in arms]:
        rows = tabled.counted(record, subgroup, each)[:-1].join(ratios)
        if term.by_arm:
            efficacies = 1 - risk_ratios(record, subgroup, each)
            rows = rows.join(tabled.intervals("efficacy", efficacies, shown))
        parts.append(rows)
    rows = pd.concat(parts, ignore_index=True)
    rows.insert(0, "group", term.column)
    return rows


def _notes(record: Record, rows: pd.DataFrame) -> list[str]:
    varies = (
        " It is midway between the arms where efficacy varies too." if "efficacy" in rows else ""
    )
    said = [
        tabled.on_counts(record, rows),
        f"Ratio is the {RATIOS[record.model.link]} {words.per_contact(record.model)} against a "
        f"typical level, given the model's other terms.{varies}",
    ]
    if "efficacy" in rows:
        said.append(tabled.on_efficacy(record))
    shrunk = "Each estimate is drawn towards the others, and the more so the fewer its infections."
    return [" ".join([*said, words.INTERVALS, shrunk]), *tabled.on_withholding(rows)]


def _height(count: int) -> float:
    """Of a row of panels, in inches."""
    return 1.1 + count * (0.2 if count <= 20 else 0.125) if count <= _MOST_NAMED else 4.5


def _panels(axes: np.ndarray, record: Record, term: Sites, title: str) -> list[Axes]:
    rows = _rows(record, term).dropna(subset="ratio")
    ranked = rows.drop_duplicates("level").sort_values("ratio", ascending=False)
    order = pd.Index(ranked["level"])
    if left_out := len(term.levels) - len(order):
        title += f", without {left_out:,} of under {FEWEST} subjects"
    _caterpillar(axes[0], order, ranked, "ratio")
    panels.shows(axes[0], ranked.filter(regex="^(group|level|ratio)"))
    axes[0].axvline(1, color=style.GREY, linewidth=0.7, zorder=0)
    axes[0].update_datalim([(0.5, 0), (2, 0)])  # so that small differences look small
    forest.ratio_axis(axes[0], 7)
    ratio = f"{RATIOS[record.model.link].capitalize()} against a typical {term.column}"
    ranks = "" if len(order) <= _MOST_NAMED else f"{len(order):,} levels, in order of their ratio"
    style.name(axes[0], title, f"{ratio},\nwith 95% credible interval", ranks)
    if not term.by_arm:
        for spare in axes[1:]:
            spare.set_axis_off()
        return [axes[0]]

    ax, study = axes[1], record.study
    if len(order) > _MOST_NAMED:  # with no names to read across, it has its own order
        order = pd.Index(rows.groupby("level")["efficacy"].mean().sort_values().index)
    series = rows.groupby(subgroup_forest.comparison_names(rows), sort=False)
    for number, ((name, own), each) in enumerate(zip(series, comparisons(study), strict=False)):
        shift = 0.7 * (number - (len(series) - 1) / 2) / len(series)
        _caterpillar(ax, order, own, "efficacy", number, shift, name)
        overall = 1 - np.median(risk_ratios(record, everyone(study), each))
        ax.axvline(overall, color=style.series(number)["color"], linestyle=":", linewidth=0.9)
    low, high = np.nan_to_num([rows["efficacy_lower"].min(), rows["efficacy_upper"].max()])
    forest.efficacy_axis(ax, low, high, 7)
    ax.tick_params(labelleft=not panels.seen(axes[0]))
    panels.shows(ax, rows.drop(columns=rows.filter(regex="^ratio").columns))
    ranks = ranks and "In order of their efficacy"
    style.name(ax, "", "Vaccine efficacy (%), with the\nwhole trial's as a dotted line", ranks)
    if len(series) > 1:
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return list(axes)


def _caterpillar(
    ax: Axes,
    order: pd.Index,
    rows: pd.DataFrame,
    column: str,
    number: int = 0,
    shift: float = 0,
    name: str = "",
) -> None:
    y, look, is_named = (
        order.get_indexer(rows["level"]) + shift,
        style.series(number),
        len(order) <= _MOST_NAMED,
    )
    line: dict[str, Any] = (
        {"linewidth": 1.2} if is_named else {"linewidth": min(1.2, 220 / len(order)), "alpha": 0.45}
    )
    ax.hlines(y, rows[f"{column}_lower"], rows[f"{column}_upper"], color=look["color"], **line)
    size = 1.5 if not is_named else 4.5 if len(order) <= 20 else 3
    ax.plot(rows[column], y, linestyle="none", markersize=size, label=style.literal(name), **look)
    names = [style.literal(level[:30]) for level in order] if is_named else []
    ax.set_yticks(range(len(names)), names, fontsize=style.points(7 + (len(order) <= 20)))
    margin = 0.6 + 0.01 * len(order)
    ax.set_ylim(len(order) - 1 + margin, -margin)
    ax.tick_params(axis="y", length=0)
