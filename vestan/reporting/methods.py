"""A paragraph of methods for a manuscript, written from the model that was fitted."""

from vestan.estimands import doses, efficacy
from vestan.model.regression.levels import grouping_columns
from vestan.model.spec.description import RATIOS, prevalence_text, prior_texts
from vestan.model.spec.model import Model
from vestan.model.spec.options import listed, prevalences
from vestan.model.study import Study
from vestan.reporting import answers
from vestan.reporting.words import analysis, held_fixed, in_doubt, joined, rate_words, unit
from vestan.results import counts, diagnostics
from vestan.results.record import Record

_PAPER = "Yang, Gilbert, Longini and Halloran (2008, Annals of Applied Statistics 2, 1409)"
Sentences = dict[str, object]  # each is used if its value is true


def paragraph(record: Record) -> str:
    study, model = record.study, record.model
    parts = [_opening(record, study), _time(study)]
    if record.sample.program is not None:
        parts += [{"The Stan program was edited: [describe its model and priors here].": True}]
    else:
        parts += (
            [_transmission(study), _groups_and_markers(study), _people(model)]
            if model.outcome
            else []
        )
        parts += [_behaviour(study), _recording(study), _priors(study)]
    parts += [_computing(record)]
    return " ".join(text for part in parts for text, applies in part.items() if applies)


def _opening(record: Record, study: Study) -> Sentences:
    words, model = record.model.traits, record.model
    subjects = f"simulated {words.subjects}" if record.trial.simulated else words.subjects
    size = f"{study.n_subjects:,} {subjects}"
    rows = (
        f"{study.contacts.sum():,} challenges"
        if words.challenges
        else f"{len(study.days):,} intervals of follow-up"
    )
    rows += f" and {study.infected().sum():,} infections" if model.outcome else ""
    what = f"the risk of infection per {unit(model)}"
    what += ", and the vaccine's effect on it," if efficacy.leading(record) else ""
    what = what if model.outcome else f"the distribution of {words.reported}"
    return {
        f"We estimated {what} from {size} ({rows}), with a Bayesian model based on that of "
        f"{_PAPER}.": True,
        "Where vestan's defaults differ from that paper's choices, we kept the paper's.": (
            model.as_published
        ),
    }


def _time(study: Study) -> Sentences:
    model = study.model
    found: Sentences = {
        "Each infection was dated to the last day of its interval.": model.timing == "event",
        "An infection was known only to lie within its interval.": model.timing == "visit"
        and not model.untested_visits,
    }
    if model.from_day:
        start = "that day" if model.timing == "event" else "their first negative test from that day"
        found[f"The analysis was per protocol. {counts.per_protocol(study)}"] = True
        found[f"Subjects were at risk from {start}, and time was counted from entry."] = True
        found["Earlier reports informed behaviour."] = study.has_rates
    return found


def _groups_and_markers(study: Study) -> Sentences:
    found: Sentences = {}
    for sites in study.regression.sites:
        effects = "correlated normal effects on the risk and on the vaccine's effect"
        effects = effects if sites.by_arm else "a normal effect on the risk"
        found[f"Each of the {len(sites.levels)} levels of {sites.name} had {effects}."] = True
    for marker in study.regression.markers:
        shape = "normal" if marker.is_number else "categorical"
        given = f" given {joined(marker.labels)}" if marker.labels else ""
        found[counts.measured(study, marker)] = True
        found[f"We modelled {marker.name} as {shape}{given}."] = True
    found[
        "The likelihood was integrated over the values that were not known, which assumes that who "
        "was measured depended only on the data in the model, the outcome included."
    ] = study.regression.markers
    return found


