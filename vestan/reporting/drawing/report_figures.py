"""The paper's Figures 1 and 2: the reported contacts, as observed and as predicted."""

import string
from collections.abc import Iterator, Sequence, Sized
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vestan.analysis import predictive
from vestan.display import panels, style
from vestan.errors import InputError
from vestan.model.regression.levels import Index
from vestan.model.study import Study
from vestan.reporting import fits as chosen
from vestan.reporting.fits import Fits
from vestan.reporting.words import rate_words
from vestan.results.record import Record

_RATE_SERIES = {"lognormal": 0, "gamma": 1}
_REPLICATES = 21

Bins: TypeAlias = int | Sequence[float] | None


def reported_behaviour(
    fits: Fits, axes: panels.Given = None, *, bins: Bins = None, panel: panels.Panel = None
) -> Any:
    """Figure 1: each subject's reported rate and share, with a row per trial and type of contact.

    There are two columns, or one if no fit has the subset.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    axes
        Matplotlib axes, one for each panel, or one with `panel`. By default a new figure is made.
    bins
        The number of bins of the rates, or their edges. Edges are as for numpy.histogram.
    panel
        Draw only this one: a letter from "a", or a number from 0, counted along the rows.

    Returns
    -------
    Axes, or several
        `vestan.figures.numbers` gives what they show.
    """
    records = chosen.first_by_trial(chosen.named(fits))
    parts = [part for title, record in records.items() for part in _by_type(title, record, records)]
    columns = 1 + any(record.model.subset for record in records.values())
    drawn = panels.grid(axes, len(parts), columns, 2.5, min(style.WIDTH, 4.5 * columns), panel)
    letters = iter(string.ascii_lowercase * len(parts))
    for row, (title, study, contact_type, seen) in zip(drawn, parts, strict=True):
        reports, words = pd.DataFrame({**seen._asdict(), "days": study.window}), study.model.traits
        totals = reports.dropna(subset="contacts").groupby(pd.Series(study.subject)).sum()
        rate = totals["contacts"] / totals["days"]
        top = _round_up(rate.quantile(0.98))
        edges = _edges(bins, np.linspace(0, top, 41))
        top = edges[-1]
        panels.shows(row[0], _bars(row[0], _histogram([rate.to_numpy()], edges), style.GREY))
        style.name(
            row[0],
            _title(next(letters), panel, title, "Contact rates"),
            f"Reported {words.reported} per day",
            "Subjects (%)",
        )
        _corner(row[0], f"{(rate > top).mean():.1%} above {top:g}\nlargest {rate.max():.3g}")
        if contact_type in study.levels.with_subset:
            both = reports.dropna().groupby(pd.Series(study.subject)).sum()
            share = 100 * (both["subset"] / both["contacts"]).dropna()
            shares = _histogram([share.to_numpy()], np.linspace(0, 100, 21))
            panels.shows(row[1], _bars(row[1], shares, style.GREY))
            style.name(
                row[1],
                _title(next(letters), panel, title, f"Proportions {words.subset}"),
                f"Reported proportion {words.subset} (%)",
                "Subjects with any (%)",
            )
        elif columns == 2:
            row[1].set_axis_off()
    return panels.finished(drawn, chosen.warning_about(chosen.simulated(records), ()), panel)


def predicted_counts(
    fits: Fits, axes: panels.Given = None, *, bins: Bins = None, panel: panels.Panel = None
) -> Any:
    """Figure 2: reported counts beside those predicted under each rate distribution.

    It has a row per trial and type of contact, and a column for the reports and for each
    distribution among the fits. Given one `Axes` for each row, it draws the predictions over the
    reports instead. Bars, means and standard deviations are the medians of 21 predicted trials.
    The rug marks the counts of the far tail in one.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    axes
        Matplotlib axes, one for each panel, or one with `panel`. By default a new figure is made.
    bins
        The number of bins of the counts, or their edges. Edges are as for numpy.histogram.
    panel
        Draw only this one: a letter from "a", or a number from 0, counted along the rows.

    Returns
    -------
    Axes, or several
        `vestan.figures.numbers` gives what they show.
    """
    records = chosen.named(fits)
    rates = sorted({record.model.rate for record in records.values() if predicts_counts(record)})
    rows = list(_with_predictions(records, rates))
    is_overlaid = panel is None and axes is not None and len(panels.seen(axes)) == len(rows)
    columns = 1 if is_overlaid else 1 + len(rates)
    found = panels.grid(axes, len(rows), columns, 2.4, style.WIDTH if rates else 4.5, panel)
    letters = iter(string.ascii_lowercase * len(rows))
    for row, ((title, study, *_), sources) in zip(found, rows, strict=True):
        per = "report" if study.model.recall else "interval"
        what = f"{study.model.traits.reported}\nper {per}"
        near = _round_up(max(np.quantile(sources[0].counts[0], 0.95), 4))
        far = min(4 * near, _round_up(max(c.max() for each in sources for c in each.counts) + 1))
        width = max(near // 10, 1)
        edges = _edges(bins, np.arange(0, max(far, near) + width, width))
        if columns < len(sources):
            _overlay(row[0], sources, edges)
            heading = _title("", 0, title, "Reported and predicted")
            style.name(row[0], heading, what.capitalize().replace("\n", " "), "Intervals (%)")
            continue
        for ax, source in zip(row, sources, strict=True):
            letter = next(letters)
            if not source.counts:
                ax.set_axis_off()
                continue
            _counts(ax, source, edges, near)
            kind = "Reported" if source is sources[0] else "Predicted"
            y = "Intervals (%)" if ax is row[0] or panel is not None else ""
            style.name(ax, _title(letter, panel, title, source.name), f"{kind} {what}", y)
        top = max(ax.get_ylim()[1] for ax in row if ax.axison)
        for ax in row:
            ax.set_ylim(0, top)
    return panels.finished(found, chosen.warning(records), panel)


def predicts_counts(record: Record) -> bool:
    return record.model.reports != "exact" and record.sample.program is None


class _Part(NamedTuple):
    title: str
    study: Study
    contact_type: Index
    reports: predictive.Reports


def _by_type(title: str, record: Record, trials: Sized) -> list[_Part]:
    """A part's title is only what tells it from the others."""
    study, titles = record.study, [title] if len(trials) > 1 else []
    return [
        _Part(", ".join([*titles, *contact_type]), study, contact_type, reports)
        for contact_type, reports in zip(
            study.levels.types, predictive.observed_by_type(study), strict=True
        )
    ]


def _round_up(value: float) -> float:
    """The next of 1, 2, 3, 5, 10, 20 and so on."""
    unit = 10 ** np.floor(np.log10(max(np.nan_to_num(value), 1e-3)))
    return float(
        next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= np.nan_to_num(value))
    )


