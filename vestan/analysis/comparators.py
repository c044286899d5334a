"""The estimates that the model is compared with, as one table."""

from collections.abc import Sequence

import pandas as pd

from vestan.analysis.cox import cox_estimates
from vestan.analysis.naive import naive_estimates
from vestan.analysis.partners import partner_estimates
from vestan.display.table import Table
from vestan.errors import InputError
from vestan.model.study import Study

NOTES = (
    "naive: maximum likelihood with the reports taken as true, and Wald intervals.",
    "cox: one minus the hazard ratio per unit of time, for grouped times, with Wald intervals.",
    "partners: the risk per reported contact of each type, with profile-likelihood intervals.",
)


def comparators_of(study: Study, partners: Sequence[str] = ()) -> Table:
    if not study.model.outcome:
        raise InputError("The comparators estimate efficacy, so they cannot take --no-outcome.")
    methods = {"naive": naive_estimates(study), "cox": cox_estimates(study)}
    if partners:
        methods["partners"] = partner_estimates(study.trial, partners)
    rows = [
        {"method": method, "parameter": name, **estimate._asdict()}
        for method, estimates in methods.items()
        for name, estimate in estimates.items()
    ]
    title = "Simpler estimates, with 95% confidence intervals"
    return Table(title, pd.DataFrame(rows), NOTES[: len(methods)], study.trial.simulated)
