"""The estimates that the model is compared with, as one table."""

from collections.abc import Sequence

import pandas as pd

from vestan.analysis.comparators.cox import adjusted_for, cox_estimates, stratified_by
from vestan.analysis.comparators.estimate import Estimate
from vestan.analysis.comparators.naive import naive_estimates
from vestan.analysis.comparators.partners import partner_estimates
from vestan.display.table import Table
from vestan.errors import InputError
from vestan.model.components import people
from vestan.model.spec.parameters import label
from vestan.model.study import Study
from vestan.results import log_rank

NOTES = {
    "naive": "maximum likelihood with the reports taken as true, and Wald intervals.",
    "cox": "one minus the hazard ratio per unit of time, with Wald intervals.",
    "log-rank": "an exact test of each arm against the control.",
    "partners": "the risk per reported contact of each type, with profile-likelihood intervals.",
}


def comparators_of(study: Study, partners: Sequence[str] = ()) -> Table:
    if not study.model.outcome:
        raise InputError("The comparators estimate efficacy. Leave out --no-outcome.")
    methods = {"naive": naive_estimates(study), "cox": cox_estimates(study)}
    if study.model.traits.challenges:
        tests = zip(study.levels.arms, log_rank.against_control(study).items(), strict=True)
        methods["log-rank"] = {
            label("p_value", index): Estimate(test.p, note=log_rank.with_direction(arm, test))
            for index, (arm, test) in tests
        }
    if partners:
        methods["partners"] = partner_estimates(study, partners)
    rows = [
        {"method": method, "parameter": name, **estimate._asdict()}
        for method, estimates in methods.items()
        for name, estimate in estimates.items()
    ]
    title = "Simpler estimates, with 95% confidence intervals"
    notes = [
        " ".join([f"{method}: {NOTES[method]}", *_further(method, study)])
        for method, estimates in methods.items()
        if estimates
    ]
    return Table(title, pd.DataFrame(rows), tuple(notes), study.trial.simulated)


def _further(method: str, study: Study) -> list[str]:
    """What a method makes of the model's options."""
    if method == "log-rank":
        return [log_rank.about(study)]
    model, covariates = study.model, adjusted_for(study)
    sites, markers, strata = study.regression.sites, study.regression.markers, stratified_by(study)
    is_dated = model.timing == "event"
    counts = f"Infections count from day {model.from_day or 0:g}."
    notes = (
        ("naive", model.recall, "Each report is scaled up from its window to the interval."),
        ("naive", model.validation or model.second_report, "It uses only the first reports."),
        ("naive", people.differ(model), "It takes people and partners as alike, and ve as leaky."),
        ("naive", model.background, "It has no unreported sources."),
        ("naive", sites, "It leaves out the group terms, so its intervals ignore any clustering."),
        ("naive", markers, "It uses all subjects, and leaves out the terms in mi()."),
        ("naive", model.from_day, counts),
        ("cox", is_dated, "It is on the days of infection, with Efron's rule for ties."),
        ("cox", not is_dated, "Times are grouped by visit."),
        ("cox", model.from_day, counts),
        ("cox", strata, f"It is stratified by {' and '.join(strata)}."),
        ("cox", markers, "It uses all subjects, and leaves out the terms in mi()."),
        ("cox", covariates, f"It is adjusted for {', '.join(covariates)}."),
        ("cox", not covariates, "It is adjusted for no covariate."),
        ("cox", model.traits.challenges, "Time is counted in challenges."),
        ("cox", model.untested_visits, "The intervals between two tests count as one."),
        ("cox", model.types, "It is over all types of contact."),
    )
    return [note for own, applies, note in notes if applies and own == method]
