"""The opening of the report: the answer in plain sentences."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.analysis.comparators import randomised
from vestan.analysis.sensitivity import prior_sensitivity
from vestan.display.table import Table, chance
from vestan.estimands import efficacy
from vestan.model.regression.formula import wanes
from vestan.model.spec.description import NO_VERDICT, RATIOS
from vestan.model.spec.parameters import kind_of
from vestan.model.study import from_day_counts
from vestan.reporting import answers, fits, words
from vestan.reporting.doses import tables as dose_tables
from vestan.reporting.fits import Records
from vestan.reporting.words import percent
from vestan.results import counts, log_rank
from vestan.results.record import Record
from vestan.results.table import rounded

_MOST_ESTIMATES = 6
_ENDS = ("", "_lower", "_upper")


def title(record: Record) -> str:
    if not record.model.outcome:
        return f"{record.model.traits.reported.capitalize()} and their reports"
    if record.model.dose:
        return (
            f"{'Vaccine efficacy and the' if efficacy.leading(record) else 'The'} response to dose"
        )
    what = "Vaccine efficacy" if efficacy.leading(record) else "Risk"
    return f"{what} {words.per_contact(record.model)}"


def by_fit(records: Records, margin: float) -> dict[str, list[str]]:
    """Each fit's answer. What needs no model is said once for the fits of the same data."""
    firsts = fits.first_by_trial(records).values()
    return {
        name: (paragraphs if record in firsts else _estimates)(record, margin)
        for name, record in records.items()
    }


def _estimates(record: Record, margin: float) -> list[str]:
    names = efficacy.leading(record)
    found = [_efficacy(record, name, margin) for name in names] or _without_efficacy(record)
    if len(found) > _MOST_ESTIMATES:
        found = [*found[:_MOST_ESTIMATES], "The tables give the rest."]
    found[0] = _with_doubts(found[0], record)
    if names and not efficacy.can_show_harm(record.model):
        found.append(f"{NO_VERDICT} A fit with --protection leaky can show harm too.")
    return found + dose_tables.sentences(record)


def paragraphs(record: Record, margin: float) -> list[str]:
    """The contrast of the arms, then the model's estimates, then what follows from those."""
    model, found = record.model, _estimates(record, margin)
    if not (model.outcome and answers.compares_arms(record)):
        return found
    if model.traits.challenges:
        return [f"{_infected(record)} {_log_rank(record)}", *found]
    if randomised.behaviour_differs(record):
        found.append(_behaviour(record))
    if answers.has_standardised(record) and answers.has_verdict(record):
        found += _cumulative(record, margin)
    return [" ".join([_infected(record), *_as_randomised(record)]), *found]


def _infected(record: Record) -> str:
    study, model = record.study, record.model
    by_arm = randomised.infections(study)
    if model.from_day:
        by_arm = from_day_counts(study)[["at_risk", "infections"]].set_axis(by_arm.columns, axis=1)
    control, *others = by_arm.itertuples()
    each = [f"{arm.infected:,} of {arm.subjects:,} in the {arm.Index} arm" for arm in others]
    each.append(f"{control.infected:,} of {control.subjects:,} controls")
    opening = "Over all doses" if model.dose else words.analysis(model).capitalize()
    text = f"{opening}, {words.joined(each)} were infected."
    return f"{text} {counts.not_counted(study)}" if model.from_day else text


def _as_randomised(record: Record) -> list[str]:
    rows = _at_the_end(answers.randomised_rows(record).dropna(subset="risk_difference"))
    found = []
    for row in rows:
        risks = f"{percent(row['risk'], 1)} against {percent(row['control_risk'], 1)}"
        among = f" in the {row['arm']} arm" if len(rows) > 1 else ""
        text = f"By day {row['day']:,g}, the Kaplan-Meier risk{among} is {risks}"
        if row["control_risk"] > 0:
            middle, lower, upper = (percent(row[f"efficacy{end}"]) for end in _ENDS)
            text += f", an efficacy of {middle}"
        else:
            middle, lower, upper = (percent(row[f"risk_difference{end}"], 1) for end in _ENDS)
            text += f", a difference of {middle}"
        reading = _reading(row["risk_difference_lower"], row["risk_difference_upper"])
        found.append(f"{text}. Its 95% confidence interval, {lower} to {upper}, {reading}.")
        if np.isfinite(row["nnv_upper"]):
            found.append(
                f"One infection is prevented for every {row['nnv']:,.0f} people vaccinated "
                f"({row['nnv_lower']:,.0f} to {row['nnv_upper']:,.0f})."
            )
    return found


