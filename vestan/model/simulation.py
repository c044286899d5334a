"""Simulating a trial as the paper describes it, with the true counts drawn explicitly."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from vestan.errors import InputError
from vestan.model import marginals, published
from vestan.model.model import Model, needle_sharing, needs_of, prevalences, subtypes
from vestan.model.parameters import all_groups, all_subtypes, checked_values, label, parameters_of
from vestan.trial import categories
from vestan.trial.columns import SIMULATED, UNTYPEABLE
from vestan.trial.reading import as_text
from vestan.trial.trial import Trial
from vestan.trial.validation import MAX_COUNT, columns_read

_UNTYPED_SHARE = 0.05  # of single infections; every double infection is untypeable too


def simulate_trial(
    model: Model, subjects: int | None, given: Mapping[str, float], rng: np.random.Generator
) -> Trial:
    return as_trial(model, simulate_table(model, subjects, resolve_values(model, given), rng))


def as_trial(model: Model, table: pd.DataFrame) -> Trial:
    """What the investigators would have seen of a simulated table."""
    needs = needs_of(model)
    columns = columns_read(["contacts"], needs)
    return Trial(as_text(table[columns].assign(**{SIMULATED: 1})), "The trial", needs)


def resolve_values(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    """The published estimates, overridden by `given`. Exact reports still need true rates."""
    drawn = dataclasses.replace(model, reports="poisson") if model.reports == "exact" else model
    parameters = parameters_of(drawn, all_groups(model))
    defaults = published.default_values(model)
    return checked_values({**{p.name: defaults[p.name] for p in parameters}, **given}, parameters)


def simulate_table(
    model: Model, subjects: int | None, values: Mapping[str, float], rng: np.random.Generator
) -> pd.DataFrame:
    """Every standard column, and the truth behind the reports."""
    cohort = published.COHORTS[model.preset]
    table = _enrol(cohort, cohort.subjects if subjects is None else subjects, rng)
    _draw_contacts(table, model, values, rng)
    kept = (rng.random(len(table)) < cohort.dropout) & (table["interval"] > 1)
    kept = kept.groupby(table["subject"]).cumsum() == 0
    if model.outcome:
        _draw_outcomes(table, model, values, rng)
        kept &= table.groupby("subject")["infected"].cumsum() == table["infected"]
    return table[kept].reset_index(drop=True)


def _enrol(cohort: published.Cohort, subjects: int, rng: np.random.Generator) -> pd.DataFrame:
    if isinstance(subjects, bool) or not isinstance(subjects, int | np.integer) or subjects < 1:
        raise InputError(f"subjects is {subjects!r}; it must be a whole number, 1 or more.")

    def allocate(share: float) -> np.ndarray:
        chosen = rng.permutation(subjects) < round(share * subjects)
        return np.repeat(chosen.astype(int), cohort.intervals)

    n = subjects * cohort.intervals
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, subjects + 1), cohort.intervals),
            "interval": np.tile(np.arange(1, cohort.intervals + 1), subjects),
            "days": np.rint(rng.normal(182, 15, n)).clip(90, 365).astype(int),
            "vaccine": allocate(cohort.vaccinated),
            "incarcerated": allocate(cohort.incarcerated),
        }
    )


def _draw_contacts(
    table: pd.DataFrame, model: Model, values: Mapping[str, float], rng: np.random.Generator
) -> None:
    """Equations 7 and 8."""
    subject = table["subject"].to_numpy() - 1

    def scores(correlation: float) -> np.ndarray:
        effect, noise = rng.standard_normal(subject[-1] + 1), rng.standard_normal(len(subject))
        return np.sqrt(correlation) * effect[subject] + np.sqrt(1 - correlation) * noise

    def by_group(kind: str) -> np.ndarray:
        each = np.array([values[label(kind, index)] for index in all_groups(model)])
        return each[table["incarcerated"]]

    score = scores(values["rho"])
    family = marginals.RATES[model.rate]
    rate = np.exp(family.value(score, *map(by_group, family.kinds)))
    share = np.zeros(len(table))
    if model.subset:
        logit = marginals.SHARE.value(scores(values["gamma"]), by_group("alpha"), by_group("beta"))
        share = special.expit(logit)

    expected = reported = rate * table["days"].to_numpy()
    if model.reports == "overdispersed":
        reported = rng.gamma(values["phi"], expected / values["phi"])
    if not max(expected.max(), reported.max()) < 0.99 * MAX_COUNT:
        raise InputError(f"These parameters give intervals with over {MAX_COUNT:,} contacts.")
    table["rate"], table["share"] = rate, share
    table["contacts"] = table["true_contacts"] = rng.poisson(expected)
    table["subset"] = table["true_subset"] = rng.binomial(table["true_contacts"], share)
    if model.reports != "exact":
        table["contacts"] = rng.poisson(reported)
        table["subset"] = rng.binomial(table["contacts"], share)
    counts = (table[column].to_numpy() for column in ("contacts", "subset", "days"))
    for column, recorded in categories.categorise(*counts).items():
        table[column] = recorded


def _draw_outcomes(
    table: pd.DataFrame, model: Model, values: Mapping[str, float], rng: np.random.Generator
) -> None:
    """Equations 3 and 5: each true contact infects independently, with each subtype."""
    if model.prevalence is None:
        model = dataclasses.replace(model, prevalence=published.PREVALENCE[model.preset])
    inside = table["true_subset"].to_numpy()
    outside = table["true_contacts"].to_numpy() - inside
    caught = []
    for index, prevalence in zip(all_subtypes(model), prevalences(model), strict=True):
        odds = special.logit(values[label("p0", index)])
        odds = odds + np.log1p(-values[label("ve", index)]) * table["vaccine"].to_numpy()
        if needle_sharing(model):
            odds = odds + np.log(values["or_incarceration"]) * table["incarcerated"].to_numpy()
            hits = rng.binomial(inside, prevalence * special.expit(odds))
        else:
            with_condom = odds + np.log(values.get("or_condom", 1))
            hits = rng.binomial(inside, prevalence * special.expit(with_condom))
            hits += rng.binomial(outside, prevalence * special.expit(odds))
        caught.append(hits > 0)
    infected = np.any(caught, axis=0)
    table["infected"] = infected.astype(int)
    if subtypes(model):
        table["double"] = np.all(caught, axis=0)
        table["untyped"] = infected & (rng.random(len(table)) < _UNTYPED_SHARE)
        untyped = table["double"] | table["untyped"]
        table["subtype"] = np.select([untyped, *caught], [UNTYPEABLE, *subtypes(model)], "")
