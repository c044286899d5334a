"""A subgroup analysis: a base model, and for each column that model with its interaction."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis.fit import Fit
from vestan.analysis.saved_fits import BASE, Wanted, fit_in_turn, on_doubts, save_with_figure, slug
from vestan.analysis.subgroups import table as tabled
from vestan.analysis.subgroups.columns import separated
from vestan.analysis.subgroups.models import Plan, plan_for, require_interactions
from vestan.display import subgroup_forest
from vestan.display.counts import CountedTable
from vestan.display.table import Table
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.estimands.subgroups import everyone
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results.record import Record


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups:
    """What `vestan.subgroups` returns. Print it for the table."""

    _records: Mapping[str, Record]
    _table: Table

    @property
    def fits(self) -> dict[str, Fit]:
        """That of the "base model", and that of each column as it was named."""
        return {name: Fit(record) for name, record in self._records.items()}

    @property
    def passed(self) -> bool:
        """Whether every fit met its diagnostics."""
        return not self._table.failed

    def table(self) -> pd.DataFrame:
        """A row for the whole trial, and one for each level: see docs/guides/subgroups.md."""
        return self._table.as_frame()

    def plot(self, axes: Any = None) -> Any:
        """The forest plot. Returns its Matplotlib axes."""
        return subgroup_forest.plot(self._table, axes)

    def save(self, folder: str | Path) -> None:
        """Write the table as CSV, Markdown and LaTeX, and the forest plot as PNG and PDF."""
        save_with_figure(self._table, self.plot, self._records, folder, "subgroups")

    def __repr__(self) -> str:
        return repr(self._table)


def plans_for(study: Study, columns: Sequence[str]) -> dict[str, Plan]:
    """By the name of each fit, with the base model first."""
    require_interactions(study)
    plans = {BASE: Plan(study.model, study.trial, everyone(study), [])}
    for given in (each for text in columns for each in separated(text, study)):
        if slug(given) in map(slug, plans):
            raise InputError(f"The subgroups of {given} are named twice, or nearly so. Keep one.")
        plans[given] = plan_for(given, study)
    if len(plans) == 1:
        raise InputError("Name at least one column for the subgroups, such as sex or age:25,35.")
    return plans


def fit_each(
    plans: Mapping[str, Plan], request: Request, out: Path | None, progress: Progress
) -> dict[str, Record]:
    wanted = [Wanted(name, plan.model, plan.trial) for name, plan in plans.items()]
    return dict(fit_in_turn(wanted, request, out, progress))


def subgroups_table(plans: Mapping[str, Plan], records: Mapping[str, Record]) -> Table:
    columns = [plan.subgroup.name for plan in plans.values()]
    blocks, failed = [], []
    for name, plan in plans.items():
        is_distinct = columns.count(plan.subgroup.name) == 1 or name == BASE
        subgroup = plan.subgroup if is_distinct else dataclasses.replace(plan.subgroup, name=name)
        blocks.append(tabled.Block(records[name], subgroup, plan.is_shrunk))
        if records[name].failures:
            failed.append(subgroup.name)
    rows = tabled.rows_of(blocks)
    notes = [
        *tabled.notes_on(blocks, rows),
        *dict.fromkeys(note for plan in plans.values() for note in plan.notes),
        "The overall row is from the base model. Each column's rows are from a fit of that model "
        "with the column and its interaction with the vaccine.",
        *on_doubts(records),
    ]
    return CountedTable(
        tabled.TITLE, rows, tuple(notes), records[BASE].trial.simulated, tuple(failed)
    )
