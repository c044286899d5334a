"""Figures of the estimates: efficacy, its tipping point and its waning, and the priors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vestan.analysis.comparators.cox import cox_estimates
from vestan.analysis.comparators.naive import naive_estimates
from vestan.display import forest, panels, style
from vestan.errors import InputError
from vestan.estimands import efficacy as of_efficacy
from vestan.model.spec.description import RATIOS
from vestan.model.spec.kinds import BEHAVIOUR
from vestan.model.spec.parameters import Parameter, kind_of
from vestan.model.spec.priors import Prior, distribution_of
from vestan.reporting import fits as chosen
from vestan.reporting import words
from vestan.reporting.answers import has_verdict
from vestan.reporting.fits import Fits, OneFit

_MOST_PANELS = 12


def efficacy(fits: Fits, ax: Axes | None = None, *, comparators: bool = True) -> Axes:
    """A forest plot of each efficacy, with the naive and the Cox estimates unless left out.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    ax
        Matplotlib axes. By default a new figure is made.
    comparators
        Whether to draw the naive and the Cox estimates too.

    Returns
    -------
    Axes
        `vestan.figures.numbers` gives what they show.
    """
    records = {name: r for name, r in chosen.named(fits).items() if of_efficacy.leading(r)}
    if not records:
        raise InputError("These fits leave out infections or arms, so they have no efficacy.")
    rows = []
    for name, record in records.items():
        ours = record.summary.loc[of_efficacy.leading(record), ["median", "lower", "upper"]]
        per = "Per challenge" if record.model.traits.challenges else "Per contact"
        per = "Per unit of dose" if record.model.dose and kind_of(ours.index[0]) == "ve" else per
        own = f"{per}, this model"
        if not of_efficacy.can_show_harm(record.model):
            own += ",\nwhich leans towards benefit"
        methods: dict[str, Any] = {own: dict(zip(ours.index, ours.to_numpy(), strict=True))}
        if comparators and not record.model.traits.challenges:
            study = record.study
            naive = naive_estimates(study)
            methods[f"{per}, naive"] = {k: naive[k] for k in ours.index if k in naive}
            methods["Per unit of time, Cox"] = cox_estimates(study)
        for method, estimates in methods.items():
            for parameter in (each for each in estimates if kind_of(each) in ("ve", "ve_risk")):
                level = words.level(parameter, record.model) or "overall"
                rows.append(
                    (
                        f"{name}: {level}" if len(records) > 1 else level,
                        method,
                        *estimates[parameter][:3],
                    )
                )
    table = pd.DataFrame(rows, columns=["label", "series", "estimate", "lower", "upper"]).dropna()
    ax = panels.one(ax, 1.1 + (0.4 if comparators else 0.2) * table["label"].nunique())
    forest.forest(ax, table)
    panels.shows(ax, table.rename(columns={"series": "method"}))
    forest.efficacy_axis(ax, table["lower"].min(), table["upper"].max())
    style.name(ax, "", "Vaccine efficacy (%) with 95% interval,\nspaced as the log of the ratio")
    if table["series"].nunique() > 1 or not all(map(has_verdict, records.values())):
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return panels.finished(ax, chosen.warning(records))


def prior_and_posterior(
    fit: OneFit, axes: panels.Given = None, *, panel: panels.Panel = None
) -> Any:
    """A panel for each parameter with a proper prior that was chosen freely: at most 12.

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
    record.require_own_model("The priors")
    drawn = dict(record.study.basis.beside_priors(record.sample.draws))
    shown = with_proper_priors(list(drawn))
    if not shown:
        raise InputError("Every prior of this fit is Jeffreys' or flat without bounds.")
    found = panels.wrapped(axes, len(shown), 3, 1.9, panel)
    for ax, parameter in zip(found, shown, strict=True):
        draws, prior = drawn[parameter], parameter.prior
        if parameter.kind == "dose_hazard":  # its prior is of id50, over orders of magnitude
            draws = np.log10(draws)
            prior = Prior("normal", prior.first / np.log(10), prior.second / np.log(10))
        density = distribution_of(prior)
        mass = np.ptp(density.cdf([prior.low, prior.high]))
        reach = 6 * draws.std()
        low, high = (
            max(min(draws.min(), draws.mean() - reach), prior.low),
            min(max(draws.max(), draws.mean() + reach), prior.high),
        )
        x = np.linspace(low, high, 202)[1:-1]
        heights, edges = np.histogram(draws, 30, density=True)
        ax.stairs(heights, edges, fill=True, alpha=0.6, label="posterior", color=style.BLUE)
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(
            x,
            density.pdf(x) / mass,
            color=style.VERMILION,
            linewidth=1.5,
            label="prior",
        )
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * heights.max()))  # some priors have no maximum
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
        units = {"p0": f"Risk per {words.unit(record.model)}", "background": "Infections a year"}
        if record.model.dose:
            units |= {"dose_hazard": "Log10 of the dose", "background": "Hazard of a challenge"}
        units |= dict.fromkeys(("rho", "gamma", "rho_types", "p0_icc"), "Correlation")
        units |= dict.fromkeys(("immune", "protected", "prevalence", "untyped"), "Proportion")
        ratio = "rate ratio" if parameter.row.section == BEHAVIOUR else RATIOS[record.model.link]
        unit = f"Log {ratio}" if parameter.is_effect else units.get(parameter.kind, "Value")
        title = f"1 \u2212 {parameter.name}" if parameter.kind == "ve" else parameter.name
        if parameter.is_effect and not title.startswith("log_"):
            title = f"log({title})"
        elif parameter.kind == record.model.baseline and parameter.centred:
            title = title.replace("dose_hazard", "id50", 1) + ", at the centre"
        is_first = found.index(ax) % 3 == 0 or panel is not None
        style.name(ax, title, unit, "Density" if is_first else "")
        densities = {"posterior": heights, "prior": density.pdf(middles) / mass}
        panels.shows(ax, pd.DataFrame({"parameter": title, "value": middles, **densities}))
    style.legend(panels.seen(found)[0], loc="upper right", handlelength=1, borderaxespad=0)
    return panels.finished(found, chosen.warning(records), panel)


