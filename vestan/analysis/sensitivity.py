"""Sensitivity analyses: a base model, and named changes to it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis.changes import suggested_changes
from vestan.analysis.saved_fits import fit_once, slug
from vestan.display import forest, style
from vestan.display.table import Table, failures_of
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model import checks
from vestan.model.config import overlaid
from vestan.model.description import section_of
from vestan.model.model import Model, from_options
from vestan.model.parameters import kind_of
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results.fit import Fit
from vestan.results.folders import adding_to
from vestan.results.record import Record
from vestan.trial.trial import Trial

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
    """With `follow_doubts`, also the changes that the base fit's checks suggest."""
    for model in models.values():  # so that bad input stops the run before it starts
        prepare_to_sample(model, trial)
    records: dict[str, Record] = {}
    wanted = list(models.items())
    for number, (name, model) in enumerate(wanted, 1):
        progress.say(f"Fit {number} of {len(wanted)}: {name}")
        same = [record for record in records.values() if record.model == model]
        records[name] = (
            same[0] if same else fit_once(model, trial, request, out and out / slug(name), progress)
        )
        if follow_doubts and name == BASE:
            more = changed_models(model, suggested_changes(records[name], request.engine))
            wanted += [(new, each) for new, each in more.items() if each not in models.values()]
    return records


def sensitivity_table(records: Mapping[str, Record]) -> Table:
    """The first record is the base."""
    parts = [
        record.summary[["median", "lower", "upper"]].reset_index().assign(change=name)
        for name, record in records.items()
    ]
    rows = pd.concat(parts, ignore_index=True)[["parameter", "change", "median", "lower", "upper"]]
    if all(record.model.protection != "both" for record in records.values()):
        rows = rows[~rows["parameter"].str.startswith("ve_risk")]
    if (transmission := rows["parameter"].map(section_of) == "Transmission").any():
        rows = rows[transmission]
    order = {name: k for k, name in enumerate(dict.fromkeys(rows["parameter"]))}
    rows = rows.sort_values("parameter", key=lambda names: names.map(order), kind="stable")
    base = next(iter(records.values()))
    rows["conclusion"] = [
        _conclusion(parameter, base, records[change]) if change != next(iter(records)) else ""
        for parameter, change in zip(rows["parameter"], rows["change"], strict=True)
    ]
    title = "Sensitivity analysis: posterior medians and 95% credible intervals"
    notes = _notes(rows, records)
    return Table(
        title, rows.reset_index(drop=True), notes, base.trial.simulated, failures_of(records)
    )


def _conclusion(parameter: str, base: Record, changed: Record) -> str:
    """Whether what the base fit says of an efficacy or of p0 survives. Empty for anything else."""
    kind = kind_of(parameter)
    if kind not in ("p0", "ve", "ve_risk") or parameter not in base.summary.index:
        return ""
    before, after = (record.summary.loc[parameter] for record in (base, changed))
    if kind == "p0":
        return forest.STANDS if before["lower"] <= after["median"] <= before["upper"] else "moves"
    is_partial = [record.model.protection == "both" and kind == "ve" for record in (base, changed)]
    if is_partial[0] != is_partial[1] or base.model.waning != changed.model.waning:
        return ""  # it is the efficacy in part of the vaccinees, or of the follow-up
    sides = [(each["lower"] > 0, each["upper"] < 0) for each in (before, after)]
    return forest.STANDS if sides[0] == sides[1] else "changes"


def _notes(rows: pd.DataFrame, records: Mapping[str, Record]) -> tuple[str, ...]:
    notes = []
    for parameter, own in rows[rows["conclusion"] != ""].groupby("parameter", sort=False):
        against = own.loc[own["conclusion"] != forest.STANDS, "change"]
        notes.append(
            f"The conclusion on {parameter} does not stand with: {'; '.join(against)}."
            if len(against)
            else f"The conclusion on {parameter} stands in {len(own)} of the {len(records) - 1} "
            f"changes{'' if len(own) == len(records) - 1 else ', and the rest redefine it'}."
        )
    if notes:
        notes.append(
            "An efficacy's conclusion is whether its interval lies above 0, below it, or across "
            "it. p0 moves if its median leaves the base model's interval."
        )
    if doubted := [name for name, record in records.items() if record.doubts]:
        clear = "; ".join(name for name in records if name not in doubted)
        notes.append(
            f"An assumption is in doubt in: {'; '.join(doubted)}."
            + (f" None is in: {clear}." if clear else "")
        )
    return tuple(notes)
