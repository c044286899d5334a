"""Simulating a trial as the paper describes it, with the true counts drawn explicitly."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from vestan.errors import InputError
from vestan.model import marginals, published
from vestan.model.cohort import all_levels, enrol, with_prevalence
from vestan.model.design import Design, design_of
from vestan.model.model import Model, needs_of, scheme_of, subtypes
from vestan.model.parameters import checked_values, label, parameters_of
from vestan.model.published import Cohort
from vestan.model.transmission import by_subtype
from vestan.trial.categories import IN_PLACE_OF
from vestan.trial.columns import ARM, SIMULATED, UNTYPEABLE
from vestan.trial.formats.raw import as_text
from vestan.trial.limits import MAX_COUNT, require_shape
from vestan.trial.trial import Trial
from vestan.trial.validation import columns_read

# The paper gives only the first share. What is reported of a partner tells nothing of the risk.
PARTNERS = {"contacts_positive": 0.06, "contacts_negative": 0.47, "contacts_unknown": 0.47}
_SCORES = np.linspace(-6, 6, 481)
_NO_REPORT, _NO_SUBSET = 0.1, 0.05  # of intervals, if the model has missing reports


def resolve_values(
    model: Model, given: Mapping[str, float], arms: tuple[str, ...] = ()
) -> dict[str, float]:
    """The published estimates, overridden by `given`. A name with no index sets all of its kind."""
    drawn = model.replace(reports="poisson") if model.reports == "exact" else model
    parameters = parameters_of(drawn, all_levels(drawn, arms))
    values = {p.name: given.get(p.kind, published.default_value(model, p)) for p in parameters}
    return checked_values({**values, **given}, parameters, ignored=[p.kind for p in parameters])


def simulate_table(
    model: Model, cohort: Cohort, values: Mapping[str, float], rng: np.random.Generator
) -> pd.DataFrame:
    """Every standard column, and the truth behind the reports."""
    require_shape("The simulated trial", cohort.subjects * cohort.intervals, 1)
    model = with_prevalence(model)
    table = enrol(model, cohort, rng)
    design = design_of(model, all_levels(model, cohort.arms), table)
    _draw_contacts(table, design, values, rng)
    kept = (rng.random(len(table)) < cohort.dropout) & (table["interval"] > 1)
    kept = kept.groupby(table["subject"]).cumsum() == 0
    if model.outcome:
        _draw_outcomes(table, design, values, rng)
        kept &= table.groupby("subject")["infected"].cumsum() == table["infected"]
    table = table[kept].reset_index(drop=True)
    if model.missing_reports:
        chance = rng.random(len(table))
        for count, share in (("contacts", _NO_REPORT), ("subset", _NO_REPORT + _NO_SUBSET)):
            for column in (count, IN_PLACE_OF[count]):
                table[column] = table[column].mask(chance < share)
    return table


def as_trial(
    model: Model, table: pd.DataFrame, top_code: int | None = None, also: Sequence[str] = ()
) -> Trial:
    """What the investigators would have seen of a simulated table, and the columns `also`."""
    needs = needs_of(model)
    columns = columns_read(["contacts"] + ["frequency"] * (top_code is None), needs)
    columns += [*needs.labels, *needs.subject_labels, *needs.covariates, *needs.prevalences]
    columns += [name for name in (*PARTNERS, *also) if name in table]
    table = table.assign(vaccine=table.get(ARM, table["vaccine"]))
    text = as_text(table[list(dict.fromkeys(columns))].assign(**{SIMULATED: 1}))
    for count in IN_PLACE_OF if top_code else ():
        if count in text:
            text[count] = text[count].mask(table[count] >= top_code, f"{top_code}+")
    return Trial(text, "The trial", needs)


def add_partners(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Split the reported contacts by what the subject says of the partner."""
    split = rng.multinomial(table["contacts"].fillna(0).astype(int), list(PARTNERS.values()))
    reported = pd.DataFrame(split, columns=list(PARTNERS))[table["contacts"].notna()]
    return table.join(reported)


def draw_reports(
    design: Design,
    values: Mapping[str, float],
    subject: np.ndarray,
    days: np.ndarray,
    rng: np.random.Generator,
    *,
    quick: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equations 7 and 8: each interval's rate and share, and the mean of its reported count.

    `quick` interpolates the quantiles, which is close enough for a figure.
    """
    model = design.model

    def scores(correlation: float) -> np.ndarray:
        effect, noise = rng.standard_normal(subject[-1] + 1), rng.standard_normal(len(subject))
        return np.sqrt(correlation) * effect[subject] + np.sqrt(1 - correlation) * noise

    def quantiles(family: marginals.Marginal, score: np.ndarray) -> np.ndarray:
        found = np.empty(len(score))
        for number, index in enumerate(design.levels.groups):
            own, rows = [values[label(k, index)] for k in family.kinds], design.group == number
            if quick:
                found[rows] = np.interp(score[rows], _SCORES, family.value(_SCORES, *own))
            else:
                found[rows] = family.value(score[rows], *own)
        return found

    rate = np.exp(quantiles(marginals.RATES[model.rate], scores(values.get("rho", 0))))
    share = np.zeros(len(days))
    if model.subset:
        share = special.expit(quantiles(marginals.SHARE, scores(values.get("gamma", 0))))
    reported = rate * days * design.report_factor
    if model.reports == "overdispersed":
        reported = rng.gamma(values["phi"], reported / values["phi"])
    return rate, share, reported


def _draw_contacts(
    table: pd.DataFrame, design: Design, values: Mapping[str, float], rng: np.random.Generator
) -> None:
    days = table["days"].to_numpy()
    rate, share, reported = draw_reports(design, values, table["subject"].to_numpy() - 1, days, rng)
    if not max((rate * days).max(), reported.max()) < 0.99 * MAX_COUNT:
        raise InputError(f"These parameters give intervals with over {MAX_COUNT:,} contacts.")
    table["rate"], table["share"] = rate, share
    table["contacts"] = table["true_contacts"] = rng.poisson(rate * days)
    table["subset"] = table["true_subset"] = rng.binomial(table["true_contacts"], share)
    if design.model.reports != "exact":
        table["contacts"] = rng.poisson(reported)
        table["subset"] = rng.binomial(table["contacts"], share)
    counts = (table[column].to_numpy() for column in ("contacts", "subset", "days"))
    for column, recorded in scheme_of(design.model).categorise(*counts).items():
        table[column] = recorded


def _draw_outcomes(
    table: pd.DataFrame, design: Design, values: Mapping[str, float], rng: np.random.Generator
) -> None:
    """Equations 3 and 5: each true contact infects independently, with each subtype."""
    inside = table["true_subset"].to_numpy()
    outside = table["true_contacts"].to_numpy() - inside
    caught = []
    for chance_outside, chance_inside in by_subtype(design, values):
        if np.isnan(chance_outside + chance_inside).any():
            raise InputError("With --link log, these parameters give a probability above 1.")
        caught.append(
            rng.binomial(inside, chance_inside) + rng.binomial(outside, chance_outside) > 0
        )
    infected = np.any(caught, axis=0)
    table["infected"] = infected.astype(int)
    if names := subtypes(design.model):
        table["double"] = np.all(caught, axis=0)
        failed = rng.random(len(table)) < values.get("untyped", published.UNTYPED_SHARE)
        table["untyped"] = infected & failed
        untyped = table["double"] | table["untyped"]
        table["subtype"] = np.select([untyped, *caught], [UNTYPEABLE, *names], "")