def with_proper_priors(parameters: list[Parameter]) -> list[Parameter]:
    proper = [
        p
        for p in parameters
        if p.prior.family != "jeffreys" and (p.prior.bounded or p.prior.family != "flat")
    ]
    return proper[:_MOST_PANELS]


def tipping_point(fit: OneFit, axes: panels.Given = None, *, panel: panels.Panel = None) -> Any:
    """Efficacy if vaccinees report a smaller or larger share of their contacts than controls.

    It has a panel for each efficacy: at most 12.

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
    table = of_efficacy.tipping_points(record).head(_MOST_PANELS)
    found = panels.wrapped(axes, len(table), 2 if len(table) < 5 else 3, 2.6, panel)
    for ax, row in zip(found, table.itertuples(), strict=True):
        points = (row.protective_below, row.harmful_above)
        factor = np.geomspace(
            max(min(0.5, points[0] / 1.2), 0.05), min(max(2, points[1] * 1.2), 20), 100
        )
        median, lower, upper = (
            100 - 100 * factor * (1 - ve) for ve in (row.median, row.lower, row.upper)
        )
        _band(ax, factor, median, lower, upper, 0)
        ends = {"median": median / 100, "lower": lower / 100, "upper": upper / 100}
        panels.shows(ax, pd.DataFrame({"parameter": row.parameter, "factor": factor, **ends}))
        ax.axvline(1, color=style.GREY, linestyle=":", linewidth=0.8)
        for point, side, shift in zip(points, ("right", "left"), (-3, 3), strict=True):
            if factor[0] < point < factor[-1]:
                ax.plot(point, 0, "o", color=style.VERMILION, markersize=4)
                ax.annotate(
                    f"{point:.2f}",
                    (point, 0),
                    (shift, 3 * shift / 1.5 - 3),
                    textcoords="offset points",
                    ha=side,
                    fontsize=style.points(8),
                )
        ax.set(xscale="log", xlim=factor[[0, -1]], ylim=(max(lower.min(), -150), 100))
        ax.xaxis.set_major_locator(ticker.LogLocator(2))
        ax.xaxis.set(major_formatter="{x:g}", minor_locator=ticker.NullLocator())
        style.name(
            ax,
            row.parameter if len(table) > 1 else "",
            "Proportion of contacts reported:\nvaccinees over controls",
            "Efficacy, 1 \u2212 risk ratio (%)",
        )
    return panels.finished(found, chosen.warning(records), panel)


def waning(fit: OneFit, ax: Axes | None = None) -> Axes:
    """Efficacy by time since the first interval, with its 95% band.

    Parameters
    ----------
    fit
        A fit or its folder.
    ax
        Matplotlib axes. By default a new figure is made.

    Returns
    -------
    Axes
        `vestan.figures.numbers` gives what they show.
    """
    (record,) = (records := chosen.named(fit)).values()
    table, ax = of_efficacy.by_time(record), panels.one(ax, 3.0, 5.5)
    for number, (name, own) in enumerate(table.groupby("parameter", sort=False)):
        _band(ax, own["day"], 100 * own["median"], 100 * own["lower"], 100 * own["upper"], number)
        ax.lines[-1].set_label(style.literal(name))
    ax.set(
        xlim=(0, table["day"].max()),
        ylim=(max(min(100 * table["lower"].min() - 5, -10), -150), 100),
    )
    panels.shows(ax, table)
    rest = ",\nin those not fully protected" if record.model.protection == "both" else ""
    what = f"Efficacy per {record.model.traits.contact}{rest} (%)"
    style.name(ax, "", "Days since the start of the first interval", what)
    if table["parameter"].nunique() > 1:
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return panels.finished(ax, chosen.warning(records))


def _band(ax: Axes, x: Any, median: Any, lower: Any, upper: Any, number: int) -> None:
    colour = style.series(number)["color"]
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, median, ("-", "--", "-.", ":")[number % 4], color=colour)
