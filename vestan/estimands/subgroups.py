"""Subjects, infections and the standardised risk ratio within each level of a column."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from vestan.estimands.first_contact import mean_risk
from vestan.estimands.population import History, Population
from vestan.estimands.standardising import in_arm
from vestan.model.regression.expressions import TIME, columns_of, is_marked, only_column
from vestan.model.regression.formula import PERIOD, VACCINE, name_of
from vestan.model.regression.levels import Index, all_strains, periods
from vestan.model.regression.markers import HIGH, LOW
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.regression.variables import Variable
from vestan.model.spec.parameters import label
from vestan.model.study import Study
from vestan.results.record import Record
from vestan.trial.reading.codes import folded

UNKNOWN = -1  # the place of a row that has no level
OVERALL = "overall"


@dataclass(frozen=True, eq=False)
class Subgroup:
    """The counts are levels by arms, with a last row for those whose level is not known."""

    name: str
    levels: list[str]
    place: np.ndarray  # of each row of the study, among the levels
    subjects: np.ndarray  # at risk
    infections: Mapping[Index, np.ndarray]  # that count: of each strain, and of any
    marker: str | None = None  # the column in mi() that gives the unknown levels
    of_vaccinees: bool = False


class Comparison(NamedTuple):
    """What has an efficacy of its own."""

    strain: Index
    contact_type: Index
    arm: int
    period: Index


def subgroup_of(
    study: Study,
    name: str,
    levels: list[str],
    place: np.ndarray,
    *,
    marker: str | None = None,
    of_vaccinees: bool = False,
) -> Subgroup:
    """A subject whose level changes is at risk in each."""

    def counted(rows: np.ndarray) -> np.ndarray:
        counts = np.zeros((len(levels) + 1, len(study.levels.all_arms)), dtype=int)
        np.add.at(counts, (place[rows], study.arm[rows]), 1)
        return counts

    infections = {each: counted(study.infected(each)) for each in [(), *all_strains(study.model)]}
    subjects = counted(_first_at_risk(study, place))
    return Subgroup(name, levels, place, subjects, infections, marker, of_vaccinees)


def everyone(study: Study) -> Subgroup:
    return subgroup_of(study, OVERALL, [""], np.zeros(len(study.row), dtype=int))


def own_subgroups(study: Study) -> list[Subgroup]:
    """The strata, and each factor or column of two values with which the efficacy varies."""
    found, risk = [], study.regression.risk
    if study.model.by:
        strata = [level for (level,) in study.levels.strata]
        found.append(subgroup_of(study, study.model.by, strata, study.stratum))
    texts = (text for term in risk.terms if term.of_vaccine for text in term.variables)
    for text in dict.fromkeys(texts):
        columns = set(columns_of(text))
        if columns & {VACCINE, TIME, PERIOD} or columns == {study.model.by}:
            continue
        if subgroup := of_variable(study, risk.variables[text]):
            found.append(subgroup)
    return found


def of_variable(study: Study, variable: Variable) -> Subgroup | None:
    """None for a number that has more than two values."""
    text, levels, marker = variable.text, variable.levels, None
    place = np.full(len(study.row), UNKNOWN)
    if is_marked(text):
        if not levels:
            return None
        (marker,) = columns_of(text)
        place = _marked_place(study, marker)
    else:
        rows = (study.arm > 0) | (not variable.of_vaccinees)
        read = variable.read(study.table[rows])
        if not levels:
            values, read = np.unique(read, return_inverse=True)
            if len(values) != 2 or len(variable.origin) > 1:
                return None
            is_test = not only_column(text) and list(values) == [0, 1]
            levels = ["no", "yes"] if is_test else [f"{each:.15g}" for each in values]
        place[rows] = read.ravel()
    name = only_column(text) or name_of(text)
    return subgroup_of(
        study, name, levels, place, marker=marker, of_vaccinees=variable.of_vaccinees
    )


def comparisons(study: Study) -> list[Comparison]:
    """Types of contact that share an efficacy differ little in their risk ratios, so one serves."""
    model, levels = study.model, study.levels
    types = levels.types if model.ve_by_type else levels.types[:1]
    arms = range(1, len(levels.all_arms))
    each = itertools.product(all_strains(model), types, arms, periods(model))
    return list(itertools.starmap(Comparison, each))


def risk_ratios(record: Record, subgroup: Subgroup, comparison: Comparison) -> np.ndarray:
    """Levels by draws: 1 - `ve_risk` among each level's subjects, and NaN if it has none."""
    study, (strain, contact_type, arm, period) = record.study, comparison
    model, strata = study.model, study.levels.strata
    draws = {name: each.ravel() for name, each in record.sample.draws.items()}
    if len(subgroup.levels) == len(strata) and np.array_equal(subgroup.place, study.stratum):
        rest = study.levels.arms[arm - 1] + period
        names = [label("ve_risk", strain + contact_type + each + rest) for each in strata]
        return 1 - np.array([draws[name] for name in names])

    rows, day = _first_at_risk(study, subgroup.place), None
    if subgroup.of_vaccinees or study.regression.vaccinee_columns:
        # A titre may go with the level, so none is lent. Randomisation makes vaccinees typical.
        rows = rows[study.arm[rows] == arm]
    if isinstance(model.waning, tuple):
        day = (0, *model.waning)[periods(model).index(period)]
    history, own = History.of(study, rows, draws), subgroup.place[rows]

    def by_level(arm: int) -> _ByLevel:
        whole = Population(in_arm(study.taken(rows), arm, day), history, own)
        place = own[whole.example]
        if subgroup.marker:
            place = _marked_place(whole.rows, subgroup.marker, subgroup.levels)
        return _ByLevel(whole, whole.rows, place, len(subgroup.levels))

    vaccinated = by_level(arm)
    # Without the vaccine, vaccinees stay in the level that it would have given them.
    control = vaccinated.unvaccinated() if subgroup.of_vaccinees else by_level(0)
    with np.errstate(invalid="ignore"):
        return np.divide(
            *(mean_risk(each, draws, strain, contact_type) for each in (vaccinated, control))
        )