class _Source(NamedTuple):
    name: str
    colour: str
    counts: list[np.ndarray]  # of the trial, or of each predicted one


def _with_predictions(
    records: chosen.Records, rates: list[str]
) -> Iterator[tuple[_Part, list[_Source]]]:
    for title, group in (trials := chosen.by_trial(records)).items():
        modelled = {r.model.rate: r for r in reversed(group.values()) if predicts_counts(r)}
        drawn = {rate: list(predictive.replicates(r, _REPLICATES)) for rate, r in modelled.items()}
        for part in _by_type(title, next(iter(group.values())), trials):
            known = ~np.isnan(part.reports.contacts)
            sources = [_Source("Reported", style.GREY, [part.reports.contacts[known]])]
            for rate in rates:
                types = list(modelled[rate].model.types) if rate in modelled else []
                k = types.index(part.contact_type[0]) if types else 0
                counts = [each[k].contacts[known] for each in drawn.get(rate, [])]
                name = f"{rate_words(rate).capitalize()} rates"
                colour = style.series(_RATE_SERIES.get(rate, 2))["color"]
                sources.append(_Source(name, colour, [each[~np.isnan(each)] for each in counts]))
            yield part, sources


def _counts(ax: Axes, source: _Source, edges: np.ndarray, near: float) -> None:
    bars = _bars(ax, _counted(source, edges), source.colour)
    panels.shows(ax, bars)
    first = source.counts[0]
    tail = first[(first > near) & (first <= edges[-1])]
    rug: dict[str, Any] = {"markeredgewidth": 0.4, "transform": ax.get_xaxis_transform()}
    ax.plot(tail, np.full(len(tail), 0.05), "|", color=source.colour, markersize=6, **rug)
    mean, sd, beyond = bars[["mean", "sd", "percent_above"]].iloc[0]
    above = f"\n{beyond:.2f}% above {edges[-1]:,g}" if beyond else ""
    _corner(ax, f"mean {mean:,.1f}\nSD {sd:,.1f}{above}")


def _overlay(ax: Axes, sources: list[_Source], edges: np.ndarray) -> None:
    tables = [_counted(each, edges) for each in sources if each.counts]
    for table, each in zip(tables, (each for each in sources if each.counts), strict=True):
        label = f"{each.name}: mean {table['mean'][0]:,.1f}, SD {table['sd'][0]:,.1f}"
        if each is sources[0]:
            _bars(ax, table, style.BAND, label)
        else:
            ax.stairs(table["percent"], edges, color=each.colour, linewidth=1.3, label=label)
    style.legend(ax, loc="upper right")
    panels.shows(ax, pd.concat(tables))


def _counted(source: _Source, edges: np.ndarray) -> pd.DataFrame:
    moments = [[c.mean(), c.std(), 100 * (c > edges[-1]).mean()] for c in source.counts]
    mean, sd, beyond = np.median(moments, axis=0)
    table = _histogram(source.counts, edges).assign(mean=mean, sd=sd, percent_above=beyond)
    table.insert(0, "series", source.name)
    return table


def _title(letter: str, panel: panels.Panel, part: str, what: str) -> str:
    """A panel that is drawn alone has no letter, as the user's figure has its own."""
    text = f"{part}: {what[0].lower()}{what[1:]}" if part else what
    return f"({letter}) {text}" if panel is None else text


def _edges(bins: Bins, usual: np.ndarray) -> np.ndarray:
    if bins is None:
        return usual
    edges = np.array(bins)
    if not edges.ndim:
        edges = np.linspace(0, usual[-1], max(edges.item(), 0) + 1)
    if len(edges) < 2 or not (np.diff(edges) > 0).all() or np.isinf(edges).any():
        raise InputError("bins must be a positive number, or two or more finite edges that rise.")
    return edges


def _histogram(samples: list[np.ndarray], edges: np.ndarray) -> pd.DataFrame:
    shares = [100 * np.histogram(each, edges)[0] / max(len(each), 1) for each in samples]
    return pd.DataFrame({"from": edges[:-1], "to": edges[1:], "percent": np.median(shares, axis=0)})


def _bars(ax: Axes, table: pd.DataFrame, colour: str, label: str = "") -> pd.DataFrame:
    look: dict[str, Any] = {"color": colour, "edgecolor": "white", "linewidth": 0.2, "label": label}
    ax.bar(table["from"], table["percent"], table["to"] - table["from"], align="edge", **look)
    ax.set_xlim(table["from"].min(), table["to"].max())
    return table


def _corner(ax: Axes, text: str) -> None:
    ax.text(
        0.98, 0.96, text, transform=ax.transAxes, ha="right", va="top", fontsize=style.points(8)
    )
