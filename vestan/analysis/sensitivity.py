"""Sensitivity analyses: a base model, and named changes to it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis.saved_fits import fit_once, slug
from vestan.display import forest, style
from vestan.display.table import Table, failures_of
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model import checks, published
from vestan.model.config import overlaid
from vestan.model.description import section_of
from vestan.model.marginals import RATES
from vestan.model.model import Model, from_options
from vestan.model.needs import needs_of
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results.fit import Fit
from vestan.results.folders import adding_to
from vestan.results.record import Record
from vestan.trial.trial import Trial, columns_validated, meeting

BASE = "base model"
Changes = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """What `vestan.sensitivity` returns. Print it for the estimates of transmission."""

    _records: Mapping[str, Record]

    @property
    def fits(self) -> dict[str, Fit]:
        return {name: Fit(record) for name, record in self._records.items()}

    @property
    def passed(self) -> bool:
        return not failures_of(self._records)

    def table(self) -> pd.DataFrame:
        """A row per change and parameter."""
        return sensitivity_table(self._records).as_frame()

    def plot(self, axes: Any = None) -> Any:
        """The forest plot, with a panel per parameter. Returns its Matplotlib axes."""
        return forest.sensitivity(sensitivity_table(self._records), axes)

    def save(self, folder: str | Path) -> None:
        """Write the table as CSV, Markdown and LaTeX, and the forest plot as PNG and PDF."""
        with adding_to(user_path(folder)) as scratch:
            sensitivity_table(self._records).write(scratch, "sensitivity")
            style.save(self.plot(), scratch, "sensitivity")

    def __repr__(self) -> str:
        return repr(sensitivity_table(self._records))


def usual_changes(model: Model, trial: Trial) -> dict[str, dict[str, Any]]:
    """Those of the paper that apply to this model and trial."""
    changes: dict[str, dict[str, Any]] = {}
    if model.reports != "exact":
        other = {"gamma": ("log-normal", "lognormal"), "lognormal": ("gamma", "gamma")}[model.rate]
        changes[f"{other[0]} rates"] = {
            "rate": other[1],
            **_without(model, RATES[model.rate].kinds),
        }
        if not model.independent:
            changes["independent intervals"] = {
                "independent": True,
                **_without(model, ("rho", "gamma")),
            }
    if model.outcome and not model.traits.only_subset_infects and model.reports != "exact":
        changes["beta prior on p0"] = {"priors": {"p0": published.BETA_PRIOR}}
    known = model.prevalence if isinstance(model.prevalence, Mapping) else {}
    if model.outcome and set(known) == {"E", "B"} and all(map(checks.is_number, known.values())):
        total = sum(map(float, known.values()))
        for share in (0.7, 0.75, 0.8):
            split = {"E": round(share * total, 12), "B": round((1 - share) * total, 12)}
            changes[f"subtype E is {share:.0%}"] = {"prevalence": split}
    read = columns_validated(meeting(trial, needs_of(model)))
    if "sharing" in read and model.categories != "ranges" and model.reports != "exact":
        changes["sharing none is 5%"] = {"category_values": {"sharing": {"none": 0.05}}}
        changes["categories as ranges"] = {"categories": "ranges", "category_values": None}
    return changes


def _without(model: Model, kinds: tuple[str, ...]) -> dict[str, Any]:
    """The change that removes a user's priors on parameters that are to go."""
    return {"priors": {kind: None for kind in kinds if kind in model.priors}}


def changed_models(model: Model, changes: Changes) -> dict[str, Model]:
    """A table such as `priors` is changed entry by entry, and None removes an option."""
    models = {BASE: model}
    for name, change in checks.mapping("changes", changes, '{"gamma": {"rate": "gamma"}}').items():
        if slug(name) in map(slug, models):
            raise InputError(f"The change {name!r} needs a name that differs from the others.")
        change = checks.mapping(f"The change {name!r}", change, '{"rate": "gamma"}')
        options = overlaid(dataclasses.asdict(model), change)
        try:
            models[name] = from_options(options)
        except InputError as error:
            raise InputError(f"In the change {name!r}: {error}") from None
    return models


def fit_each(
    models: Mapping[str, Model],
    trial: Trial,
    request: Request,
    out: Path | None,
    progress: Progress,
) -> dict[str, Record]:
    for model in models.values():  # so that bad input stops the run before it starts
        prepare_to_sample(model, trial)
    records: dict[str, Record] = {}
    for number, (name, model) in enumerate(models.items(), 1):
        progress.say(f"Fit {number} of {len(models)}: {name}")
        same = [record for record in records.values() if record.model == model]
        records[name] = (
            same[0] if same else fit_once(model, trial, request, out and out / slug(name), progress)
        )
    return records


def sensitivity_table(records: Mapping[str, Record]) -> Table:
    parts = [
        record.summary[["median", "lower", "upper"]].reset_index().assign(change=name)
        for name, record in records.items()
    ]
    rows = pd.concat(parts, ignore_index=True)[["parameter", "change", "median", "lower", "upper"]]
    rows = rows[~rows["parameter"].str.startswith("ve_risk")]
    if (transmission := rows["parameter"].map(section_of) == "Transmission").any():
        rows = rows[transmission]
    order = {name: k for k, name in enumerate(dict.fromkeys(rows["parameter"]))}
    rows = rows.sort_values("parameter", key=lambda names: names.map(order), kind="stable")
    title = "Sensitivity analysis: posterior medians and 95% credible intervals"
    simulated = next(iter(records.values())).trial.simulated
    return Table(title, rows.reset_index(drop=True), (), simulated, failures_of(records))
