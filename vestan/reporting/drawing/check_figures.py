"""Figures of what a fit implies of its own trial: the infections, and the true counts."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from vestan.analysis import predictive
from vestan.analysis.latent.recovery import LatentCounts, recover
from vestan.display import panels, style
from vestan.errors import InputError
from vestan.progress import SILENT
from vestan.reporting import fits as chosen
from vestan.reporting.fits import OneFit


def predicted_infections(fit: OneFit, ax: Axes | None = None) -> Axes:
    """Observed infections against the predicted 95% range, by arm and reported exposure.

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
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it predicts none.")
    table, ax = predictive.infections(record), panels.one(ax, 3.0)
    bands = sorted(set(table["exposure"]), key=lambda band: float(band.split("-")[0].rstrip("+")))
    arms = list(dict.fromkeys(table["arm"]))
    for number, arm in enumerate(arms):
        own = table[table["arm"] == arm]
        x = own["exposure"].map(bands.index) + 0.6 * (number - (len(arms) - 1) / 2) / len(arms)
        look = style.series(number)
        ax.bar(
            x,
            own["upper"] - own["lower"],
            0.45 / len(arms),
            own["lower"],
            color=look["color"],
            alpha=0.25,
        )
        ax.hlines(
            own["predicted"],
            x - 0.225 / len(arms),
            x + 0.225 / len(arms),
            color=look["color"],
            linewidth=1,
        )
        ax.plot(
            x,
            own["observed"],
            linestyle="none",
            label=f" {style.literal(arm)}, observed",
            clip_on=False,
            **look,
        )
    ax.fill_between([], [], color=style.GREY, alpha=0.25, label=" predicted: median and 95%")
    ax.set_xticks(range(len(bands)), [band.replace("-", "\u2013") for band in bands])
    ax.set_ylim(0)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    when = "since the last test" if record.model.untested_visits else "for the interval"
    style.name(ax, "", f"{record.model.traits.contact.capitalize()}s reported {when}", "Infections")
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    panels.shows(ax, table)
    return panels.finished(ax, chosen.warning(records))


def recovered_counts(
    fit: OneFit, ax: Axes | None = None, *, latent: LatentCounts | None = None
) -> Axes:
    """Each interval's report against the posterior mean of its true count, over all types.

    A report of a recall window is scaled up to its interval.

    Parameters
    ----------
    fit
        A fit or its folder.
    ax
        Matplotlib axes. By default a new figure is made.
    latent
        From `vestan.latent`. Without it, a short pass of 50 draws is run.

    Returns
    -------
    Axes
        `vestan.figures.numbers` gives what they show.
    """
    (record,) = (records := chosen.named(fit)).values()
    record.require_own_model("The recovered counts")
    latent = latent or recover(record, 50, record.seed, SILENT)
    study = record.study
    reported = predictive.observed(study).contacts * study.days / study.window
    x, y = np.log1p([reported, latent.draws["true_contacts"].mean(axis=0)])[:, ~np.isnan(reported)]
    ax, top = panels.one(ax, 3.7, 4.9), 1.04 * max(x.max(), y.max(), 1)
    cells = ax.hexbin(
        x,
        y,
        gridsize=45,
        extent=(0, top, 0, top),
        mincnt=1,
        norm=LogNorm(1),
        cmap="cividis_r",
        linewidths=0.1,
        rasterized=True,
    )
    bar = ax.figure.colorbar(cells, ax=ax, shrink=0.8, format="%g")
    bar.set_label("Intervals", fontsize=style.points(9))
    bar.ax.tick_params(labelsize=style.points(8))
    centres = pd.DataFrame(np.expm1(cells.get_offsets()), columns=["reported", "recovered"])
    panels.shows(ax, centres.assign(intervals=np.asarray(cells.get_array(), int)))
    ax.axline((0, 0), slope=1, color=style.VERMILION, linewidth=0.8)
    ticks = [tick for tick in (0, *10 ** np.arange(7)) if np.log1p(tick) < top]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.log1p(ticks), [f"{tick:,}" for tick in ticks])
    contacts = record.model.traits.reported
    per = ", scaled to the interval" if record.model.recall else " per interval"
    style.name(ax, "", f"Reported {contacts}{per}", f"Recovered {contacts} per interval (mean)")
    return panels.finished(ax, chosen.warning(records))
