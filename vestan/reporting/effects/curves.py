"""Efficacy by a titre, by adherence or by any other number: its figure, and its thresholds."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vestan.display import panels, style
from vestan.display.table import Table
from vestan.errors import InputError
from vestan.estimands import efficacy, observed
from vestan.estimands.prediction import columns, curve
from vestan.estimands.prediction.predicting import Predicted, Question, heading, predict
from vestan.model.regression.expressions import TIME
from vestan.reporting import fits as chosen
from vestan.reporting import words
from vestan.reporting.effects import predictions
from vestan.reporting.fits import Fits, Records
from vestan.results.record import Record

_BINS, _HEIGHT = 20, 0.2  # of the distribution: its tallest bar is this much of the panel
_LOWEST = -100  # per cent


def curve_columns(record: Record) -> list[str]:
    """The numbers with which efficacy varies, but for follow-up, which has a figure of its own."""
    if record.sample.program is not None or not efficacy.leading(record):
        return []
    return [name for name in curve.varies_efficacy(record.study) if name != TIME]


def efficacy_curve(
    fits: Fits, column: str | None = None, axes: panels.Given = None, *, panel: panels.Panel = None
) -> Any:
    """Efficacy per contact and cumulative efficacy by the value of a column, with 95% bands.

    The bars are the values' distribution among vaccinees. A study of one challenge each has one
    panel, and not two.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    column
        It may be left out if efficacy varies with only one number.
    axes
        Matplotlib axes, one for each panel, or one with `panel`. By default a new figure is made.
    panel
        Draw only this one: a letter from "a", or a number from 0, counted along the rows.

    Returns
    -------
    Axes, or several
        `vestan.figures.numbers` gives what they show.
    """
    records = chosen.named(fits)
    first = next(iter(records.values()))
    column = _only_column(first) if column is None else column
    exposures = _exposures(first)
    _curve(first, column, *exposures[0])  # so that a bad column leaves no empty figure
    found = panels.wrapped(axes, len(exposures), 2, 3.0, panel)
    for ax, each in zip(found, exposures, strict=True):
        if panels.seen(ax):
            _panel(ax, {name: _curve(record, column, *each) for name, record in records.items()})
    style.legend(panels.seen(found)[0], loc="best")
    return panels.finished(found, chosen.warning(records), panel)


def caption(record: Record, column: str) -> str:
    own = [_curve(record, column, *each) for each in _exposures(record)]
    is_marker = any(each.column == column for each in record.study.regression.markers)
    return (
        f"Efficacy {words.joined(map(predictions.exposure, own))}, had everyone that value of "
        f"{column}: the median and 95% band. The bars are its {'fitted ' if is_marker else ''}"
        "distribution among vaccinees."
    )


def thresholds(records: Records) -> Table:
    """Of every curve that `curve_columns` gives. Its notes say once what is an association."""
    parts, notes = {}, dict[str, None]()
    for title, record in records.items():
        rows = []
        for column in curve_columns(record):
            for each in _exposures(record):
                table = predictions.thresholds(own := _curve(record, column, *each))
                labels = {"column": column, "exposure": predictions.exposure(own)}
                rows.append(table.rows.assign(**labels)[[*labels, *table.rows]])
                notes |= dict.fromkeys(table.notes)
        if rows:
            parts[title] = pd.concat(rows)
    if not parts:
        raise InputError("Efficacy varies with no number in these fits, so they have no curve.")
    rows_of_all = chosen.stacked(parts)
    last = ["efficacy", *curve.Reached._fields]
    ordered = rows_of_all[[*(name for name in rows_of_all if name not in last), *last]]
    title = "The value at which efficacy reaches a level"
    return chosen.table(title, ordered, list(notes), {k: records[k] for k in parts})


@functools.lru_cache(maxsize=16)  # a report's figure and table both use them
def _curve(record: Record, column: str, contacts: int | None, day: float | None) -> Predicted:
    return predict(record, Question(curve=column, contacts=contacts, day=day))


def _exposures(record: Record) -> list[tuple[int | None, float | None]]:
    """The contacts and the day of each panel."""
    efficacy.require_efficacy(record)
    last = observed.landmarks(record.study)[-1]
    if not record.model.traits.challenges:
        return [(1, None), (None, last)]
    return [(count, None) for count in sorted({1, int(last)})]


def _only_column(record: Record) -> str:
    efficacy.require_efficacy(record)
    record.require_own_model("The curve")
    if len(found := curve_columns(record)) == 1:
        return found[0]
    if found:
        raise InputError(f"Efficacy varies with {words.joined(found)}. Name one as the column.")
    raise InputError(
        "Efficacy varies with no number in this fit. Refit it with a term such as vaccine:age."
    )


def _panel(ax: Axes, curves: dict[str, Predicted]) -> None:
    first = next(iter(curves.values()))
    column, record, number, least = str(first.question.curve), first.record, 0, 0.0
    tables = []
    for title, predicted in curves.items():
        for labels, rows in predictions.efficacies(predicted):
            x, colour = rows[heading(column)], style.series(number)["color"]
            median, lower, upper = 100 * rows[["median", "lower", "upper"]].to_numpy().T
            named = ", ".join([*([title] if len(curves) > 1 else []), *map(str, labels.values())])
            line = ("-", "--", "-.", ":")[number % 4]
            ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
            ax.plot(
                x, median, line, color=colour, label=f" {style.literal(named)}" if named else ""
            )
            number, least = number + 1, min(least, lower.min())
            own = rows[[heading(column), "median", "lower", "upper"]]
            tables.append(own.assign(series=named) if named else own)
    panels.shows(ax, pd.concat(tables))
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    values = first.question.at[column]
    bottom = max(least - 5, _LOWEST)
    ax.set(xlim=(values[0], values[-1]), ylim=(bottom, 100))
    if logged := curve.is_logarithmic(record.study, column):
        ax.set_xscale("log")
        within_decades = (1, 3) if values[-1] < 1000 * values[0] else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=within_decades, numticks=8))
        if values[-1] < 10 * values[0]:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    if column != TIME:
        edges = (np.geomspace if logged else np.linspace)(values[0], values[-1], _BINS + 1)
        shares = curve.distribution(record.study, column, edges, record.medians())
        tops = bottom + _HEIGHT * (100 - bottom) * shares / shares.max()
        label = " vaccinees' values"
        ax.stairs(tops, edges, baseline=bottom, fill=True, color=style.BAND, zorder=0, label=label)
    title = predictions.exposure(first).capitalize()
    if not efficacy.can_show_harm(record.model):
        title += f".\n{words.LEANS}"
    style.name(ax, title, columns.shown(column), "Efficacy (%)")
