"""The figures of a report. Each takes fits and optional Matplotlib axes, and returns its axes.

A fit is a `Fit` or a saved fit's folder. Several are a list, or a dictionary that names them.

    axes = vestan.figures.predicted_counts([lognormal_fit, gamma_fit])
    axes[0, 0].figure.savefig("figure2.pdf")
    table = vestan.figures.numbers(axes)
"""

from vestan.arguments import checked
from vestan.display import panels
from vestan.reporting.doses import figure as dose_figure
from vestan.reporting.drawing import (
    chain_figures,
    check_figures,
    estimate_figures,
    incidence_figures,
    report_figures,
)
from vestan.reporting.effects import curves
from vestan.reporting.effects import sites as site_figures
from vestan.reporting.effects import subgroups as subgroup_figures

chains = checked(chain_figures.chains)
cumulative_incidence = checked(incidence_figures.cumulative_incidence)
dose_response = checked(dose_figure.dose_response)
efficacy = checked(estimate_figures.efficacy)
efficacy_curve = checked(curves.efficacy_curve)
numbers = checked(panels.numbers)
prior_and_posterior = checked(estimate_figures.prior_and_posterior)
sites = checked(site_figures.sites)
subgroups = checked(subgroup_figures.subgroups)
tipping_point = checked(estimate_figures.tipping_point)
waning = checked(estimate_figures.waning)
predicted_counts = checked(report_figures.predicted_counts)
predicted_infections = checked(check_figures.predicted_infections)
recovered_counts = checked(check_figures.recovered_counts)
reported_behaviour = checked(report_figures.reported_behaviour)

__all__ = [
    "chains",
    "cumulative_incidence",
    "dose_response",
    "efficacy",
    "efficacy_curve",
    "numbers",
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
