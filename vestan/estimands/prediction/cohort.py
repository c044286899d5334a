"""The people over whom a prediction is standardised, and their rows under other conditions."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.estimands.prediction.columns import Setting
from vestan.estimands.standardising import in_arm, table_in_arm
from vestan.model.components.markers import gauss_hermite
from vestan.model.components.reports import Counts
from vestan.model.regression.expressions import TIME
from vestan.model.regression.levels import DAYS_PER_YEAR, at_days, grouping_columns
from vestan.model.regression.markers import Slots
from vestan.model.regression.predictors import Predictors, Values, predictors_of
from vestan.model.regression.regression import Regression
from vestan.model.regression.sites import Sites
from vestan.model.study import Study
from vestan.trial.columns import side_of

# A site that the trial lacks has any effect from the sites' distribution. Each node is a level.
NODES, NODE_WEIGHTS = gauss_hermite(9)
NEW_SITES = [f"(node {k} of a new site)" for k in range(len(NODES))]


@dataclass(frozen=True, eq=False)
class Cohort:
    """A trial's subjects, or a list of people with a row each. Arrays have an entry per row."""

    rows: Predictors  # a Study, if they are a trial's
    cells: pd.DataFrame  # every column, in use or not
    counts: list[Counts]  # of each type of contact
    weight: np.ndarray
    person: np.ndarray  # one at a new site has a row for each node
    has_own: np.ndarray | None = None  # in a list: whether the vaccinees' columns were given
    source: str = ""  # if they are not the fit's own subjects
    notes: tuple[str, ...] = ()

    @classmethod
    def of_trial(cls, study: Study, cells: pd.DataFrame | None = None) -> "Cohort":
        counts = [Counts(each.contacts, each.subset) for each in study.by_type]
        cells = study.table if cells is None else cells
        return cls(study, cells, counts, np.ones(len(cells)), study.subject)

    def with_new_sites(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The draws, and the effect of each node. It has the right variance in either arm."""
        found = dict(draws)
        for sites in self.rows.regression.sites:
            if NEW_SITES[0] in sites.levels:
                for effect, scale in zip(sites.effects, _scales(sites, draws), strict=False):
                    names = sites.names(effect)[-len(NODES) :]
                    found |= dict(zip(names, np.multiply.outer(NODES, scale), strict=True))
        return found


def _scales(sites: Sites, draws: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    shared, *of_vaccine = (draws[f"sd_{effect}"] for effect in sites.effects)
    if not of_vaccine:
        return [shared]
    variance = shared**2 + of_vaccine[0] ** 2 / 4
    covariance = draws[f"cor_{sites.name}"] * shared * of_vaccine[0]
    control, vaccine = np.sqrt(variance - covariance), np.sqrt(variance + covariance)
    return [(control + vaccine) / 2, vaccine - control]


def allowing_new_sites(regression: Regression, columns: list[str]) -> Regression:
    sites = [
        dataclasses.replace(own, levels=own.levels + NEW_SITES) if own.column in columns else own
        for own in regression.sites
    ]
    return dataclasses.replace(regression, sites=sites)


class InArm:
    """Some of a cohort's rows in one arm, to which settings can be given."""

    def __init__(
        self, cohort: Cohort, rows: Predictors, arm: int, day: Any, lenders: np.ndarray
    ) -> None:
        """`rows` were taken from the cohort's."""
        if cohort.has_own is not None:  # who then borrow nothing
            own = cohort.has_own[rows.row - cohort.rows.row[0]]
            rows = dataclasses.replace(rows, arm=np.where(own, arm, 0))
        self._rows = in_arm(rows, arm, day, lenders)
        if cohort.has_own is not None and arm:
            self._rows = dataclasses.replace(self._rows, markers=rows.markers)
        self._table = table_in_arm(rows, arm, day, lenders)
        self._is_listed = cohort.has_own is not None  # who need not have a column that is set

    def at(self, setting: Setting) -> Predictors:
        rows = self._rows
        if not setting:
            return rows
        new = with_setting(rows, self._table, setting)
        markers = rows.regression.markers
        if all(each.column in setting for each in markers):
            return new
        fixed = Slots()
        for marker in markers:
            if marker.column in setting:
                own = marker.variable.read(self._table[:1].assign(**setting)).item()
                slots = np.arange(len(marker.variable.levels)) == own
                values = [own - marker.variable.origin[0]] if marker.is_number else slots * 1.0
                fixed |= {(marker.variable.text, k): each for k, each in enumerate(values)}
        before = (new if self._is_listed else rows).given
        new = dataclasses.replace(new, markers=rows.markers)
        return _Changed(**vars(new), before=before, fixed=fixed)


def with_setting(rows: Predictors, table: pd.DataFrame, setting: Setting) -> Predictors:
    """`table` holds the cells of these rows."""
    model = rows.model
    limits = {side_of(each.column): 0 for each in rows.regression.markers if each.column in setting}
    table = table.assign(**setting, **limits)
    if TIME in setting:
        table = at_days(model, table, setting[TIME] * DAYS_PER_YEAR)
    new = predictors_of(model, rows.regression, table)
    kept = {name: getattr(rows, name) for name in ("table", "row", "subject", "days")}
    return dataclasses.replace(new, **kept)


def require_known_groups(rows: Predictors) -> None:
    if (rows.group < 0).any() and rows.model.reports != "exact":
        columns = " and ".join(grouping_columns(rows.model))
        raise InputError(f"Nobody in the trial had this combination of {columns}.")


@dataclass(frozen=True, eq=False)
class _Changed(Predictors):
    """Setting a column leaves a measured marker as it was, so it must leave the others so too."""

    before: np.ndarray  # the columns on which their distribution depends
    fixed: Slots  # of the markers that were set

    @property
    def given(self) -> np.ndarray:
        return self.before

    @property
    def risk_inputs(self) -> np.ndarray:
        return np.hstack([super().risk_inputs, self.before])

    def taken(self, rows: np.ndarray, subject: np.ndarray | None = None) -> Predictors:
        own = vars(super().taken(rows, subject))
        return _Changed(**own, before=self.before[rows], fixed=self.fixed)

    def placed(self, values: Values) -> tuple[Slots, Any]:
        slots, log_chance = super().placed(values)
        return slots | self.fixed, log_chance
