"""The report: one HTML page that needs nothing else, and the files of its tables and figures."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import pyplot
from PIL import Image

from vestan.display import style
from vestan.display.table import Table, failures_of
from vestan.model.description import option_texts, prior_texts
from vestan.model.parameters import kind_of
from vestan.model.study import prepare
from vestan.progress import Progress
from vestan.reporting import chain_figures, estimate_figures, fits, report_figures
from vestan.reporting.fits import Records
from vestan.results.fit import Fit
from vestan.results.folders import adding_to
from vestan.results.record import Record
from vestan.results.table import verdict
from vestan.trial.trial import checksum, how_read

PAGE = "report.html"
Drawing = tuple[str, Callable[[], Any]]  # a caption, and what draws the figure
_MOST_SENTENCES = 6


@dataclass(frozen=True)
class Contents:
    """`shown` are the fits of the figures, and `described` those whose models are stated."""

    shown: Records
    described: Records
    tables: Mapping[str, Table]
    drawings: Mapping[str, Drawing]
    title: str = "Vaccine efficacy per infectious contact"
    preface: list[str] = field(default_factory=list)


def usual_drawings(records: Records, for_figure_2: Records | None = None) -> dict[str, Drawing]:
    """The checks of a single fit are of each trial's first."""
    everyone = {name: Fit(record) for name, record in records.items()}
    second = {name: Fit(record) for name, record in (for_figure_2 or records).items()}
    found: dict[str, Drawing] = {}
    if any(record.model.outcome for record in records.values()):
        found["efficacy"] = (
            "Vaccine efficacy, beside the naive and the Cox estimates.",
            lambda: estimate_figures.efficacy(everyone),
        )
    found["figure1"] = (
        "Figure 1. Each subject's reported rate and share, over all follow-up.",
        lambda: report_figures.reported_behaviour(everyone),
    )
    found["figure2"] = (
        "Figure 2. Reported counts, and those that each fit predicts. Ticks mark the far tail.",
        lambda: report_figures.predicted_counts(second),
    )
    groups = list(fits.by_trial(records).values())
    for number, group in enumerate(groups, 1):
        name = next(iter(group))
        for stem, (caption, draw) in _checks(group[name]).items():
            one = {name: everyone[name]}
            found[f"{stem}-{number}" if number > 1 else stem] = (
                f"{name}: {caption}" if len(records) > 1 else caption,
                lambda draw=draw, one=one: draw(one),  # type: ignore[misc]
            )
    return found


def _checks(record: Record) -> dict[str, tuple[str, Callable[..., Any]]]:
    model = record.model
    own = record.sample.program is None  # of an edited program, only the draws are known
    latent = model.reports != "exact"
    priors = estimate_figures.with_proper_priors(prepare(model, record.trial).parameters)
    candidates: dict[str, tuple[Any, str, Callable[..., Any]]] = {
        "waning": (model.waning, "Efficacy by time, with its 95% band.", estimate_figures.waning),
        "tipping-point": (
            model.outcome and latent,
            "Efficacy if the arms report differently. Dots mark where the 95% band meets zero.",
            estimate_figures.tipping_point,
        ),
        "infections": (
            model.outcome and own,
            "Observed and predicted infections, by arm and reported exposure.",
            report_figures.predicted_infections,
        ),
        "recovered": (
            latent and own,
            "Reported against recovered counts. On the line they are equal.",
            report_figures.recovered_counts,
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
        (scratch / PAGE).write_text(_html(contents, figures), encoding="utf-8")
    return folder / PAGE


def _embedded(file: Path) -> str:
    """In 256 colours, which makes the page a third of the size."""
    with Image.open(file) as image, io.BytesIO() as smaller:
        image.convert("RGB").quantize(dither=Image.Dither.NONE).save(smaller, "png")
        return base64.b64encode(smaller.getvalue()).decode()


def _html(contents: Contents, figures: list[dict[str, Any]]) -> str:
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    firsts, records = fits.first_by_trial(contents.shown), contents.described
    cautions: dict[str, list[str]] = {}
    for name, record in records.items():
        for text in record.warnings:
            cautions.setdefault(text, []).append(name)
    return environment.from_string(template).render(
        title=contents.title,
        preface=contents.preface,
        simulated=fits.simulated(records),
        findings={k if len(firsts) > 1 else "": finding(r) for k, r in firsts.items()},
        failures={name: records[name].failures for name in failures_of(records)},
        cautions={text: names if len(records) > 1 else [] for text, names in cautions.items()},
        tables=contents.tables,
        figures=figures,
        fits={name: _about(record) for name, record in records.items()},
        version=metadata.version("vestan"),
    )


def finding(record: Record) -> list[str]:
    """The estimate in plain sentences."""
    summary, model = record.summary, record.model
    if not model.outcome:
        name = next(each for each in summary.index if kind_of(each) == "mean_rate")
        row, group = summary.loc[name], name.removeprefix("mean_rate")
        return [
            f"Infections were not modelled. The mean rate{group and f' in group {group}'} is "
            f"{row['median']:.3g} contacts a day (95% credible interval {row['lower']:.3g} to "
            f"{row['upper']:.3g})."
        ]
    contact = model.traits.contact
    sentences = []
    for name, row in summary[[kind_of(each) == "ve" for each in summary.index]].iterrows():
        median, lower, upper = (
            f"{round(100 * row[end]):d}%".replace("-", "\u2212")
            for end in ("median", "lower", "upper")
        )
        where = f" for {name[3:-1]}" if name != "ve" else ""
        where += " at the start of follow-up" * (model.waning == "trend")
        reading = (
            "shows protection"
            if row["lower"] > 0
            else "shows harm"
            if row["upper"] < 0
            else "includes no effect"
        )
        sentences.append(
            f"The estimated vaccine efficacy per infectious {contact}{where} is {median}. Its 95% "
            f"credible interval, {lower} to {upper}, {reading}."
        )
    return sentences[:_MOST_SENTENCES] + ["The tables give the rest."] * (
        len(sentences) > _MOST_SENTENCES
    )


def _about(record: Record) -> dict[str, dict[str, str]]:
    trial, summary = record.trial, record.summary
    size = f"{trial.n_subjects:,} subjects, {len(trial):,} intervals"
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
    return {
        "Model": {"preset": record.model.preset, **option_texts(record.model)},
        "Priors": prior_texts(record.model),
        "Provenance": {name: text for name, text in provenance.items() if text},
    }
