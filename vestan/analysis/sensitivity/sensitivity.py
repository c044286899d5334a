"""Sensitivity analyses: a base model, and named changes to it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis.fit import Fit
from vestan.analysis.saved_fits import BASE, Wanted, fit_in_turn, on_doubts, save_with_figure, slug
from vestan.analysis.sensitivity.changes import is_served, suggested_changes
from vestan.analysis.sensitivity.conclusions import (
    BASELINES,
    CHANGES,
    MOVES,
    ONE_SIDED,
    TOO_CLOSE,
    conclusion,
)
from vestan.display import forest
from vestan.display.table import Table, failures_of
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.estimands.efficacy import is_overall
from vestan.model.spec import checks
from vestan.model.spec.config import overlaid
from vestan.model.spec.description import prior_texts, section_of
from vestan.model.spec.kinds import SITES, TRANSMISSION
from vestan.model.spec.model import Model, from_options
from vestan.model.spec.parameters import kind_of
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results.record import Record
from vestan.trial.trial import Trial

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
        return plot(sensitivity_table(self._records), axes)

    def save(self, folder: str | Path) -> None:
        """Write the table as CSV, Markdown and LaTeX, and the forest plot as PNG and PDF."""
        table = sensitivity_table(self._records)
        save_with_figure(table, self.plot, self._records, folder, "sensitivity")

    def __repr__(self) -> str:
        return repr(sensitivity_table(self._records))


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
    *,
    follow_doubts: bool = False,
) -> dict[str, Record]:
    """`follow_doubts` is for the usual changes, and adds those that the base's checks suggest."""
    for model in models.values():  # so that bad input stops the run before it starts
        prepare_to_sample(model, trial)
    if follow_doubts:
        models = _served(models, trial, request.engine, progress)
    records: dict[str, Record] = {}
    wanted = [Wanted(name, model, trial) for name, model in models.items()]
    for name, record in fit_in_turn(wanted, request, out, progress):
        records[name] = record
        if follow_doubts and name == BASE:
            more = changed_models(models[BASE], suggested_changes(record, request.engine))
            wanted += [
                Wanted(k, new, trial) for k, new in more.items() if new not in models.values()
            ]
    return records


def _served(
    models: Mapping[str, Model], trial: Trial, engine: str | None, progress: Progress
) -> dict[str, Model]:
    left = [name for name in models if name != BASE and not is_served(models[name], trial, engine)]
    if left:
        said = f"The {engine} engine cannot serve these changes: {'; '.join(left)}."
        if len(left) == len(models) - 1:
            raise InputError(f"{said} Leave out --engine.")
        progress.say(f"{said} They are left out.")
    return {name: model for name, model in models.items() if name not in left}


def sensitivity_table(records: Mapping[str, Record]) -> Table:
    """The first record is the base."""
    base_name, base = next(iter(records.items()))
    parts = [
        record.estimates[["median", "lower", "upper"]].reset_index().assign(change=name)
        for name, record in records.items()
    ]
    rows = pd.concat(parts, ignore_index=True)[["parameter", "change", "median", "lower", "upper"]]
    rows = rows[_is_shown(rows["parameter"], records)]
    order = {name: k for k, name in enumerate(dict.fromkeys(rows["parameter"]))}
    rows = rows.sort_values("parameter", key=lambda names: names.map(order), kind="stable")
    rows["conclusion"] = [
        conclusion(parameter, None if change == base_name else base, records[change])
        for parameter, change in zip(rows["parameter"], rows["change"], strict=True)
    ]
    title = "Sensitivity analysis: posterior medians and 95% credible intervals"
    notes = (*_on_conclusions(rows, len(records) - 1), *_on_priors(records), *on_doubts(records))
    return Table(
        title, rows.reset_index(drop=True), notes, base.trial.simulated, failures_of(records)
    )


def _is_shown(names: pd.Series, records: Mapping[str, Record]) -> pd.Series:
    """Those of transmission and the spread of sites, if the model has any."""
    kinds, sections = names.map(kind_of), names.map(section_of)
    is_shown = (sections == TRANSMISSION) | (not (sections == TRANSMISSION).any())
    is_shown |= (sections == SITES) & kinds.str.startswith("sd_")
    if not any(is_overall(each.model, each.regression) for each in records.values()):
        is_shown &= kinds != "ve_risk"
    if all(each.model.baseline == "dose_hazard" for each in records.values()):
        is_shown &= kinds != "p0"  # which says the same, or rounds to 1
    return is_shown


def plot(table: Table, axes: Any = None) -> Any:
    """A panel's title says that its conclusion stands only if no change is too close to call."""
    said = table.rows["conclusion"]
    is_unsure = (said == TOO_CLOSE).groupby(table.rows["parameter"]).transform("any")
    is_shown = said.isin((CHANGES, MOVES)) | ((said == forest.STANDS) & ~is_unsure)
    rows = table.rows.assign(conclusion=said.where(is_shown, ""))
    return forest.sensitivity(dataclasses.replace(table, rows=rows), axes)


def _on_conclusions(rows: pd.DataFrame, n_changes: int) -> list[str]:
    notes, judged = [], rows[~rows["conclusion"].isin(("", ONE_SIDED))]
    for parameter, own in judged.groupby("parameter", sort=False):
        against = own.loc[own["conclusion"].isin((CHANGES, MOVES)), "change"]
        close = own.loc[own["conclusion"] == TOO_CLOSE, "change"]
        if len(against):
            said = f"does not stand with: {'; '.join(against)}."
        else:
            said = f"stands in {len(own) - len(close)} of the {n_changes} changes."
            if len(own) < n_changes:
                said += f" It is redefined in {n_changes - len(own)}."
        if len(close):
            said += f" It is too close to call with: {'; '.join(close)}."
        notes.append(f"The conclusion on {parameter} {said}")
    if notes:
        kinds = set(judged["parameter"].map(kind_of))
        baseline = " or ".join(kind for kind in BASELINES if kind in kinds) or "p0"
        notes.append(
            "An efficacy's conclusion is whether its interval lies above 0, below it, or across "
            f"it. {baseline} moves if its median leaves the base model's interval."
        )
    if (rows["conclusion"] == TOO_CLOSE).any():
        notes.append("Too close to call means that Monte Carlo error could explain the difference.")
    if (rows["conclusion"] == ONE_SIDED).any():
        notes.append(
            "All-or-none protection allows no efficacy below 0, so its interval lies above 0 "
            "whatever the data, and is no evidence that the vaccine protects."
        )
    return notes


def _on_priors(records: Mapping[str, Record]) -> list[str]:
    """All of the base model's, and then those in which each change differs."""
    notes: list[str] = []
    usual: dict[str, str] = {}
    for name, record in records.items():
        priors = prior_texts(record.model)
        if own := [f"{k}: {prior}" for k, prior in priors.items() if usual.get(k) != prior]:
            notes.append(f'Priors in "{name}". {"; ".join(own)}.')
        usual = usual or priors
    return notes
