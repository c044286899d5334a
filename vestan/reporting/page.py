"""The report: one HTML page that needs nothing else, and the files of its tables and figures."""

import base64
import functools
import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib import pyplot
from PIL import Image

from vestan.analysis.fit import Fit
from vestan.display import style
from vestan.display.table import Table, failures_of
from vestan.estimands import efficacy
from vestan.model.regression.formula import wanes
from vestan.model.spec.choices import MARGIN
from vestan.model.spec.description import option_texts, prior_texts
from vestan.progress import Progress
from vestan.reporting import answers, findings, fits
from vestan.reporting.doses import figure as dose_figure
from vestan.reporting.drawing import (
    chain_figures,
    check_figures,
    estimate_figures,
    incidence_figures,
    report_figures,
)
from vestan.reporting.effects import curves, sites, subgroups
from vestan.reporting.fits import Records
from vestan.reporting.methods import paragraph
from vestan.reporting.tables import all_tables, has_tipping_point
from vestan.results.folders import adding_to
from vestan.results.record import Record
from vestan.results.table import verdict
from vestan.trial.trial import checksum, how_read

PAGE = "report.html"
Drawing = tuple[str, Callable[[], Any]]  # a caption, and what draws the figure

# Each section's tables (csv) and figures (pdf) in order, by the first word of the files' names.
_SECTIONS = {
    "The answer": "randomised.csv dose.pdf table2.csv table4.csv id50.csv truth.csv efficacy.pdf "
    "waning.pdf incidence.pdf cumulative.csv",
    "How efficacy and risk differ": "subgroups.pdf subgroups.csv curve.pdf thresholds.csv "
    "sites.pdf",
    "How far it can be trusted": "checks.csv infections.pdf power.csv tipping.pdf comparators.csv "
    "sensitivity.pdf sensitivity.csv loo.csv",
    "The data": "table1.csv dose.csv dropped.csv",
    "Further estimates": "table3.csv table5.csv margin.csv incidence.csv tipping.csv",
    "Each site or group": "sites.csv",
    "The reports": "figure1.pdf figure2.pdf correlations.csv recovered.pdf",
    "Priors and chains": "priors.pdf chains.pdf",
}
_OPEN_SECTIONS = 4


@dataclass(frozen=True)
class Contents:
    """`shown` are the fits of the figures, and `described` those whose models are stated."""

    shown: Records
    described: Records
    tables: Mapping[str, Table]
    drawings: Mapping[str, Drawing]
    title: str = ""  # by default it follows from the first fit
    preface: list[str] = field(default_factory=list)
    margin: float = MARGIN
    truth: list[str] = field(default_factory=list)  # sentences on what was simulated
    each_answers: bool = True  # or else only the first fit of each trial
    folded: bool = True  # whether the last sections start closed


def usual_contents(records: Records, margin: float = MARGIN) -> Contents:
    tables = all_tables(records, margin)
    drawings = usual_drawings(records) | _of_effects(records)
    return Contents(records, records, tables, drawings, margin=margin)


def _of_effects(records: Records) -> dict[str, Drawing]:
    found: dict[str, Drawing] = {}
    for stem, applies, caption, draw in (
        ("subgroups", subgroups.has_subgroups, "Efficacy by subgroup.", subgroups.subgroups),
        ("sites", sites.has_sites, "Each level against a typical one.", sites.sites),
    ):
        if own := {name: Fit(record) for name, record in records.items() if applies(record)}:
            found[stem] = caption, functools.partial(draw, own)
    by_column: dict[str, dict[str, Record]] = {}
    for title, record in fits.first_by_trial(records).items():
        for column in curves.curve_columns(record):
            by_column.setdefault(column, {})[title] = record
    for number, (column, group) in enumerate(by_column.items(), 1):
        found[f"curve-{number}" if number > 1 else "curve"] = (
            curves.caption(next(iter(group.values())), column),
            functools.partial(curves.efficacy_curve, {k: Fit(r) for k, r in group.items()}, column),
        )
    return found


