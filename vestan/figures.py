"""The figures of a report. Each takes fits and optional Matplotlib axes, and returns its axes.

A fit is a `Fit` or a saved fit's folder. Several are a list, or a dictionary that names them.

    axes = vestan.figures.predicted_counts([lognormal_fit, gamma_fit])
    axes[0, 0].figure.savefig("figure2.pdf")
"""

import functools
from collections.abc import Sequence

from matplotlib.axes import Axes

from vestan.arguments import checked
from vestan.reporting import chain_figures, estimate_figures, incidence_figures, report_figures
from vestan.reporting.doses import figure as dose_figure
from vestan.reporting.effects import curves
from vestan.reporting.effects import sites as site_figures
from vestan.reporting.effects import subgroups as subgroup_figures

_public = functools.partial(checked, axes=Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | None)

chains = _public(chain_figures.chains)
cumulative_incidence = _public(incidence_figures.cumulative_incidence)
dose_response = _public(dose_figure.dose_response)
efficacy = _public(estimate_figures.efficacy)
efficacy_curve = _public(curves.efficacy_curve)
prior_and_posterior = _public(estimate_figures.prior_and_posterior)
sites = _public(site_figures.sites)
subgroups = _public(subgroup_figures.subgroups)
tipping_point = _public(estimate_figures.tipping_point)
waning = _public(estimate_figures.waning)
predicted_counts = _public(report_figures.predicted_counts)
predicted_infections = _public(report_figures.predicted_infections)
recovered_counts = _public(report_figures.recovered_counts)
reported_behaviour = _public(report_figures.reported_behaviour)

__all__ = [
    "chains",
    "cumulative_incidence",
    "dose_response",
    "efficacy",
    "efficacy_curve",
    "predicted_counts",
    "predicted_infections",
    "prior_and_posterior",
    "recovered_counts",
    "reported_behaviour",
    "sites",
    "subgroups",
    "tipping_point",
    "waning",
]
