"""From a question to the draws of each risk, efficacy and difference."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.estimands import observed
from vestan.estimands.efficacy import can_show_harm
from vestan.estimands.prediction import columns, curve, groups, other_people
from vestan.estimands.prediction.cohort import Cohort
from vestan.estimands.prediction.contacts import after_contacts
from vestan.estimands.prediction.days import by_day
from vestan.estimands.prediction.groups import Group
from vestan.estimands.prediction.schedule import Schedule, opening
from vestan.model.regression.expressions import TIME
from vestan.model.regression.levels import DAYS_PER_YEAR
from vestan.model.spec.checks import is_number
from vestan.model.study import Study
from vestan.results.record import Record
from vestan.trial.formats.raw import cell_text
from vestan.trial.options import ReadOptions
from vestan.trial.trial import Trial

FIXED = ("arm", "quantity", "median", "lower", "upper", "above_zero")
EXTRA = ("strain", "type", "period", "stratum")  # each is there only if the fit has several
_TAKEN = (*FIXED, *EXTRA, "outside", "simulated", "failed", "value")
_ALL = "all"  # strata
_POINTS, _POINTS_BY_DAY = 41, 21  # of a curve
_MOST_CELLS = 5000  # groups by settings
_DRAWS_BY_DAY, _CELLS_BY_DAY = (400, 1000), 6000  # the draws of all groups and settings


@dataclass(frozen=True)
class Question:
    by: Sequence[str] = ()
    at: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    curve: str | None = None
    over: other_people.Source | None = None
    how: ReadOptions = field(default_factory=ReadOptions)
    contacts: int | None = None
    day: float | None = None


@dataclass(frozen=True, eq=False)
class Predicted:
    record: Record
    question: Question  # with the trial's own names of columns, and a curve's values in `at`
    cohort: Cohort
    rows: pd.DataFrame
    draws: np.ndarray  # rows by draws
    numbers: np.ndarray  # of those draws among the fit's, from 1
    too_small: int  # groups that were left out

    @property
    def keys(self) -> list[str]:
        """The columns that tell the rows apart."""
        return [name for name in self.rows if name not in (*FIXED[2:], "outside")]


def heading(column: str) -> str:
    """Of a user's column, which must not pass for one of the table's own."""
    return f"{column}_" if column in _TAKEN else columns.shown(column)


def predict(record: Record, asked: Question, whole: Trial | None = None) -> Predicted:
    """`whole` is the fit's trial with the columns that its model does not use."""
    if not record.model.outcome:
        raise InputError("This fit leaves out infections, so it has no risk to predict.")
    record.require_own_model("Predictions")
    study, is_timed = record.study, asked.day is not None
    at, column = _at(study, asked)
    settings = columns.settings(study, at)
    if asked.over is None:
        cohort = Cohort.of_trial(study, None if whole is None else whole.table)
    else:
        cohort = other_people.read(study, asked.over, settings[0], asked.how, by_day=is_timed)
    _check_exposure(study, cohort, asked)
    by = [groups.column_of(study, cohort, name, is_saved=whole is None) for name in asked.by]
    by = list(dict.fromkeys(by))
    for name in {*by} & {*at}:
        raise InputError(f"{name} is in --by, so it cannot also be set for everyone.")
    draws = cohort.with_new_sites({k: each.ravel() for k, each in record.sample.draws.items()})
    medians = {name: float(np.median(each)) for name, each in draws.items()}
    found, too_small = groups.split(study, cohort, by, medians, by_day=is_timed)
    if (by_stratum := study.model.by) and not (by or at):
        strata = groups.split(study, cohort, [by_stratum], medians, by_day=is_timed)[0]
        found = [*strata, found[0]._replace(labels={by_stratum: _ALL})]
    if (cells := len(found) * len(settings)) > _MOST_CELLS:
        raise InputError(
            f"--by and --at make {cells:,} combinations, and the limit is {_MOST_CELLS:,}."
        )

    numbers = np.arange(len(next(iter(draws.values()))))
    if asked.day is None:
        risks = [after_contacts(cohort, g, settings, draws, asked.contacts or 1) for g in found]
    else:
        count = min(len(numbers), int(np.clip(_CELLS_BY_DAY // cells, *_DRAWS_BY_DAY)))
        numbers = np.linspace(0, len(numbers) - 1, count).astype(int)
        some = pd.DataFrame(draws).iloc[numbers].to_dict("records")
        schedule = Schedule(study, cohort, asked.day)
        risks = [by_day(cohort, schedule, g, settings, some, medians, record.seed) for g in found]

    question = Question(by, at, column, contacts=asked.contacts, day=asked.day)
    rows, values = [], []
    for group, own in zip(found, map(list, risks), strict=True):
        labels = {heading(k) if by else "stratum": v for k, v in group.labels.items()}
        beyond = _outside(study, cohort, group, question)
        for k, setting in enumerate(settings):
            named = labels | {heading(name): value for name, value in setting.items()}
            flags = [
                c for c, v in setting.items() if c != column and columns.is_outside(study, c, v)
            ]
            outside = ", ".join(map(columns.shown, [*flags, *beyond]))
            for each in own:
                for arm, quantity, drawn in _quantities(study, each.draws[k]):
                    row = named | each.labels | {"arm": arm, "quantity": quantity}
                    rows.append(row | {"outside": outside})
                    values.append(drawn)
    table = _summarised(study, pd.DataFrame(rows), np.array(values), [*map(heading, [*by, *at])])
    return Predicted(record, question, cohort, table, np.array(values), numbers + 1, too_small)


def _at(study: Study, asked: Question) -> tuple[dict[str, Sequence[Any]], str | None]:
    is_timed, at, column = asked.day is not None, dict[str, Sequence[Any]](), None
    for name, values in asked.at.items():
        if not len(values):
            raise InputError(f"--at gives {name} no value.")
        if (own := columns.settable(study, name, "--at", by_day=is_timed)) in at:
            raise InputError(f"--at gives {name} twice.")
        at[own] = values
    if asked.curve is not None:
        if not study.levels.arms:
            raise InputError("This fit compares no arms, so it has no efficacy. Use --at.")
        if (column := columns.settable(study, asked.curve, "--curve", by_day=is_timed)) in at:
            raise InputError(f"--curve chooses the values of {asked.curve}. Leave it out of --at.")
        at[column] = list(curve.grid(study, column, _POINTS_BY_DAY if is_timed else _POINTS))
    if (count := math.prod(map(len, at.values()))) > _MOST_CELLS:
        raise InputError(f"--at makes {count:,} combinations, and the limit is {_MOST_CELLS:,}.")
    return at, column


def _check_exposure(study: Study, cohort: Cohort, asked: Question) -> None:
    if asked.day is None:
        return
    if asked.contacts is not None:
        raise InputError("Give --contacts or --day, and not both.")
    if study.model.traits.challenges:
        raise InputError("A challenge study is timed in challenges. Use --contacts for so many.")
    first = opening(study, cohort)
    if not (is_number(asked.day) and asked.day > first):
        after = f"after day {first:g}, when infections begin to count" if first else "above 0"
        raise InputError(f"--day is {asked.day!r}; it must be a number {after}.")
    if asked.day > 100 * DAYS_PER_YEAR:
        raise InputError(f"--day is {asked.day:g}, which is over 100 years.")


def _outside(study: Study, cohort: Cohort, group: Group, asked: Question) -> list[str]:
    """What lies beyond the trial's data, but for a value that was set."""
    found, subjects = [], observed.follow_up(study)
    if cohort.source:
        table = cohort.cells.iloc[group.rows]
        if isinstance(cohort.rows, Study):
            is_control = cohort.rows.arm[group.rows] == 0
            table = table.assign(
                **{c: table[c].mask(is_control) for c in columns.of_vaccinees(study)}
            )
        used = columns.needed(study, by_day=asked.day is not None)
        used = [c for c in used if c in table and c not in asked.at and c != TIME]
        found = [c for c in used if columns.is_outside(study, c, table[c]).any()]
    if asked.day is not None and asked.day > subjects["time"].max():
        found.append("day")
    if (asked.contacts or 1) > max(np.bincount(study.subject, study.exposure).max(), 1):
        found.append("contacts")
    return found


def _quantities(study: Study, risks: np.ndarray) -> Iterator[tuple[str, str, np.ndarray]]:
    """As in the report, the difference is the control's risk less the vaccine's."""
    control, *others = risks
    names = [name for (name,) in study.levels.all_arms] if others else ["everyone"]
    yield names[0], "risk", control
    for name, risk in zip(names[1:], others, strict=True):
        yield name, "risk", risk
        yield name, "efficacy", 1 - risk / np.where(control > 0, control, np.nan)
        yield name, "difference", control - risk


def _summarised(
    study: Study, rows: pd.DataFrame, draws: np.ndarray, first: list[str]
) -> pd.DataFrame:
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=1)
    # A protected share cannot be negative, so its chance of benefit would be no verdict.
    has_chance = ~np.isnan(median) & (can_show_harm(study.model) | (rows["quantity"] == "risk"))
    above_zero = np.where(has_chance, np.mean(draws > 0, axis=1), np.nan)
    rows = rows.assign(median=median, lower=lower, upper=upper, above_zero=above_zero)
    for name in first:  # so that a level which is a number can be compared with one
        numbers = pd.to_numeric(rows[name], errors="coerce")
        if numbers.map(cell_text).equals(rows[name].map(cell_text)):
            rows[name] = numbers
    last = [name for name in EXTRA if name in rows]
    return rows[[*first, *FIXED, *last, *(["outside"] if rows["outside"].any() else [])]]