def heterogeneity(ratios: np.ndarray) -> float:
    """The posterior's counterpart of a Wald test that the levels have one risk ratio.

    It is the chance outside the contour through no difference, if the log ratios are normal.
    """
    contrasts = np.log(ratios[1:] / ratios[0])
    mean = contrasts.mean(axis=1)
    distance = mean @ np.linalg.pinv(np.atleast_2d(np.cov(contrasts))) @ mean
    return float(stats.chi2.sf(distance, len(mean)))


class _ByLevel(Population):
    """It has a mean for each level, in which those whom the vaccine fully protects have no risk."""

    def __init__(self, whole: Population, rows: Predictors, place: np.ndarray, count: int) -> None:
        self.rows, self.example = rows, whole.example
        self._whole, self._place, self._count = whole, place, count
        known = np.flatnonzero(place != UNKNOWN)
        self._members = sparse.csr_array(
            (np.ones(len(known)), (place[known], known)), shape=(count, len(place))
        )

    def unvaccinated(self) -> "_ByLevel":
        return _ByLevel(self._whole, in_arm(self.rows, 0), self._place, self._count)

    def mean(self, by_row: np.ndarray, draws: Values) -> np.ndarray:
        levels, arm = self.rows.levels, self.rows.arm[0]
        if arm and self.rows.model.protection != "leaky":
            names = [label("protected", each + levels.arms[arm - 1]) for each in levels.strata]
            by_row = by_row * (1 - np.hstack([draws[name] for name in names]))[:, self.rows.stratum]
        weights = np.atleast_2d(self._whole.weights(draws))
        return self._members @ (by_row * weights).T / (self._members @ weights.T)


def _first_at_risk(study: Study, place: np.ndarray) -> np.ndarray:
    """Each subject's first row in which an infection counts, in each level that they are in."""
    rows = pd.DataFrame({"subject": study.subject, "place": place})
    return rows[study.counted > 0].drop_duplicates().index.to_numpy()


def _marked_place(rows: Predictors, column: str, among: list[str] | None = None) -> np.ndarray:
    """Of a factor in mi(), among its own levels or these."""
    markers = rows.regression.markers
    number = [each.column for each in markers].index(column)
    own, state = markers[number].variable.levels, rows.markers[:, number]
    places = pd.Index(map(folded, among or own)).get_indexer(list(map(folded, own)))
    known = state[:, LOW] == state[:, HIGH]
    return np.where(known, places[np.where(known, state[:, LOW], 0).astype(int)], UNKNOWN)