def _at_the_end(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table[table["day"] == table["day"].max()].to_dict("records")


def _behaviour(record: Record) -> str:
    study, traits = record.study, record.model.traits
    control, *others = randomised.behaviour(study).itertuples()
    found = ["Behaviour differs by arm."]
    for arm in others:
        text = (
            f"The {arm.Index} arm reported {arm.rate:.3g} {traits.reported} a day against the "
            f"controls' {control.rate:.3g}"
        )
        if study.levels.with_subset and np.isfinite([arm.share, control.share]).all():
            text += f", and {percent(arm.share)} against {percent(control.share)} {traits.subset}"
        found.append(f"{text}.")
    found.append(f"So efficacy {words.per_contact(record.model)} is not the effect of vaccinating.")
    return " ".join(found)


def _with_doubts(opening: str, record: Record) -> str:
    if record.sample.program is not None:
        return f"From an edited program, whose assumptions were not checked, t{opening[1:]}"
    if not (doubted := words.in_doubt(record)):
        return opening
    estimate, *rest = re.split(r"(?<=[%)])\.(?= |$)", opening, maxsplit=1)
    return f"{estimate}, but it may be wrong: the data put in doubt {doubted}." + "".join(rest)


def _reading(lower: float, upper: float) -> str:
    return "shows protection" if lower > 0 else "shows harm" if upper < 0 else "includes no effect"


def leaning_on_priors(records: Records, tables: Mapping[str, Table]) -> list[str]:
    """A warning, if the table of power-scaling finds that of an efficacy that leads."""
    if "power-scaling" not in tables:
        return []
    rows, leading = (
        tables["power-scaling"].rows,
        {name for record in records.values() for name in efficacy.leading(record)},
    )
    rows = rows[
        rows["parameter"].isin(leading) & (rows["sensitivity"] > prior_sensitivity.THRESHOLD)
    ]
    names = rows["parameter"] + (" of " + rows["trial"] if "trial" in rows else "")
    if rows.empty:
        return []
    is_share = any(record.model.protection == "all-or-none" for record in records.values())
    example = "protected=beta(1,2)" if is_share else "ve=normal(0,1)"
    return [f"The priors affect {words.joined(names)}. Try others, as in --prior '{example}'."]


def _efficacy(record: Record, name: str, margin: float) -> str:
    model, (median, lower, upper) = record.model, record.summary.loc[name].iloc[:3]
    what = f"vaccine efficacy per {words.unit(model)}"
    if model.protection == "all-or-none":
        what = "share of vaccinees who are fully protected"
    elif kind_of(name) == "ve_risk" and model.dose:
        what = "vaccine efficacy at the first doses given, 1 \u2212 risk ratio,"
    elif kind_of(name) == "ve_risk" and (model.frailty or model.protection == "both"):
        what += f", 1 \u2212 risk ratio at the first {model.traits.contact},"
    elif kind_of(name) == "ve_risk":
        what += ", 1 \u2212 risk ratio,"
    else:
        what += f", 1 \u2212 {RATIOS[model.link]},"
    if level := words.level(name, model):
        what += f" for {level}"
    if wanes(model) and not isinstance(model.waning, tuple):
        is_later = model.from_day and kind_of(name) == "ve_risk"
        what += f" {'when infections start to count' if is_later else 'at the start of follow-up'}"
    varying = [sites.name for sites in record.study.regression.sites if sites.by_arm]
    if varying and kind_of(name) == "ve":
        what += f" at a typical level of {words.joined(varying)}"
    if kind_of(name) == "ve_risk" and (varying or record.study.regression.efficacy_varies):
        who = f"{model.traits.subjects}{' at risk' if model.from_day else ''}"
        what += f" standardised over all the trial's {who},"
    estimate = f"The estimated {what} is {percent(median)}"
    interval = f"{percent(lower)} to {percent(upper)}"
    if not efficacy.can_show_harm(model):
        return f"{estimate} (95% credible interval {interval})."
    above = chance(efficacy.chance_above(record, name, margin))
    return (
        f"{estimate}. Its 95% credible interval, {interval}, {_reading(lower, upper)}. The chance "
        f"that it exceeds {100 * margin:g}% is {above}."
    )


def _without_efficacy(record: Record) -> list[str]:
    model, found = record.model, []
    kind, what = "p0", f"risk per {words.unit(model)}"
    if not model.outcome:
        kind, what = "mean_rate", f"mean number of {model.traits.reported} a day"
    for name in efficacy.named(record, kind):
        median, lower, upper = rounded(*record.summary.loc[name].iloc[:3])
        level = words.level(name, model) if model.outcome else name[len(kind) :]
        level = level.strip("[]") if not model.traits.grouping else level
        found.append(
            f"The estimated {what}{level and f' for {level}'} is {median} (95% credible interval "
            f"{lower} to {upper})."
        )
    if not found:
        return ["The fit has no ve or p0. The tables give its parameters."]
    return found if model.outcome else [*found, "Infections were not modelled."]


def _log_rank(record: Record) -> str:
    tests = log_rank.against_control(record.study)
    each = [
        f"p = {test.p:.2g} for {arm}" if len(tests) > 1 else f"p = {test.p:.2g}"
        for arm, test in tests.items()
        if test.direction
    ]
    if not each:
        return log_rank.NO_TEST
    directions = " ".join(log_rank.with_direction(arm, test) for arm, test in tests.items())
    return f"Against the control, the exact log-rank test gives {words.joined(each)}. {directions}"


def _cumulative(record: Record, margin: float) -> list[str]:
    rows, each = _at_the_end(answers.standardised(record, margin).dropna(subset="efficacy")), []
    for row in rows:
        median, lower, upper = (percent(row[f"efficacy{end}"]) for end in _ENDS)
        each.append(
            f"{median} ({lower} to {upper})" + (f" for {row['arm']}" if "arm" in row else "")
        )
    if not rows:
        return []
    return [
        f"With {words.held_fixed(record.model)}, the model's cumulative efficacy by day "
        f"{rows[0]['day']:,g} is {words.joined(each)}. {answers.on_standardised(record)}"
    ]
