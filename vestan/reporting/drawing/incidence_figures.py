"""The figure of infections over time: observed and fitted, and the efficacy that follows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vestan.analysis.predictive import arm_labels
from vestan.display import panels, style
from vestan.errors import InputError
from vestan.estimands import efficacy, incidence
from vestan.model.study import Study
from vestan.reporting import fits as chosen
from vestan.reporting import words
from vestan.reporting.answers import has_incidence, has_standardised, on_standardised
from vestan.reporting.fits import OneFit
from vestan.results.record import Record

_ENDS = [0.5, 0.025, 0.975]


def cumulative_incidence(
    fit: OneFit, axes: panels.Given = None, *, panel: panels.Panel = None
) -> Any:
    """Kaplan-Meier beside the model's curve and band by arm, and cumulative efficacy by time.

    A challenge study has the proportion uninfected by challenge. There is one panel, not two, for a
    cohort without arms, and for an edited program, which has only the observed curves.

    Parameters
    ----------
    fit
        A fit or its folder.
    axes
        Matplotlib axes, one for each panel, or one with `panel`. By default a new figure is made.
    panel
        Draw only this one: a letter from "a", or a number from 0, counted along the rows.

    Returns
    -------
    Axes, or several
        `vestan.figures.numbers` gives what they show.
    """
    (record,) = (records := chosen.named(fit)).values()
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no incidence.")
    if not has_incidence(record):
        raise InputError(
            "Each animal was challenged once, so there is no incidence over time. "
            "vestan.figures.dose_response draws the response by dose."
        )
    study = record.study
    found = panels.wrapped(axes, 1 + has_standardised(record), 2, 3.0, panel)
    _by_arm(found[0], record, study)
    for ax in found[1:]:
        _efficacy(ax, incidence.curves(record), study)
    for ax in found:
        ax.set_xlim(0, 1.02 * incidence.landmarks(study)[-1])
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return panels.finished(found, chosen.warning(records), panel)


def caption(record: Record) -> str:
    challenges, own = record.model.traits.challenges, record.sample.program is None
    text = "The proportion uninfected by challenge" if challenges else "Cumulative incidence"
    text += f", {words.analysis(record.model)}" if record.model.from_day else ""
    text += ": Kaplan-Meier, and the model's median and 95% band." if own else ": Kaplan-Meier."
    if challenges:
        text += " An infection is drawn at the test that found it."
    if has_standardised(record):
        text += f" On the right, the model's efficacy with {words.held_fixed(record.model)}."
        text += f" {on_standardised(record)}"
    return text.strip()


def _by_arm(ax: Axes, record: Record, study: Study) -> None:
    challenges, end = study.model.traits.challenges, incidence.landmarks(study)[-1]
    start = incidence.opening(study)

    def shown(risk: np.ndarray) -> np.ndarray:
        return 100 * (1 - risk if challenges else risk)

    tables = []
    for arm, own in incidence.follow_up(study).groupby("arm"):
        colour, times = (
            style.series(arm)["color"],
            np.unique(np.r_[start, own["time"].clip(start, end)]),
        )
        observed, named = shown(incidence.kaplan_meier(own).evaluate(times)), arm_labels(study)[arm]
        steps = {"arm": named, "curve": "Kaplan-Meier", "time": times, "percent": observed}
        tables.append(pd.DataFrame(steps))
        ax.step(
            times,
            observed,
            where="post",
            color=colour,
            linewidth=1.3,
            label=f" {style.literal(named)}",
        )
        if record.sample.program is None:
            curves = incidence.curves(record)
            band = _band(ax, curves.times, shown(curves.fitted[:, arm]), colour, "--")
            tables.append(band.assign(arm=named, curve="fitted"))
    panels.shows(ax, pd.concat(tables))
    if record.sample.program is None:
        ax.plot([], "--", color=style.GREY, linewidth=1, label=" fitted")
    ax.set_ylim(0, 102 if challenges else None)
    style.name(ax, "", _time(study), "Uninfected (%)" if challenges else "Infected (%)")
    style.legend(ax, loc="lower left" if challenges else "upper left")


def _efficacy(ax: Axes, curves: incidence.Curves, study: Study) -> None:
    control, *others = np.moveaxis(curves.standardised[..., 1:], 1, 0)
    control = np.where(control > 0, control, np.nan)
    tables = {}
    for number, (arm, risk) in enumerate(zip(arm_labels(study)[1:], others, strict=True), 1):
        colour = style.series(number)["color"]
        tables[arm] = _band(ax, curves.times[1:], 100 - 100 * risk / control, colour, "-")
        ax.lines[-1].set_label(f" {style.literal(arm)}")
    panels.shows(ax, pd.concat(tables, names=["arm"]).reset_index("arm"))
    title = "With exposure held fixed"
    if efficacy.can_show_harm(study.model):
        ax.axhline(0, color=style.GREY, linewidth=0.7)
    else:
        title += f".\n{words.LEANS}"
    ax.set_ylim(np.clip(ax.get_ylim()[0], -150, -10), 100)
    style.name(ax, title, _time(study), "Cumulative efficacy (%)")
    if len(others) > 1:
        style.legend(ax, loc="best")


def _band(ax: Axes, times: np.ndarray, draws: np.ndarray, colour: str, line: str) -> pd.DataFrame:
    median, lower, upper = np.quantile(draws, _ENDS, axis=0)
    ax.fill_between(times, lower, upper, color=colour, alpha=0.17, linewidth=0)
    ax.plot(times, median, line, color=colour, linewidth=1)
    return pd.DataFrame({"time": times, "percent": median, "lower": lower, "upper": upper})


def _time(study: Study) -> str:
    return "Challenges" if study.model.traits.challenges else "Days of follow-up"