def _transmission(study: Study) -> Sentences:
    model, words = study.model, study.model.traits
    has_leaky = bool(study.levels.arms) and model.protection != "all-or-none"
    present = {
        "vaccination": has_leaky,
        "condom use": study.of_kind("or_condom"),
        words.baseline: words.effects,
    }
    effects = [name for name, there in present.items() if there]
    stated = [
        t for t in study.regression.risk.terms if t.kind not in ("ve", "or_waning", *words.effects)
    ]
    effects += [term.name for term in stated]
    known = prevalences(model)
    source = (
        "uncertain, with a beta prior" if any(each.prior for each in known) else "taken as known"
    )
    given = prevalence_text(model)
    given = f"column {given}" if isinstance(model.prevalence, str) and known[0].column else given
    ratio = RATIOS[model.link]
    if model.protection == "both":
        ratio += " in those not fully protected"
    of_strain, of_type, of_stratum = (
        "p0 and efficacy" if has_own else "p0"
        for has_own in (has_leaky, model.ve_by_type, study.levels.arms)
    )
    overall = efficacy.is_overall(model, study.regression)
    is_standardised = stated or study.regression.sites
    return {
        f"Each {unit(model)} transmitted infection independently, with a probability p0"
        + (
            f" modified by {joined(effects)} through a {model.link} link." if effects else "."
        ): True,
        f"The dose of each challenge was in column {model.dose}.": model.dose,
        "That is the exponential model of dose response.": model.dose and not model.frailty,
        "With the frailty, that is the approximate beta-Poisson model of dose response.": (
            model.dose and model.frailty
        ),
        "The median infectious dose (id50) was standardised over all animals"
        f"{', without the background' if model.background else ''}.": doses.has_id50(model),
        f"The parameter ve is one minus the {ratio}.": has_leaky,
        f"We report efficacy as one minus the risk ratio of a first {words.contact}"
        f"{f', standardised over all {words.subjects}' if is_standardised else ''}.": (
            has_leaky and overall
        ),
        f"The prevalence of infection among partners ({given}) was {source}.": not words.challenges,
        f"Each subtype ({', '.join(model.strains)}) had its own {of_strain}.": model.strains,
        "An untyped infection was either a double infection or a failure of typing.": (
            model.models_typing
        ),
        f"Each type of contact ({', '.join(model.types)}) had its own {of_type}.": model.types,
        f"Each level of {model.by} had its own {of_stratum}.": model.by,
        f"Each vaccine ({', '.join(sum(study.levels.arms, ()))}) was compared with one control "
        "arm.": len(study.levels.arms) > 1,
        "The vaccine's effect changed linearly with time on that scale.": model.waning == "trend",
        f"Efficacy could change at day {listed(model.waning or '')}.": isinstance(
            model.waning, tuple
        ),
        "An infection was known only to lie between the last negative test and the first positive "
        "one.": model.untested_visits,
    }


def _people(model: Model) -> Sentences:
    variance = (
        "an estimated variance"
        if isinstance(model.frailty, str)
        else f"variance {listed(model.frailty or 0)}"
    )
    contacts = (
        f"contacts of type {(model.partner or '')[7:]}" if model.partner != "steady" else "contacts"
    )
    return {
        f"Susceptibility varied by a gamma frailty with mean 1 and {variance}.": model.frailty
        not in (None, "beta"),
        "Each had their own p0, from a beta distribution.": model.frailty == "beta",
        "An estimated share of every arm could not be infected.": model.immune,
        "The vaccine fully protected a share of vaccinees, which is its efficacy, and left the "
        "rest as controls.": model.protection == "all-or-none",
        "The vaccine also fully protected an estimated share of vaccinees.": model.protection
        == "both",
        f"A subject's {contacts} were all with one partner, who was infectious throughout or "
        "never.": model.partner,
        "Unreported sources added a constant hazard of infection.": model.background
        and not model.dose,
        "A background added a hazard to every challenge, whatever its dose.": model.background
        and model.dose,
    }


