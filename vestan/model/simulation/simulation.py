"""Simulating a trial as the paper describes it, with the true counts drawn explicitly."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.components import behaviour, reports
from vestan.model.regression.levels import Index
from vestan.model.regression.predictors import Predictors, predictors_of
from vestan.model.regression.regression import Regression
from vestan.model.simulation import assays, infections, resampling, truth
from vestan.model.simulation.cohort import enrol, typical, with_prevalence
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.spec.needs import needs_of, scheme_of
from vestan.model.spec.parameters import checked_values, kind_of, parameters_of
from vestan.model.spec.published import Cohort
from vestan.trial.categories import IN_PLACE_OF
from vestan.trial.checking.counts import recall_days
from vestan.trial.checking.validation import columns_read
from vestan.trial.columns import ARM, COUNTS, RECALL_UNIT, SIMULATED, of_type, side_of
from vestan.trial.formats.raw import as_text
from vestan.trial.limits import MAX_COUNT, require_shape
from vestan.trial.trial import Trial

# The paper gives only the first share. What is reported of a partner tells nothing of the risk.
PARTNERS = {"contacts_positive": 0.06, "contacts_negative": 0.47, "contacts_unknown": 0.47}
# Shares of the intervals, if the model has the option.
_NO_REPORT, _NO_SUBSET, _VALIDATED, _REPORTED_TWICE = 0.1, 0.05, 0.1, 0.5


def resolve_values(
    model: Model,
    given: Mapping[str, float],
    cohort: Cohort | None = None,
    rng: np.random.Generator | None = None,
) -> dict[str, float]:
    """The cohort's estimates or else the paper's, overridden by `given`.

    A name with no index sets all of its kind. The effects of sites are drawn, and are the same
    each time unless there is an `rng`.
    """
    if model.reports == "exact" and not model.traits.challenges:
        model = model.replace(reports="poisson", rate_formula="1")
    if model.protection == "all-or-none":  # its ve is the protected share
        leaky = {name: value for name, value in given.items() if name.partition("[")[0] == "ve"}
        given = {f"protected{name[2:]}": value for name, value in leaky.items()} | {
            name: value for name, value in given.items() if name not in leaky
        }
    cohort = cohort or published.COHORTS[model.preset]
    regression = typical(model, cohort).regression
    parameters = parameters_of(model, regression)
    usual = {p.name: value for p in parameters if (value := cohort.estimate(p)) is not None}
    usual = truth.of_markers(regression) | usual
    others = {k: v for k, v in given.items() if not model.dose or kind_of(k) not in truth.BASELINES}
    values = {
        p.name: others.get(p.kind, usual.get(p.name, published.default_value(model, p)))
        for p in parameters
    }
    values = checked_values(values | others, parameters, ignored=[p.kind for p in parameters])
    if model.dose:
        values |= truth.of_doses(model, regression, given, values, settled=usual)
    return values | truth.of_sites(regression, given, values, rng or np.random.default_rng(0))


def simulate_table(
    model: Model,
    cohort: Cohort,
    values: Mapping[str, float],
    rng: np.random.Generator,
    regression: Regression | None = None,
) -> pd.DataFrame:
    """Every standard column, and the truth behind the reports.

    The regression gives `values` their meaning. By default it is that of a typical cohort.
    """
    require_shape("The simulated trial", cohort.subjects * cohort.intervals, 1)
    model = with_prevalence(model)
    regression = regression or typical(model, cohort, values).regression
    table = enrol(model, cohort, rng)
    if regression.markers:
        unknown = table.drop(columns=[marker.column for marker in regression.markers])
        table = table.assign(**assays.draw(predictors_of(model, regression, unknown), values, rng))
    predictors = predictors_of(model, regression, table)
    for site, sites in zip(predictors.site.T, regression.sites, strict=True):
        for effect in sites.effects:
            table[f"r_{effect}"] = np.array([values[name] for name in sites.names(effect)])[site]
    if model.traits.challenges:
        table = table.assign(contacts=1, subset=0, true_contacts=1, true_subset=0)
    elif resampling.repeats_counts(model, cohort):
        _repeat_contacts(table, regression.levels.types, rng)
    else:
        _draw_contacts(table, predictors, values, rng)
    kept = (rng.random(len(table)) < cohort.dropout) & (table["interval"] > 1)
    kept = kept.groupby(table["subject"]).cumsum() == 0
    if model.outcome:
        infections.draw(table, predictors, values, rng)
        infected = table["infected"].fillna(0)
        kept &= infected.groupby(table["subject"]).cumsum() == infected
    table = table[kept].reset_index(drop=True)
    for contact_type in [] if model.traits.challenges else predictors.levels.types:
        _categorise(table, model, contact_type)
    if regression.markers:
        assays.measure(table, regression, cohort, rng)
    for contact_type in predictors.levels.types if model.missing_reports else []:
        chance = rng.random(len(table))
        for count, share in (("contacts", _NO_REPORT), ("subset", _NO_REPORT + _NO_SUBSET)):
            for column in (of_type(each, *contact_type) for each in (count, IN_PLACE_OF[count])):
                table[column] = table[column].mask(chance < share)
    for option, share in (("validation", _VALIDATED), ("second_report", _REPORTED_TWICE)):
        if getattr(model, option):
            table[f"has_{option}"] = rng.random(len(table)) < share
    return table


def as_trial(
    model: Model, table: pd.DataFrame, top_code: int | None = None, also: Sequence[str] = ()
) -> Trial:
    """What the investigators would have seen of a simulated table, and the columns `also`."""
    needs = needs_of(model)
    hidden = () if top_code is None else ("frequency", "sharing")
    columns = [*columns_read([name for name in table if not name.startswith(hidden)], needs)]
    columns += [*needs.labels, *needs.subject_labels, *needs.covariates, *needs.prevalences]
    columns += [*needs.sites, *needs.markers, *needs.marker_labels, *filter(None, [needs.dose])]
    columns += [c for c in (str(model.recall), RECALL_UNIT, *PARTNERS, *also) if c in table]
    seen = table.assign(vaccine=table.get(ARM, table["vaccine"]))[list(dict.fromkeys(columns))]
    for prefix, recorded in (("true_", "has_validation"), ("second_", "has_second_report")):
        if recorded in table:
            own = [name for name in seen if name.startswith(prefix)]
            seen = seen.assign(**{name: seen[name].where(table[recorded]) for name in own})
    text = as_text(seen.assign(**{SIMULATED: 1}))
    counts = [of_type(count, each) for count in IN_PLACE_OF for each in model.types or [""]]
    for count in counts if top_code else ():
        if count in text:
            text[count] = text[count].mask(table[count] >= top_code, f"{top_code}+")
    for marker in [name for name in needs.markers if side_of(name) in table]:
        text[marker] = table[side_of(marker)].map({-1: "<", 0: "", 1: ">"}) + text[marker]
    return Trial(text, "The trial", needs)


def add_partners(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Split the reported contacts by what the subject says of the partner."""
    split = rng.multinomial(table["contacts"].fillna(0).astype(int), list(PARTNERS.values()))
    reported = pd.DataFrame(split, columns=list(PARTNERS))[table["contacts"].notna()]
    return table.join(reported)


