"""What a planned trial takes from the fit of an earlier one."""

import dataclasses

from vestan.errors import InputError
from vestan.model.regression.formula import RATE, VACCINE
from vestan.model.simulation.resampling import Resampled, cohort_like
from vestan.model.spec.kinds import BEHAVIOUR
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import label
from vestan.results.record import Record
from vestan.trial.columns import CONTROL, of_type


def model_of(record: Record) -> Model:
    """A survey of contacts gains infections. Counts that were top-coded are planned as counts."""
    model, table = record.model.replace(outcome=True), record.trial.table
    has_categories = any(of_type("frequency", each) in table for each in model.types or [""])
    return model.replace(categories=(model.categories or "values") if has_categories else None)


def cohort_of(record: Record, model: Model, *, arms_behave_alike: bool) -> Resampled:
    """At the posterior medians. `model` is the planned trial's."""
    if record.sample.program is not None:
        raise InputError(
            "This fit is of an edited program, and a plan can simulate only vestan's own model. "
            "Leave out --from, and give its estimates to --parameters."
        )
    if model.preset != record.model.preset:
        raise InputError(
            f"The fit is of --model {record.model.preset}, so its estimates mean nothing in "
            f"{model.preset}. Leave out --model, or --from."
        )
    cohort = cohort_like(record.study, record.medians())
    estimates = dict(cohort.estimates)
    for each in record.study.parameters if arms_behave_alike else ():
        if RATE in each.kind and VACCINE in each.kind.partition(RATE)[2].split(":"):
            estimates[each.name] = float(each.reported(0))
        elif each.row.section == BEHAVIOUR and record.model.behaviour_by == VACCINE:
            of_controls = label(each.kind, (*each.index[:-1], CONTROL))
            estimates[each.name] = estimates.get(of_controls, estimates[each.name])
    return dataclasses.replace(cohort, estimates=estimates)
