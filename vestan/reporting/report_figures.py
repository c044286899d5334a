"""Figures of the reported contacts: as observed, as predicted, and beside the recovered counts."""

import string
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from vestan.analysis import predictive
from vestan.analysis.latent.recovery import LatentCounts, recover
from vestan.display import style
from vestan.errors import InputError
from vestan.model.regression.levels import Index
from vestan.model.study import Study
from vestan.progress import SILENT
from vestan.reporting import fits as chosen
from vestan.reporting.fits import Fits, OneFit
from vestan.reporting.words import rate_words
from vestan.results.record import Record

_RATE_COLOURS = {"gamma": style.ORANGE, "lognormal": style.BLUE}
_REPLICATES = 21


def reported_behaviour(fits: Fits, axes: Any = None) -> np.ndarray:
    """Figure 1: each subject's reported rate and share, with a row per trial and type of contact.

    `axes` is rows by 2, or by 1 if no fit has the subset.
    """
    records = chosen.first_by_trial(chosen.named(fits))
    parts = [part for title, record in records.items() for part in _by_type(title, record)]
    columns = 1 + any(record.model.subset for record in records.values())
    axes = style.grid(axes, len(parts), columns, 2.5, min(style.WIDTH, 4.5 * columns))
    letters = iter(string.ascii_lowercase * len(parts))
    for row, (title, study, contact_type, seen) in zip(axes, parts, strict=True):
        reports, words = pd.DataFrame({**seen._asdict(), "days": study.window}), study.model.traits
        totals = reports.dropna(subset="contacts").groupby(pd.Series(study.subject)).sum()
        rate = totals["contacts"] / totals["days"]
        top = _round_up(rate.quantile(0.98))
        _histogram(row[0], [rate.to_numpy()], np.linspace(0, top, 41), style.GREY)
        style.name(
            row[0],
            f"({next(letters)}) {title}",
            f"Reported {words.reported} per day",
            "Subjects (%)",
        )
        _corner(row[0], f"{(rate > top).mean():.1%} above {top:g}\nlargest {rate.max():.3g}")
        if contact_type in study.levels.with_subset:
            both = reports.dropna().groupby(pd.Series(study.subject)).sum()
            share = 100 * (both["subset"] / both["contacts"]).dropna()
            _histogram(row[1], [share.to_numpy()], np.linspace(0, 100, 21), style.GREY)
            style.name(
                row[1],
                f"({next(letters)}) {title}",
                f"Reported share {words.subset} (%)",
                "Subjects with any (%)",
            )
        elif columns == 2:
            row[1].set_axis_off()
    style.stamp(axes[0, 0], chosen.warning_about(chosen.simulated(records), ()))
    return axes