def usual_drawings(records: Records, for_figure_2: Records | None = None) -> dict[str, Drawing]:
    """The checks of a single fit are of each trial's first."""
    found: dict[str, Drawing] = {}
    challenges = all(record.model.traits.challenges for record in records.values())
    efficacies = sum(len(efficacy.leading(record)) for record in records.values())
    if efficacies > (1 if challenges else 0):
        caption = "Vaccine efficacy, beside the naive and the Cox estimates."
        found["efficacy"] = (
            "Vaccine efficacy." if challenges else caption,
            lambda: estimate_figures.efficacy({k: Fit(r) for k, r in records.items()}),
        )
    if dosed := {name: record for name, record in records.items() if record.model.dose}:
        found["dose-response"] = (
            dose_figure.caption(dosed),
            lambda: dose_figure.dose_response({k: Fit(r) for k, r in dosed.items()}),
        )
    reported, second = (_with_own_reports(each) for each in (records, for_figure_2 or records))
    if reported:
        found["figure1"] = (
            "Each subject's reports over all follow-up, as in the paper's Figure 1.",
            lambda: report_figures.reported_behaviour(reported),
        )
        predicted = any(map(report_figures.predicts_counts, (for_figure_2 or records).values()))
        counts = "counts, and those that each fit predicts" if predicted else "counts"
        found["figure2"] = (
            f"Reported {counts}, as in the paper's Figure 2. Ticks mark the far tail.",
            lambda: report_figures.predicted_counts(second),
        )
    for number, group in enumerate(fits.by_trial(records).values(), 1):
        name = next(iter(group))
        for stem, (caption, draw) in _checks(group[name]).items():
            found[f"{stem}-{number}" if number > 1 else stem] = (
                f"{name}: {caption}" if len(records) > 1 else caption,
                functools.partial(draw, {name: Fit(group[name])}),
            )
    return found


def _with_own_reports(records: Records) -> dict[str, Fit]:
    """A per-protocol fit has the same reports as any other of its rows, so they are drawn once."""
    days: dict[tuple[str, int], float | None] = {}
    return {
        name: Fit(record)
        for name, record in records.items()
        if not record.model.traits.challenges
        and days.setdefault((record.trial.source, len(record.trial)), record.model.from_day)
        == record.model.from_day
    }


def _checks(record: Record) -> dict[str, tuple[str, Callable[..., Any]]]:
    model = record.model
    own = record.sample.program is None  # of an edited program, only the draws are known
    priors = estimate_figures.with_proper_priors(record.study.parameters)
    candidates: dict[str, tuple[Any, str, Callable[..., Any]]] = {
        "incidence": (
            answers.has_incidence(record),
            incidence_figures.caption(record),
            incidence_figures.cumulative_incidence,
        ),
        "waning": (
            wanes(model) and own and efficacy.leading(record),
            "Efficacy by time, with its 95% band.",
            estimate_figures.waning,
        ),
        "tipping-point": (
            has_tipping_point(record),
            "Efficacy if the arms report differently. Dots mark where the 95% band meets zero.",
            estimate_figures.tipping_point,
        ),
        "infections": (
            model.outcome and own and not model.traits.challenges,
            "Observed and predicted infections, by arm and reported exposure.",
            check_figures.predicted_infections,
        ),
        "recovered": (
            report_figures.predicts_counts(record),
            "Reported against recovered counts. On the line they are equal.",
            check_figures.recovered_counts,
        ),
        "priors": (priors and own, "Prior and posterior.", estimate_figures.prior_and_posterior),
        "chains": (
            True,
            "Traces and ranks, for up to ten parameters of lowest ESS. Good chains look alike.",
            chain_figures.chains,
        ),
    }
    return {stem: (caption, draw) for stem, (wanted, caption, draw) in candidates.items() if wanted}


