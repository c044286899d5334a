"""Every analysis of the paper, on trials simulated at its estimates or on a user's own."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vestan.analysis import loo
from vestan.analysis.comparators.table import comparators_of
from vestan.analysis.sensitivity import sensitivity
from vestan.analysis.sensitivity.changes import papers_changes
from vestan.display.table import Table, failures_of
from vestan.engines.request import Request
from vestan.model.simulation import simulation
from vestan.model.spec import published
from vestan.model.spec.model import Model, from_options
from vestan.model.spec.needs import needs_of
from vestan.model.study import prepare, prepare_to_sample
from vestan.progress import Progress
from vestan.reporting import page, tables
from vestan.results.record import Record
from vestan.trial.reading.codes import find_column
from vestan.trial.trial import Trial, meeting, renamed

PRESETS = {"VAX004": "vax004", "VAX003": "vax003_subtype"}
MONOGAMY = "monogamous"
QUICK_SUBJECTS = 300
_BY_RISK, _NO_SUBTYPES = "by risk", "all subtypes"
_AS_PUBLISHED = (
    "Every fit is made with --as-published, so it takes the paper's choices where vestan's "
    "defaults differ from them."
)


@dataclass(frozen=True)
class Analyses:
    """The fits of one trial."""

    trial: Trial
    main: Mapping[str, Model]  # of the tables, with the base model first
    changed: Mapping[str, Model]
    skipped: list[str]


def base_model(title: str, options: Mapping[str, object]) -> Model:
    preset = PRESETS[title]
    usual = {"preset": preset, "prevalence": published.PREVALENCE[preset]}
    return from_options({**usual, **options, "as_published": True})


def simulated_trial(title: str, by: str, seed: int, subjects: int | None) -> Trial:
    """At the published estimates of each risk level. Monogamy and partner status have no effect."""
    needles = title == "VAX003"
    model = base_model(title, {"by": by, "covariates": () if needles else (MONOGAMY,)})
    cohort, rng = published.COHORTS[model.preset], np.random.default_rng([seed, needles])
    cohort = dataclasses.replace(cohort, subjects=subjects or cohort.subjects)
    table = simulation.simulate_table(model, cohort, simulation.resolve_values(model, {}), rng)
    if needles:
        return renamed(simulation.as_trial(model, table, also=("frequency", "sharing")), title)
    return renamed(simulation.as_trial(model, simulation.add_partners(table, rng)), title)


def plan(title: str, base: Model, trial: Trial, by: str) -> Analyses:
    def has(column: str) -> bool:
        return find_column(trial.table, column) is not None

    main = {sensitivity.BASE: base}
    if isinstance(base.prevalence, Mapping) and all(
        isinstance(p, float) for p in base.prevalence.values()
    ):
        options = dataclasses.asdict(base) | {"double_infections": None}
        total = round(sum(map(float, base.prevalence.values())), 12)
        main[_NO_SUBTYPES] = from_options(options | {"preset": "vax003", "prevalence": total})
    for name, model in list(main.items()) if has(by) else []:
        main[_BY_RISK if model is base else f"{name}, {_BY_RISK}"] = model.replace(by=by)
    changes = papers_changes(base, trial)
    wanted = {"strata": [by]}
    if not base.traits.only_subset_infects:
        wanted |= {"monogamy": [MONOGAMY], "partner status": list(simulation.PARTNERS)}
        changes |= (
            {"with monogamy": {"covariates": [*base.covariates, MONOGAMY]}} if has(MONOGAMY) else {}
        )
    elif has("frequency") and "categories as ranges" not in changes and not base.categories:
        changes["categories as values"] = {"categories": "values"}
        as_values = papers_changes(base.replace(categories="values"), trial)
        changes["categories as values, sharing none is 5%"] = {
            "categories": "values",
            **as_values["sharing none is 5%"],
        }
        changes["categories as ranges"] = {"categories": "ranges"}
    skipped = [
        f"{title}: the analysis of {what} was left out, for want of {', '.join(columns)}."
        for what, columns in wanted.items()
        if not all(map(has, columns))
    ]
    return Analyses(renamed(trial, title), main, sensitivity.changed_models(base, changes), skipped)


def run(
    plans: Mapping[str, Analyses], request: Request, out: Path, progress: Progress
) -> tuple[str, ...]:
    """Write the report. Returns the fits that missed their diagnostics."""
    for each in plans.values():
        for model in (*each.main.values(), *each.changed.values()):
            prepare_to_sample(model, each.trial)
    progress.say(_AS_PUBLISHED)
    shown: dict[str, Record] = {}
    by_rate: dict[str, Record] = {}
    everything: dict[str, Record] = {}
    extra: dict[str, Table] = {}
    drawings: dict[str, page.Drawing] = {}
    for title, each in plans.items():
        progress.say(f"Fitting {title}")
        stem, models = title.lower(), {**each.main, **each.changed}
        records = sensitivity.fit_each(models, each.trial, request, out / "fits" / stem, progress)
        labelled = {
            name: title if name == sensitivity.BASE else f"{title}, {name}" for name in records
        }
        rates = [name for name in records if name == sensitivity.BASE or name.endswith(" rates")]
        everything |= {labelled[name]: record for name, record in records.items()}
        shown |= {labelled[name]: records[name] for name in each.main}
        by_rate |= {labelled[name]: records[name] for name in rates}
        own = {
            "comparators": _comparators(each),
            "sensitivity": sensitivity.sensitivity_table({k: records[k] for k in each.changed}),
        }
        if len(rates) > 1:
            own["loo"] = loo.leave_one_out(
                {f"{records[k].model.rate} rates": records[k] for k in rates}, progress
            )
        extra |= {
            f"{k}-{stem}": dataclasses.replace(t, title=f"{title}. {t.title}")
            for k, t in own.items()
        }
        caption = f"{title}: sensitivity analysis. The dotted line is the base model's median."
        drawings[f"sensitivity-{stem}"] = (
            caption,
            functools.partial(sensitivity.plot, own["sensitivity"]),
        )
    main = tables.all_tables(shown, beside_published=True)
    contents = page.Contents(
        shown,
        everything,
        main | extra,
        page.usual_drawings(shown, by_rate) | drawings,
        "The analyses of Yang et al. (2008)",
        _preface(plans),
        each_answers=False,
        folded=False,
    )
    page.write(contents, out, progress)
    return failures_of(everything)


def _comparators(each: Analyses) -> Table:
    base = each.main[sensitivity.BASE]
    trial = meeting(each.trial, needs_of(base))
    partners = (
        list(simulation.PARTNERS)
        if all(find_column(trial.table, c) for c in simulation.PARTNERS)
        else []
    )
    return comparators_of(prepare(base, trial), partners)


def _preface(plans: Mapping[str, Analyses]) -> list[str]:
    text = "Rows and columns marked published are the paper's own figures, from the real trials. "
    if any(each.trial.simulated for each in plans.values()):
        text += (
            "The others are from trials simulated at the published estimates of each risk level, "
            "so they differ from those by chance. The paper gives only each level's share of the "
            "intervals, and here every level has the same contact behaviour."
        )
    skipped = [note for each in plans.values() for note in each.skipped]
    return [text.strip(), _AS_PUBLISHED, *skipped]
