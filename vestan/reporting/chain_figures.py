"""ArviZ's trace and rank plots, in our style."""

from typing import Any

import numpy as np
from matplotlib import ticker

from vestan.display import style
from vestan.model.spec.kinds import DERIVED
from vestan.model.spec.parameters import kind_of
from vestan.reporting import fits as chosen
from vestan.reporting.fits import OneFit
from vestan.results import arviz_support

_MOST_ROWS = 10
_MOST_DRAWS = 1000  # of a chain, in a trace


def chains(fit: OneFit, axes: Any = None) -> np.ndarray:
    """A row per parameter, with its trace and its ranks by chain: the 10 of lowest ESS at most."""
    (record,) = (records := chosen.named(fit)).values()
    derived = {*DERIVED, "p0"} - {record.model.baseline}
    sampled = record.estimates[[kind_of(name) not in derived for name in record.estimates.index]]
    names = sampled.index[sampled["ess_bulk"].fillna(0).rank(method="first") <= _MOST_ROWS]
    axes = style.grid(axes, len(names), 2, 0.85 if len(names) > 4 else 1.4)
    for (trace, ranks), name in zip(axes, names, strict=True):
        draws = record.sample.draws[name]
        thinning = -(-draws.shape[1] // _MOST_DRAWS)
        arviz_support.draw_trace(draws, thinning, trace, style.COLOURS)
        arviz_support.draw_ranks(draws, ranks, style.COLOURS)
        last = name == names[-1]
        style.name(trace, name, "Iteration" if last else "")
        style.name(ranks, "", "Rank among all draws" if last else "")
        trace.yaxis.set_major_locator(ticker.MaxNLocator(3))
        for ax in (trace, ranks):
            ax.set_title("")
            ax.tick_params(labelsize=7, labelbottom=last)
    style.stamp(axes[0, 0], chosen.warning(records))
    return axes