def _draw_contacts(
    table: pd.DataFrame,
    predictors: Predictors,
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> None:
    model = predictors.model
    drawn = behaviour.draw(predictors, values, rng)
    for contact_type, (rate, share) in zip(predictors.levels.types, drawn, strict=True):
        noise = reports.noise_of(predictors, values, contact_type)
        means = {
            name: noise[name].draw_mean(rate, rng)
            for name in ("true", "report", "second")
            if name in noise
        }
        if not max(mean.max() for mean in means.values()) < 0.99 * MAX_COUNT:
            raise InputError(f"These parameters give intervals with over {MAX_COUNT:,} contacts.")
        columns, counts = {"rate": rate, "share": share}, dict[str, reports.Counts]()
        for name, mean in means.items():
            same = name == "report" and model.reports == "exact"
            counts[name] = counts["true"] if same else reports.draw_counts(mean, share, rng)
            prefix = "" if name == "report" else f"{name}_"
            columns |= {prefix + part: each for part, each in counts[name]._asdict().items()}
        for column, own in columns.items():
            if of_type(column, *contact_type) not in table:  # a covariate may be named rate
                table[of_type(column, *contact_type)] = own


def _repeat_contacts(table: pd.DataFrame, types: list[Index], rng: np.random.Generator) -> None:
    """At the rate and share of a subject of the earlier trial, rounded up or down at random."""
    for contact_type in types:
        expected = table["days"]
        for count, factor in zip(COUNTS, (resampling.DAILY, resampling.INSIDE), strict=True):
            expected = expected * table[of_type(factor, *contact_type)]
            expected = np.floor(expected + rng.random(len(table))).astype(int)
            for prefix in ("", "true_"):
                table[of_type(prefix + count, *contact_type)] = expected


def _categorise(table: pd.DataFrame, model: Model, contact_type: Index) -> None:
    contacts, subset = (table[of_type(name, *contact_type)].to_numpy() for name in COUNTS)
    window = np.asarray(recall_days(table, model.recall), dtype=float)
    for column, own in scheme_of(model).categorise(contacts, subset, window).items():
        table[of_type(column, *contact_type)] = own