def predicted_counts(fits: Fits, axes: Any = None) -> np.ndarray:
    """Figure 2: reported counts beside those predicted under each rate distribution.

    `axes` has a row per trial and type of contact, and a column for the reports and for each
    distribution among the fits. Bars, means and standard deviations are typical of 21 predicted
    trials. The rug marks the counts of the far tail in one.
    """
    records = chosen.named(fits)
    rates = sorted({record.model.rate for record in records.values() if predicts_counts(record)})
    rows = []
    for title, group in chosen.by_trial(records).items():
        modelled = {r.model.rate: r for r in reversed(group.values()) if predicts_counts(r)}
        drawn = {rate: list(predictive.replicates(r, _REPLICATES)) for rate, r in modelled.items()}
        for part in _by_type(title, next(iter(group.values()))):
            known = ~np.isnan(part.reports.contacts)
            panels = [("reported", style.GREY, [part.reports.contacts[known]])]
            for rate in rates:
                types = list(modelled[rate].model.types) if rate in modelled else []
                k = types.index(part.contact_type[0]) if types else 0
                counts = [each[k].contacts[known] for each in drawn.get(rate, [])]
                look = rate_words(rate), _RATE_COLOURS.get(rate, style.GREEN)
                panels.append((*look, [each[~np.isnan(each)] for each in counts]))
            rows.append((part, panels))
    letters = iter(string.ascii_lowercase * len(rows))
    axes = style.grid(axes, len(rows), 1 + len(rates), 2.4, style.WIDTH if rates else 4.5)
    for row, ((title, study, *_), panels) in zip(axes, rows, strict=True):
        per = "report" if study.model.recall else "interval"
        near = _round_up(max(np.quantile(panels[0][2][0], 0.95), 4))
        far, width = (
            min(4 * near, _round_up(max(c.max() for *_, each in panels for c in each) + 1)),
            max(near // 10, 1),
        )
        for ax, (what, colour, counts) in zip(row, panels, strict=True):
            if not counts:
                ax.set_axis_off()
                continue
            _histogram(ax, counts, np.arange(0, max(far, near) + width, width), colour)
            tail = counts[0][(counts[0] > near) & (counts[0] <= far)]
            ax.plot(
                tail,
                np.full(len(tail), 0.05),
                "|",
                color=colour,
                markersize=6,
                markeredgewidth=0.4,
                transform=ax.get_xaxis_transform(),
            )
            mean, sd, beyond = np.median(
                [[c.mean(), c.std(), (c > far).mean()] for c in counts], axis=0
            )
            moments = f"mean {mean:,.1f}\nSD {sd:,.1f}"
            _corner(ax, f"{moments}\n{beyond:.2%} above {far:,g}" if beyond else moments)
            kind = "Reported" if what == "reported" else "Predicted"
            y = "Intervals (%)" if ax is row[0] else ""
            style.name(
                ax,
                f"({next(letters)}) {title}, {what}",
                f"{kind} {study.model.traits.reported}\nper {per}",
                y,
            )
        top = max(ax.get_ylim()[1] for ax in row if ax.axison)
        for ax in row:
            ax.set_ylim(0, top)
    style.stamp(axes[0, 0], chosen.warning(records))
    return axes


def predicted_infections(fit: OneFit, ax: Axes | None = None) -> Axes:
    """Observed infections against the predicted 95% range, by arm and reported exposure."""
    (record,) = (records := chosen.named(fit)).values()
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it predicts none.")
    table, ax = predictive.infections(record), style.grid(ax, 1, 1, 3.0)[0, 0]
    assert ax is not None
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
    style.stamp(ax, chosen.warning(records))
    return ax


def recovered_counts(
    fit: OneFit, ax: Axes | None = None, *, latent: LatentCounts | None = None
) -> Axes:
    """Each interval's report against the posterior mean of its true count, over all types.

    A report of a recall window is scaled up to its interval.
    `latent` is from `vestan.latent`. Without it, a short pass of 50 draws is run.
    """
    (record,) = (records := chosen.named(fit)).values()
    record.require_own_model("The recovered counts")
    latent = latent or recover(record, 50, record.seed, SILENT)
    study = record.study
    reported = predictive.observed(study).contacts * study.days / study.window
    x, y = np.log1p([reported, latent.draws["true_contacts"].mean(axis=0)])[:, ~np.isnan(reported)]
    ax, top = style.grid(ax, 1, 1, 3.7, 4.9)[0, 0], 1.04 * max(x.max(), y.max(), 1)
    assert ax is not None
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
    bar.set_label("Intervals", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    ax.axline((0, 0), slope=1, color=style.VERMILION, linewidth=0.8)
    ticks = [tick for tick in (0, *10 ** np.arange(7)) if np.log1p(tick) < top]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.log1p(ticks), [f"{tick:,}" for tick in ticks])
    contacts = record.model.traits.reported
    per = ", scaled to the interval" if record.model.recall else " per interval"
    style.name(ax, "", f"Reported {contacts}{per}", f"Recovered {contacts} per interval (mean)")
    style.stamp(ax, chosen.warning(records))
    return ax


def predicts_counts(record: Record) -> bool:
    return record.model.reports != "exact" and record.sample.program is None


class _Part(NamedTuple):
    title: str
    study: Study
    contact_type: Index
    reports: predictive.Reports


def _by_type(title: str, record: Record) -> list[_Part]:
    study = record.study
    return [
        _Part(", ".join([title, *contact_type]), study, contact_type, reports)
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


def _histogram(ax: Axes, samples: list[np.ndarray], edges: np.ndarray, colour: str) -> None:
    shares = [100 * np.histogram(each, edges)[0] / max(len(each), 1) for each in samples]
    ax.bar(
        edges[:-1],
        np.median(shares, axis=0),
        np.diff(edges),
        align="edge",
        color=colour,
        edgecolor="white",
        linewidth=0.2,
    )
    ax.set_xlim(edges[0], edges[-1])


def _corner(ax: Axes, text: str) -> None:
    ax.text(0.98, 0.96, text, transform=ax.transAxes, ha="right", va="top", fontsize=8)
