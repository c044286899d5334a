"""The figures of a report. Each takes fits and optional Matplotlib axes, and returns its axes.

A fit is a `Fit` or a saved fit's folder. Several are a list, or a dictionary that names them.

    axes = vestan.figures.predicted_counts([lognormal_fit, gamma_fit])
    axes[0, 0].figure.savefig("figure2.pdf")
"""

from vestan.reporting.chain_figures import chains
from vestan.reporting.estimate_figures import efficacy, prior_and_posterior, tipping_point, waning
from vestan.reporting.incidence_figures import cumulative_incidence
from vestan.reporting.report_figures import (
    predicted_counts,
    predicted_infections,
    recovered_counts,
    reported_behaviour,
)

__all__ = [
    "chains",
    "cumulative_incidence",
    "efficacy",
    "predicted_counts",
    "predicted_infections",
    "prior_and_posterior",
    "recovered_counts",
    "reported_behaviour",
    "tipping_point",
    "waning",
]
