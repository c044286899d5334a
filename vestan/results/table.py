"""A fit as text that a trial statistician can read unaided."""

import math
import textwrap
from collections.abc import Iterable

import pandas as pd

from vestan.model.description import further_options, prevalence_text
from vestan.model.model import Model, needle_sharing
from vestan.model.parameters import kind_of
from vestan.results import diagnostics
from vestan.results.record import Record
from vestan.results.sample import ERROR_LIMIT
from vestan.trial.trial import dropped_rows

WIDTH = 100

_TRANSMISSION = {
    "p0": "risk per infectious {contact}",
    "ve": "vaccine efficacy, 1 - {ratio}",
    "ve_risk": "vaccine efficacy, 1 - risk ratio",
    "ve_contrast": "1 - {ratio} between arms",
    "p0_ratio": "p0 of subtype E over B",
    "or_condom": "{ratio}, with a condom",
    "or_incarceration": "{ratio}, incarceration",
    "or_waning": "yearly factor on 1 - ve",
    "prevalence": "share of partners infectious",
    "untyped": "chance that typing fails",
}
_BEHAVIOUR = {
    "phi": "precision of reported counts",
    "mu": "mean of the log daily rate",
    "sigma2": "variance of the log daily rate",
    "rate_shape": "gamma shape of the daily rate",
    "rate_scale": "gamma scale of the daily rate",
    "rho": "correlation of a subject's rates",
    "alpha": "first beta shape of the share",
    "beta": "second beta shape of the share",
    "gamma": "correlation of a subject's shares",
    "mean_rate": "mean contacts per day",
    "mean_share": "mean share {subset}",
    "rate_ratio": "mean rate over the first group's",
    "share_ratio": "mean share over the first group's",
}
RATIOS = {"logit": "odds ratio", "cloglog": "hazard ratio", "log": "risk ratio"}


def meaning(name: str, model: Model) -> str:
    needles, kind = needle_sharing(model), kind_of(name)
    other = "{ratio}, {column}" if kind.startswith("or_") else ""
    return {**_TRANSMISSION, **_BEHAVIOUR}.get(kind, other).format(
        ratio=RATIOS[model.link],
        column=kind[3:],
        contact="shared needle" if needles else "contact",
        subset="with a shared needle" if needles else "with a condom",
    )


def section_of(name: str) -> str:
    if kind_of(name) in _TRANSMISSION or name.startswith("or_"):
        return "Transmission"
    return "Contacts and their reports" if kind_of(name) in _BEHAVIOUR else "Added by you"


def rounded(median: float, lower: float, upper: float) -> list[str]:
    """The three numbers, to the place that shows the interval's shorter side in two digits."""
    side = min(median - lower, upper - median)
    if not (1e-7 < side < math.inf) or max(abs(lower), abs(upper)) >= 1e6:
        return [f"{value:.3g}" for value in (median, lower, upper)]
    places = max(0, 1 - math.floor(math.log10(side)))
    return [f"{value:.{places}f}" for value in (median, lower, upper)]


def render(record: Record) -> str:
    model, trial = record.model, record.trial
    data = "SIMULATED data: " if trial.simulated else ""
    heading = f"{data}{trial.n_subjects:,} subjects, {len(trial):,} intervals"
    if model.outcome:
        heading += f", {trial.table['infected'].sum():,} infections"
    options = f"{model.reports} reports"
    options += f", {model.rate} rates" if model.reports != "exact" else ""
    options += f", prevalence {prevalence_text(model)}" if model.outcome else ""
    options += "".join(f"; {name}: {text}" for name, text in further_options(model).items())
    lines = [heading, *_wrap([*dropped_rows(trial), f"Model {model.preset}: {options}"]), ""]
    if record.failures:
        lines += ["DO NOT USE THESE ESTIMATES: the fit missed its diagnostics.", ""]
    lines += _rows(record.summary, model)
    lines += ["", *_wrap([legend(model)]), "", *_wrap([verdict(record)])]
    for title, items in (
        ("Failed", record.failures),
        ("Warning", record.warnings),
        ("Note", record.sample.steps),
    ):
        lines += _wrap(f"{title}: {item}" for item in items)
    return "\n".join(lines)


def _rows(summary: pd.DataFrame, model: Model) -> list[str]:
    cells = {"": ["", "", "median", "95% interval", "ESS", "R-hat"]}
    for name, row in summary.iterrows():
        median, lower, upper = rounded(row["median"], row["lower"], row["upper"])
        ess = min(row["ess_bulk"], row["ess_tail"])
        numbers = [median, f"{lower} to {upper}", f"{ess:.0f}", f"{row['r_hat']:.3f}"]
        cells[name] = [name, meaning(name, model), *numbers]
    widths = [max(map(len, column)) for column in zip(*cells.values(), strict=True)]
    lines, section = [], None
    for name, row in cells.items():
        if name and section_of(name) != section:
            lines.append(section := section_of(name))
        aligned = (f"{c:{a}{w}}" for c, a, w in zip(row, "<<>>>>", widths, strict=True))
        lines.append("  " + "  ".join(aligned))
    return lines


def legend(model: Model) -> str:
    text = "Intervals are equal-tailed credible intervals. ESS is the lower of bulk and tail."
    if model.outcome:
        other = "incarceration" if needle_sharing(model) else "a condom" if model.subset else ""
        text += f" p0 is for the control arm{f', without {other},' if other else ''}"
        text += " and rests on the prevalence."
        text += " It is at each covariate's zero or first level." * bool(model.covariates)
        text += " ve is at the start of follow-up." * (model.waning == "trend")
    if needle_sharing(model) and model.reports != "exact":
        text += " [1] and [0] are subjects with and without injection in prison."
    return text


def verdict(record: Record) -> str:
    sample = record.sample
    chains, draws = next(iter(sample.draws.values())).shape
    text = f"Diagnostics {'MISSED' if record.failures else 'met'}: {sample.engine} engine, "
    text += f"{chains} chains of {draws:,} draws, seed {record.seed}"
    if "diverging" in sample.statistics:
        text += f", {diagnostics.divergences(sample)[0]:,} divergent"
    if sample.accuracy.grids:
        text += f", numerical error {sample.accuracy.error:.1g} (limit {ERROR_LIMIT})"
    return text + "."


def _wrap(paragraphs: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in paragraphs
    ]
