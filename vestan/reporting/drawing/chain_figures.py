"""ArviZ's trace and rank plots, in our style."""

from typing import Any

from matplotlib import ticker

from vestan.display import panels, style
from vestan.model.spec.kinds import DERIVED
from vestan.model.spec.parameters import kind_of
from vestan.reporting import fits as chosen
from vestan.reporting.fits import OneFit
from vestan.results import arviz_support

_MOST_ROWS = 10
_MOST_DRAWS = 1000  # of a chain, in a trace


def chains(fit: OneFit, axes: panels.Given = None, *, panel: panels.Panel = None) -> Any:
    """A row per parameter, with its trace and its ranks by chain: the 10 of lowest ESS at most.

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
    derived = {*DERIVED, "p0"} - {record.model.baseline}
    sampled = record.estimates[[kind_of(name) not in derived for name in record.estimates.index]]
    names = sampled.index[sampled["ess_bulk"].fillna(0).rank(method="first") <= _MOST_ROWS]
    drawn = panels.grid(axes, len(names), 2, 0.85 if len(names) > 4 else 1.4, panel=panel)
    table = record.draws_table()
    for (trace, ranks), name in zip(drawn, names, strict=True):
        draws = record.sample.draws[name]
        thinning = -(-draws.shape[1] // _MOST_DRAWS)
        arviz_support.draw_trace(draws, thinning, trace, style.COLOURS)
        arviz_support.draw_ranks(draws, ranks, style.COLOURS)
        last = name == names[-1] or panel is not None
        for ax in (trace, ranks):
            ax.set(title="", xlabel="", ylabel="")  # ArviZ's
            panels.shows(ax, table[[".chain", ".iteration", name]])
        style.name(trace, name, "Iteration" if last else "")
        style.name(ranks, "" if panel is None else name, "Rank among all draws" if last else "")
        trace.yaxis.set_major_locator(ticker.MaxNLocator(3))
        for ax in (trace, ranks):
            ax.tick_params(labelsize=style.points(7), labelbottom=last)
    return panels.finished(drawn, chosen.warning(records), panel)
