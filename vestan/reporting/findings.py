"""The opening of the report: the answer in plain sentences."""

import re
from collections.abc import Mapping

import numpy as np

from vestan.analysis import efficacy, prior_sensitivity
from vestan.display.table import Table, chance
from vestan.model.parameters import kind_of
from vestan.model.study import prepare
from vestan.reporting import answers, words
from vestan.reporting.fits import Records
from vestan.reporting.words import percent
from vestan.results.log_rank import log_rank
from vestan.results.record import Record
from vestan.results.table import rounded

_MOST_ESTIMATES = 6


def title(record: Record) -> str:
    if not record.model.outcome:
        return f"{record.model.traits.reported.capitalize()} and their reports"
    what = "Vaccine efficacy" if efficacy.leading(record) else "Risk"
    return f"{what} {words.per_contact(record.model)}"


def paragraphs(record: Record, margin: float) -> list[str]:
    names = efficacy.leading(record)
    found = [_efficacy(record, name, margin) for name in names] or _without_efficacy(record)
    found = found[:_MOST_ESTIMATES] + ["The tables give the rest."] * (len(found) > _MOST_ESTIMATES)
    found[0] = _with_doubts(found[0], record)
    if record.model.traits.challenges:
        return found + (_log_rank(record) if names else [])
    return found + (_cumulative(record, margin) if answers.has_standardised(record) else [])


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
    return (
        [f"The priors affect {words.joined(names)}. Try others with --prior."] if len(rows) else []
    )


def _efficacy(record: Record, name: str, margin: float) -> str:
    model, (median, lower, upper) = record.model, record.summary.loc[name].iloc[:3]
    what = f"vaccine efficacy {words.per_contact(model)}"
    if model.protection == "all-or-none":
        what += ", the share of vaccinees who are fully protected,"
    elif kind_of(name) == "ve_risk":
        first = f" at the first {model.traits.contact}"
        what += f", 1 \u2212 risk ratio{first * bool(model.frailty or model.protection == 'both')},"
    where = f" for {level}" if (level := words.level(name, model)) else ""
    where += " at the start of follow-up" * (model.waning == "trend")
    above = chance(efficacy.chance_above(record, name, margin))
    return (
        f"The estimated {what}{where} is {percent(median)}. Its 95% credible interval, "
        f"{percent(lower)} to {percent(upper)}, {_reading(lower, upper)}. The chance that it "
        f"exceeds {100 * margin:g}% is {above}."
    )


def _without_efficacy(record: Record) -> list[str]:
    model, found = record.model, []
    kind, what = "p0", f"risk {words.per_contact(model)}"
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
    return found + ["Infections were not modelled."] * (not model.outcome)


def _log_rank(record: Record) -> list[str]:
    tests = log_rank(prepare(record.model, record.trial))
    each = [f"p = {p:.2g}" + f" for {arm}" * (len(tests) > 1) for arm, p in tests.items()]
    return [f"Against the control, the exact log-rank test gives {words.joined(each)}."]


def _cumulative(record: Record, margin: float) -> list[str]:
    table, found = answers.standardised(record, margin), list[str]()
    for row in table[table["day"] == table["day"].max()].dropna().to_dict("records"):
        median, lower, upper = (percent(row[f"efficacy{end}"]) for end in ("", "_lower", "_upper"))
        what = "That" if found else f"By day {row['day']:,g}, the cumulative efficacy"
        what += f" of {row['arm']}" if "arm" in row else ""
        text = f"{what} is {median} ({lower} to {upper})"
        if np.isfinite(row["nnv_upper"]):
            text += (
                f", and one infection is prevented for every {row['nnv']:,.0f} people vaccinated "
                f"({row['nnv_lower']:,.0f} to {row['nnv_upper']:,.0f})"
            )
        found.append(f"{text}.")
    return [" ".join(found)] if found else []