def write(contents: Contents, folder: Path, progress: Progress) -> Path:
    figures = []
    with adding_to(folder) as scratch, pyplot.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's tables show the name
        for stem, table in contents.tables.items():
            table.write(scratch, stem)
        with progress.counting("Drawing the figures", len(contents.drawings)) as report:
            for stem, (caption, draw) in contents.drawings.items():
                inches = style.save(draw(), scratch, stem)
                png = _embedded(scratch / f"{stem}.png")
                figures.append(
                    {"stem": stem, "caption": caption, "png": png, "width": round(120 * inches)}
                )
                report(len(figures))
        methods = {k: paragraph(r) for k, r in fits.first_by_trial(contents.shown).items()}
        (scratch / "methods.txt").write_text("\n\n".join(methods.values()) + "\n", encoding="utf-8")
        (scratch / PAGE).write_text(_html(contents, figures, methods), encoding="utf-8")
    return folder / PAGE


def _embedded(file: Path) -> str:
    """In 256 colours, which makes the page a third of the size."""
    with Image.open(file) as image, io.BytesIO() as smaller:
        image.convert("RGB").quantize(dither=Image.Dither.NONE).save(smaller, "png")
        return base64.b64encode(smaller.getvalue()).decode()


def _html(contents: Contents, figures: list[dict[str, Any]], methods: Mapping[str, str]) -> str:
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["flags"] = _with_flags
    firsts, records = fits.first_by_trial(contents.shown), contents.described
    cautions: dict[str, list[str]] = {}
    for name, record in records.items():
        for text in (*record.doubts, *record.warnings):
            cautions.setdefault(text, []).append(name)
    for text in findings.leaning_on_priors(firsts, contents.tables):
        cautions[text] = []
    first = next(iter(firsts.values()))
    return environment.from_string(template).render(
        title=contents.title or findings.title(first),
        preface=contents.preface,
        simulated=fits.simulated(records),
        findings=findings.by_fit(
            contents.shown if contents.each_answers else firsts, contents.margin
        ),
        truth=contents.truth,
        failures={name: records[name].failures for name in failures_of(records)},
        cautions={text: names if len(records) > 1 else [] for text, names in cautions.items()},
        sections=_sections(contents, figures),
        open_sections=_OPEN_SECTIONS if contents.folded else len(_SECTIONS),
        methods=methods,
        fits={name: _about(record) for name, record in records.items()},
        version=metadata.version("vestan"),
    )


def _sections(contents: Contents, figures: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    places = {name: heading for heading, names in _SECTIONS.items() for name in names.split()}
    items = [*figures, *({"stem": stem, "table": table} for stem, table in contents.tables.items())]

    def name(item: dict[str, Any]) -> str:
        return f"{item['stem'].split('-')[0]}.{'csv' if 'table' in item else 'pdf'}"

    items.sort(key=lambda item: list(places).index(name(item)))
    return {heading: [i for i in items if places[name(i)] == heading] for heading in _SECTIONS}


def _with_flags(text: str) -> Markup:
    """A flag must not break at its hyphens, nor part from a value that reads as a plain word."""
    values = "gamma|steady|trend|leaky|all-or-none|both|vaccine|ranges|overdispersed"
    parts = re.split(rf"((?<!\S)--[a-z][\w-]*(?: (?:{values})\b)?)", text)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts)
    )


def _about(record: Record) -> dict[str, dict[str, str]]:
    trial, summary = record.trial, record.summary
    size = f"{trial.n_subjects:,} {record.model.traits.subjects}, {len(trial):,} rows"
    least_ess = summary[["ess_bulk", "ess_tail"]].min(axis=None)
    provenance = {
        "data": f"{Path(trial.source).name}: {size}",
        "reading": " ".join(how_read(trial)),
        "checksum": checksum(trial),
        "sampler": verdict(record),
        "worst diagnostics": f"R-hat {summary['r_hat'].max():.3f}, ESS {least_ess:.0f}",
        "notes": " ".join(record.sample.steps),
        "software": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
    }
    edited = (
        {"edited": "program.stan has the model that was fitted"} if record.sample.program else {}
    )
    return {
        "Model": {**edited, "preset": record.model.preset, **option_texts(record.model)},
        "Priors": edited or prior_texts(record.model, record.regression),
        "Provenance": {name: text for name, text in provenance.items() if text},
    }