def _behaviour(study: Study) -> Sentences:
    model, words = study.model, study.model.traits
    if not study.has_rates:
        return {f"Reported {words.reported} were taken as exact.": not words.challenges}
    noise = "negative binomial" if model.reports == "overdispersed" else "Poisson"
    rates = f"{rate_words(model.rate)} distribution"
    rates = "mixture of two log-normal distributions" if model.rate == "mixture" else rates
    varying = "Rates and shares" if study.has_shares else "Rates"
    tie = "first-order autoregressive" if model.markov else model.correlation
    of_rate = [term.name for term in study.regression.rate.terms]
    return {
        f"True {words.reported} were Poisson and their reports {noise}, around a daily rate with a "
        f"{rates}.": True,
        f"The share {words.subset} had a beta distribution.": study.has_shares,
        f"{varying} were independent between intervals.": model.independent,
        f"{varying} were correlated within subjects by a Gaussian copula with {tie} "
        "correlation.": not model.independent,
        "Each type of contact had its own distributions"
        + (
            ", with rates tied by a common factor." if study.of_kind("rho_types") else "."
        ): model.types,
        f"Behaviour could differ by {' and '.join(grouping_columns(model))}.": grouping_columns(
            model
        ),
        f"The log rate had the terms {', '.join(of_rate)}.": of_rate,
    }


def _recording(study: Study) -> Sentences:
    model = study.model
    window = f"{study.window[0]:.4g} days"
    if isinstance(model.recall, str):
        window = f"the window in column {model.recall}"
    factor, where = listed(model.report_factor), " in each arm" if model.bias_by_arm else ""
    return {
        f"A report covered {window} of its interval.": model.recall,
        "Categories of reports were given fixed values.": model.categories == "values",
        "Categories and ranges were taken as bounds on the counts.": model.categories == "ranges",
        f"The categories had the values {listed(model.category_values)}.": model.category_values,
        f"The categories were cut at {listed(model.category_cuts)}.": model.category_cuts,
        "Missing reports were integrated over, as missing at random.": model.missing_reports,
        "Reports were assumed unbiased.": model.report_factor == 1
        and model.reports != "exact"
        and not model.validation,
        f"The ratio of reported to true counts was assumed known ({factor}).": model.report_factor
        != 1,
        f"The bias of reports was estimated{where} from the intervals "
        "with true counts.": model.validation,
        "Second reports were independent of the first given the rate, with their own bias and "
        "precision.": model.second_report,
    }


def _priors(study: Study) -> Sentences:
    alike: dict[str, list[str]] = {}
    for name, prior in prior_texts(study.model, study.regression).items():
        alike.setdefault(prior, []).append(name)
    each = [f"{joined(names)}, {prior}" for prior, names in alike.items()]
    return {f"The priors were: {'; '.join(each)}.": True}


def _computing(record: Record) -> Sentences:
    sample, summary = record.sample, record.summary
    chains, draws = next(iter(sample.draws.values())).shape
    sampler = "the paper's sampler" if sample.engine == "paper" else "Stan's no-U-turn sampler"
    doubted = in_doubt(record)
    divergent = ""
    if "diverging" in sample.statistics:
        divergent = f", {diagnostics.divergences(sample)[0]:,} divergent transitions"
    return {
        f"We ran {chains} chains of {draws:,} draws with {sampler} in vestan "
        f"{record.versions['vestan']} (largest R-hat {summary['r_hat'].max():.3f}, least effective "
        f"sample size {summary[['ess_bulk', 'ess_tail']].min(axis=None):.0f}"
        f"{divergent}).": True,
        "DO NOT USE: this fit missed its diagnostics.": record.failures,
        "Each arm was also compared with the control by an exact two-sided log-rank test"
        f"{', stratified by dose' if record.model.dose else ''}.": (
            record.model.traits.challenges and efficacy.leading(record)
        ),
        f"The arms were compared {analysis(record.model)} by their Kaplan-Meier risks, with "
        "confidence intervals that combine each risk's Wilson interval.": answers.has_randomised(
            record
        ),
        "The model's cumulative efficacy was standardised to the whole trial, with "
        f"{held_fixed(record.model)}.": answers.has_standardised(record),
        f"Checks of the model put in doubt {doubted}.": doubted,
        "Model estimates are posterior medians with equal-tailed 95% credible intervals.": True,
    }
