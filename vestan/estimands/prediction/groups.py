"""The subgroups of --by. None is so small that it describes a participant."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.estimands.population import History, Population
from vestan.estimands.prediction import columns
from vestan.estimands.prediction.cohort import Cohort, InArm
from vestan.estimands.prediction.columns import Setting
from vestan.estimands.standardising import unmeasured
from vestan.model.regression.expressions import TIME
from vestan.model.regression.formula import PERIOD, VACCINE
from vestan.model.regression.levels import as_labels, in_order, labels
from vestan.model.regression.markers import LOW
from vestan.model.regression.predictors import Values
from vestan.model.study import Study
from vestan.trial.checking import cells as rules
from vestan.trial.columns import STANDARD
from vestan.trial.limits import MAX_LEVELS, MAX_SITES
from vestan.trial.reading.codes import merge_spellings
from vestan.trial.trial import stated_levels

FEWEST = 3  # subjects in a subgroup that is shown
MISSING = "(missing)"


class Group(NamedTuple):
    labels: dict[str, str]
    rows: np.ndarray  # of the cohort: each subject's first in which an infection counts
    weight: np.ndarray
    setting: Setting  # its level of each factor in mi(), which a subject has with that weight


def column_of(study: Study, cohort: Cohort, name: str, *, is_saved: bool) -> str:
    usable = [each for each in cohort.cells if each not in (TIME, PERIOD)]
    column = columns.find(study, [*usable, "subject"], name)
    if column is None and is_saved and not cohort.source:
        raise InputError(
            f"--by names {name!r}, but a saved fit keeps only the columns that its model uses. "
            "If the trial's file has that column, add --over and the name of that file."
        )
    if column is None:
        where = cohort.source or "the trial"
        raise InputError(f"--by names {name!r}, which is not a column of {where}.")
    if column == "subject":
        raise InputError("--by cannot be the subject, as the table would list the participants.")
    if column in STANDARD and column not in (VACCINE, "incarcerated"):
        raise InputError(
            f"--by {name} would group subjects by what happened to them during follow-up. Name a "
            "column that is known at entry."
        )
    return column


def split(
    study: Study, cohort: Cohort, by: Sequence[str], medians: Values, *, by_day: bool
) -> tuple[list[Group], int]:
    """The groups that can be shown, and the number of those that are too small."""
    people, markers = cohort.rows, {each.column: each for each in study.regression.markers}
    hidden = [name for name in by if name in markers]
    for name in hidden:
        if markers[name].is_number:
            raise InputError(f"{name} is a number in mi(), so it has no levels. {_advice(name)}")
    at_risk = pd.DataFrame({"subject": people.subject})[people.counted > 0]
    if study.model.by in by:  # as in the summary, a subject may enter several strata
        at_risk["stratum"] = people.stratum[at_risk.index]
    rows = at_risk.drop_duplicates().index.to_numpy()
    if isinstance(people, Study) and {*by} & {*columns.of_vaccinees(study)}:
        rows = rows[people.arm[rows] > 0]
    known = pd.DataFrame(
        {name: _levels(study, cohort, name, rows) for name in by if name not in hidden},
        range(len(rows)),
    )
    parts = {(): np.arange(len(rows))}
    if len(known.columns):
        grouped = known.groupby(list(known), observed=True).ngroup().to_numpy()
        own = pd.Series(np.arange(len(rows))).groupby(grouped)
        parts = {tuple(known.iloc[each.iloc[0]]): each.to_numpy() for _, each in own}
    shown = _large_enough(study, cohort, list(known), {k: rows[v] for k, v in parts.items()})
    chances = _chances(cohort, rows, hidden, medians, by_day=by_day)
    found = []
    for key, (levels, chance) in itertools.product(shown, chances.items()):
        setting, weight = dict(zip(hidden, levels, strict=True)), chance * cohort.weight[rows]
        named = dict(zip(known, key, strict=True)) | setting
        if len(part := parts[key][weight[parts[key]] > 0]):
            (typed,) = columns.settings(study, {name: [each] for name, each in setting.items()})
            found.append(Group({name: named[name] for name in by}, rows[part], weight[part], typed))
    return found, len(parts) - len(shown)


def _levels(study: Study, cohort: Cohort, column: str, rows: np.ndarray) -> pd.Categorical:
    table = cohort.cells.iloc[rows]
    text = labels(table, column) if isinstance(cohort.rows, Study) else as_labels(table[column])
    text = text.fillna("").astype(str).str.strip()
    text = merge_spellings(text).mask(rules.is_missing(text), MISSING)
    trial = cohort.rows.trial if isinstance(cohort.rows, Study) else study.trial
    order = in_order(text, stated_levels(trial).get(column, ()))
    is_site = any(column == each.column for each in study.regression.sites)
    if len(order) > (most := MAX_SITES if is_site else MAX_LEVELS):
        raise InputError(
            f"--by {column} has {len(order):,} different values, and the limit is {most}. "
            + (_advice(column) if column in columns.of_risk(study) else "Group them in the file.")
        )
    return pd.Categorical(text, sorted(order, key=lambda level: level == MISSING))


def _large_enough(
    study: Study, cohort: Cohort, by: list[str], parts: dict[Any, np.ndarray]
) -> list[Any]:
    """The summary already names the model's levels, and a list without ids is not of a trial."""
    is_own = len(by) == 1 and by[0] in columns.of_risk(study) and columns.levels(study, by[0])
    if not by or is_own or "subject" not in cohort.cells:
        return list(parts)
    sizes = {key: len(np.unique(cohort.person[rows])) for key, rows in parts.items()}
    shown = [key for key, size in sizes.items() if size >= FEWEST]
    if 2 * sum(sizes[key] for key in shown) <= sum(sizes.values()):
        advice = _advice(by[0]) if by[0] in columns.of_risk(study) else "Use broader groups."
        raise InputError(
            f"--by {', '.join(by)} leaves most subjects in groups of fewer than {FEWEST}, so the "
            f"table would list participants. {advice}"
        )
    return shown


def _chances(
    cohort: Cohort, rows: np.ndarray, hidden: list[str], medians: Values, *, by_day: bool
) -> dict[tuple[str, ...], np.ndarray]:
    """Of each row's subject being at each level of the factors in mi().

    A prediction by day follows subjects through their outcomes, so its weights must not know those.
    """
    if not hidden:
        return {(): np.ones(len(rows))}
    own, history = cohort.rows.taken(rows), History.of(cohort.rows, rows, medians)
    if cohort.has_own is not None:
        own = InArm(cohort, own, min(len(own.levels.arms), 1), None, own.row).at({})
    elif by_day:
        own, history = unmeasured(own), None
    everyone = Population(own, history, np.arange(len(rows)))
    places = {each.column: k for k, each in enumerate(own.regression.markers)}
    states = everyone.rows.markers[:, [places[name] for name in hidden], LOW]
    levels = [own.regression.markers[places[name]].variable.levels for name in hidden]
    weights, found = everyone.weights(medians), {}
    for each in itertools.product(*(enumerate(own) for own in levels)):
        place, names = zip(*each, strict=True)
        found[names] = np.bincount(everyone.example, weights * (states == place).all(axis=1))
    return found


def _advice(column: str) -> str:
    return f"Use --at {column}=V1,V2 or --curve {column}."
