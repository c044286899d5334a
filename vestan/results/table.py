"""A fit as text that a trial statistician can read unaided."""

import math
import re
import textwrap
from collections.abc import Iterable

import pandas as pd

from vestan.assumptions import verdicts
from vestan.model.spec.description import (
    further_options,
    meaning,
    prevalence_text,
    priors_in_words,
    reading_notes,
    section_of,
)
from vestan.model.spec.model import Model
from vestan.results import counts, diagnostics, log_rank
from vestan.results.record import Record
from vestan.results.sample import ERROR_LIMIT
from vestan.trial.sharing import RemovedTrial
from vestan.trial.trial import dropped_rows

WIDTH = 100
_ASSOCIATION = (
    "Efficacy by a covariate in mi() is an association. It is causal only if nothing unmeasured "
    "drives both the covariate and the risk."
)


def rounded(median: float, lower: float, upper: float) -> list[str]:
    """The three numbers, to the place that shows the interval's shorter side in two digits.

    Extreme ones have three digits each, and a positive number is never shown as zero.
    """
    side = min(median - lower, upper - median) if math.isfinite(median) else 0
    if not (1e-7 < side < math.inf and 1e-4 <= max(abs(lower), abs(upper)) < 1e6):
        return [significant(value) for value in (median, lower, upper)]
    places = max(0, 1 - math.floor(math.log10(side)))
    return [
        significant(value, 1) if value > 0 == round(value, places) else f"{value:.{places}f}"
        for value in (median, lower, upper)
    ]


def significant(value: float, digits: int = 3) -> str:
    """As 0.00123, 1230 or 1.23e7."""
    text = f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def render(record: Record) -> str:
    model, trial = record.model, record.trial
    data = "SIMULATED data: " if trial.simulated else ""
    subjects, rows = ("animals", "challenges") if model.dose else ("subjects", "intervals")
    heading = f"{data}{trial.n_subjects:,} {subjects}, {len(trial):,} {rows}"
    infections, about_data = outcomes(record)
    if infections is not None:
        heading += f", {infections:,} infections"
    if model.from_day:
        heading += f" from day {model.from_day:g} (per protocol)"
    options = f"{model.reports} reports"
    options += f", {model.rate} rates" if model.reports != "exact" else ""
    options += f", prevalence {prevalence_text(model)}" if model.outcome else ""
    options += "".join(f"; {name}: {text}" for name, text in further_options(model).items())
    lines = [heading, *_wrap([*dropped_rows(trial), f"Model {model.preset}: {options}"]), ""]
    if record.failures:
        lines += ["DO NOT USE THESE ESTIMATES: the fit missed its diagnostics.", ""]
    lines += _rows(record.estimates, model)
    if about_data:
        lines += ["", *_wrap([about_data])]
    lines += [
        "",
        *_wrap([legend(record), *_priors(record)]),
        "",
        *_assumptions(record),
        "",
        *_wrap([verdict(record)]),
    ]
    for title, items in (
        ("Failed", record.failures),
        ("Warning", record.doubts + record.warnings),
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


def outcomes(record: Record) -> tuple[int | None, str | None]:
    """All that printing takes from the rows: the infections that count, and some sentences.

    Those are on any log-rank test, per-protocol count and marker.
    """
    if isinstance(record.trial, RemovedTrial):
        return record.trial.saved.get("infections"), record.trial.saved.get("log_rank")
    if not record.model.outcome:
        return None, None
    study = record.study
    said = [log_rank.in_words(study)] if record.model.traits.challenges else []
    said += [counts.per_protocol(study)] if record.model.from_day else []
    said += [counts.measured(study, marker) for marker in study.regression.markers]
    if (study.regression.risk.marked & study.regression.risk.of_vaccine).any():
        said.append(_ASSOCIATION)
    return int(study.infected().sum()), " ".join(filter(None, said)) or None


def _assumptions(record: Record) -> list[str]:
    if record.sample.program is not None:
        return ["Assumptions: cannot tell, as the program is edited."]
    width = max(len(each.check) for each in record.assumptions)
    lines = [f"{'Assumptions':{width + 2}}  p-value"]
    for check, p_value, said, _ in record.assumptions:
        shown = "" if math.isnan(p_value) else "<0.0001" if p_value < 1e-4 else f"{p_value:.2g}"
        said = said.upper() if said == verdicts.IN_DOUBT else said
        lines.append(f"  {check:{width}}  {shown:>7}  {said}")
    note = f"A true model has any in doubt in at most {verdicts.FALSE_ALARMS:.0%} of trials."
    if any(each.verdict == verdicts.HOLDS for each in record.assumptions):
        note += ' "holds": no evidence against it was found, which is no proof.'
    if any(each.verdict == verdicts.CANNOT_TELL for each in record.assumptions):
        note += ' "cannot tell": a large departure could be missed.'
    return [*lines, *_wrap([note])]


def _priors(record: Record) -> list[str]:
    if record.sample.program is not None or record.regression is None:
        return []
    return [f"Priors. {priors_in_words(record.model, record.regression)}."]


def legend(record: Record) -> str:
    text = "Intervals are equal-tailed credible intervals. ESS is the lower of bulk and tail."
    notes = reading_notes(record.model, record.regression)
    if len(record.estimates) < len(record.summary):
        notes.append("Each level's own effect is in the draws and the report.")
    return " ".join([text, *notes])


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
