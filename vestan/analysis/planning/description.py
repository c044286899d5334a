"""A planned trial in words, for the notes of its table."""

from vestan.analysis.planning.plan import Plan
from vestan.model.regression.formula import group_terms, marked_variables
from vestan.model.spec.description import further_options
from vestan.model.spec.options import OPTIONS, flag, listed
from vestan.model.spec.parameters import kind_of, parameters_of
from vestan.results.record import Record
from vestan.trial.reading.codes import listing


def described(plan: Plan, replicates: int, earlier: Record | None) -> list[str]:
    sentences = [
        f"{replicates:,} trials a scenario from {plan.model.preset}, seed {plan.seed}: "
        f"{plan.cohort.vaccinated:.0%} vaccinated, {_follow_up(plan)}.",
        *_options(plan),
        *_efficacy(plan),
    ]
    if plan.model.traits.challenges and plan.method == "laplace":
        sentences.append("Importance sampling corrects the normal approximation.")
    if plan.rate_ratio != 1:
        sentences.append(f"Vaccinees have {plan.rate_ratio:g} times the contacts of controls.")
    if plan.parameters:
        sentences.append(f"Set: {listed(plan.parameters)}.")
    return [" ".join(sentences), *([" ".join(_source(plan, earlier))] if earlier else [])]


def _follow_up(plan: Plan) -> str:
    cohort, model = plan.cohort, plan.model
    if not model.traits.challenges:
        reports = f"categories read as {model.categories}" if model.categories else "counts"
        if cohort.intervals == 1:
            return f"one interval of {cohort.days:.0f} days, {reports}"
        return (
            f"{cohort.intervals} intervals of {cohort.days:.0f} days, {cohort.dropout:.1%} dropout "
            f"an interval, {reports}"
        )
    most = " or ".join(dict.fromkeys(str(each.cohort.intervals) for each in plan.scenarios))
    truth = plan.scenarios[0].truth.values
    risks = ", ".join(f"{value:.3g}" for name, value in truth.items() if kind_of(name) == "p0")
    how = f"with p0 {risks}"
    if model.dose and (times := plan.scenarios[0].cohort.escalate):
        how = f"with each dose in turn for {times} of them"
    elif model.dose:
        how = "with each dose in an equal group"
    if most == "1":
        return f"one challenge {how}"
    return f"up to {most} challenges {how}, {cohort.dropout:.1%} dropout at each"


def _options(plan: Plan) -> list[str]:
    model, cohort, truth, found = plan.model, plan.cohort, plan.scenarios[0].truth, []
    if options := further_options(model):
        found.append(f"With {'; '.join(f'{name}: {value}' for name, value in options.items())}.")
    for term, sites in zip(group_terms(model), truth.regression.sites, strict=True):
        spreads = ", ".join(f"sd_{each} {truth.values[f'sd_{each}']:.2g}" for each in term.effects)
        found.append(f"Each trial has {len(sites.levels)} new levels of {term.name}: {spreads}.")
    if marked_variables(model):
        found.append("mi() is measured in the infected, and in the subcohort's share of the rest.")
    for marker in truth.regression.markers:
        if marker.is_number and (limit := cohort.limits_of(marker.column)[0]) > -float("inf"):
            found.append(f"{marker.column} is not known below {limit:g}.")
    return found


def _efficacy(plan: Plan) -> list[str]:
    model = plan.model
    if model.protection == "all-or-none":
        return ["The efficacy is the share who are protected."]
    if plan.is_risk_ratio:
        return ["The efficacy is ve_risk, 1 - risk ratio."]
    if model.protection == "both":
        return ["The efficacy is ve, in those not fully protected, and ve_risk is overall."]
    if plan.scenarios[0].truth.regression.efficacy_varies:
        return ["The efficacy is ve, at reference levels and mean values, and ve_risk is overall."]
    return ["The efficacy is ve, 1 - hazard ratio."] if model.dose else []


def _source(plan: Plan, earlier: Record) -> list[str]:
    data = "a SIMULATED trial" if earlier.trial.simulated else "a trial"
    found = [
        f"The truth is the posterior medians of a fit to {data} of {earlier.trial.n_subjects:,} "
        "subjects, whose covariates are resampled. Power does not allow for their uncertainty."
    ]
    if changed := [n for n in OPTIONS if getattr(plan.model, n) != getattr(earlier.model, n)]:
        found.append(f"Changed from the fit: {', '.join(map(flag, changed))}.")
    given = {*plan.parameters, *(() if None in plan.efficacies else ("ve", "protected"))}
    lacking = [
        p.name
        for p in parameters_of(plan.model, plan.scenarios[0].truth.regression)
        if plan.cohort.estimate(p) is None
        and not ({p.name, p.kind} & given or p.variable == "site_effect")
    ]
    if lacking:
        found.append(
            f"The fit has no estimate of {listing(lacking, 12)}, so each has the default of "
            "`simulate`. --parameters sets them."
        )
    if earlier.failures:
        found += ["That fit MISSED ITS DIAGNOSTICS.", *earlier.failures]
    return found
