"""A validated trial."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vestan.disk import inputs
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.privacy import AboutSubjects, for_terminal
from vestan.trial import advice, ranges, timing
from vestan.trial.challenges import animals, doses
from vestan.trial.checking import counts, covariates, patterns, validation
from vestan.trial.checking.concerns import concerns, counted_types, little_information
from vestan.trial.columns import (
    ALWAYS,
    ARM,
    CONTROL,
    DOSE,
    NO_ARMS,
    OTHER_COUNTS,
    RECALL_UNIT,
    REPORTS,
    SIMULATED,
    SINCE_ENTRY,
    STANDARD,
    SUBTYPES,
    UNTYPEABLE,
    Needs,
    count_columns,
    of_type,
    types_among,
)
from vestan.trial.description import describe, describe_from_day
from vestan.trial.formats.raw import cell_text
from vestan.trial.options import ReadOptions, for_standard_form
from vestan.trial.problems import Problems
from vestan.trial.reading import units
from vestan.trial.reading.codes import find_column, folded, merge_spellings
from vestan.trial.writing import write_csv


@dataclass(frozen=True)
class Origin:
    """How a trial was read."""

    options: ReadOptions = field(default_factory=ReadOptions)
    notes: tuple[str, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows, by what they were
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # as the file orders them
    warnings: Mapping[str, str] = field(default_factory=dict)  # by the column that each is about
    dropped_subjects: Mapping[str, int] = field(default_factory=dict)  # those left with no row
    # What the file shows of its timing. A saved fit keeps neither, as its model has settled that.
    is_adam: bool = False
    cut_short: float | None = None  # see timing.cut_short
    # The columns whose codes for an assay's limit were passed over, as they were not in mi().
    unread_limits: frozenset[str] = frozenset()


class Trial:
    """One row per subject and follow-up interval. Make one with `read_trial` or `simulate`."""

    def __init__(
        self,
        text: pd.DataFrame,
        source: str,
        needs: Needs | None = None,
        origin: Origin | None = None,
    ) -> None:
        self._text, self.source, self._origin = text, source, origin or Origin()
        self._needs = needs or _standard_columns_of(text)
        typed = validation.validate(text, self._needs, source, self._origin.options.columns)
        self._order = _canonical_order(typed)
        self._typed = typed.iloc[self._order].reset_index(drop=True)

    @property
    def table(self) -> pd.DataFrame:
        """The rows, sorted by subject and interval. Columns that were not validated are text.

        A count that was reported as a range, or not at all, is missing.
        """
        typed = self._typed.loc[:, ~self._typed.columns.str.startswith(tuple(ranges.BOUNDS))]
        others = self._text.iloc[self._order].reset_index(drop=True)
        return pd.concat([typed, others.drop(columns=self._typed, errors="ignore")], axis=1)

    @property
    def simulated(self) -> bool:
        """Whether vestan simulated it."""
        return SIMULATED in self._text and bool((self._text[SIMULATED] == "1").any())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Signs that the trial can say little, or that a count is really a code."""
        return (*little_information(_compared(self), self._needs), *concerns_of(self))

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return int(self._typed["subject"].nunique())

    def __len__(self) -> int:
        return len(self._typed)

    def to_csv(self, path: str | Path) -> None:
        """Write the rows in order, under the standard column names.

        Parameters
        ----------
        path : path
            The file to write.
        """
        with inputs.reading(inputs.behind(self.source)):
            write_csv(self._text.iloc[self._order], user_path(path))

    def __repr__(self) -> str:
        described = describe(
            _compared(self), self._text, self.source, self._needs, simulated=self.simulated
        )
        if self._needs.from_day:
            described += "\n" + describe_from_day(counts_from_day(self), self._needs.from_day)
        return "\n  ".join([described, *map(for_terminal, how_read(self))])


def meeting(trial: Trial, needs: Needs) -> Trial:
    """The same rows, validated for what a model needs."""
    text, origin = trial._text, trial._origin
    for name in needs.markers:
        if find_column(origin.unread_limits, name):
            raise InputError(
                f"{trial.source}, column {name}: some codes stand for an assay's limit, and are "
                "read so only in mi(). Read the file again with read_trial(..., model=model)."
            )
    if folded(needs.dose or "") == "contacts" and not doses.are_apart(text, "contacts"):
        text = text.assign(**{DOSE: text["contacts"], "contacts": "1"})
        origin = replace(origin, options=doses.moved("contacts", origin.options))
    needs = replace(needs, dose=doses.column_for(needs.dose))
    if trial._needs == needs and text is trial._text:
        return trial
    return without_doubts(Trial(text, trial.source, needs, origin))


def without_doubts(trial: Trial) -> Trial:
    """Refuse what looks like a slip or a code. A saved fit's trial opens without this."""
    options = trial._origin.options
    problems = Problems(trial._text, trial.source, options.columns)
    table = trial._typed.set_axis(trial._order)
    covariates.check_doubts(table, trial._needs, options, problems)
    doses.check_unused(trial._text, table, trial._needs, problems)
    problems.raise_if_any()
    return trial


def days_since_entry(trial: Trial) -> np.ndarray:
    """At the start of each row of `trial.table`. The time of rows that were dropped counts."""
    table = trial._typed
    if SINCE_ENTRY in table:
        return table[SINCE_ENTRY].to_numpy(float)
    earlier = table.groupby("subject")["days"].shift(fill_value=0)
    return earlier.groupby(table["subject"]).cumsum().to_numpy(float)


def counted_shares(trial: Trial) -> np.ndarray:
    """The share of each row of `trial.table`, at its end, in which an infection counts."""
    return timing.counted(trial._typed, days_since_entry(trial), trial._needs)


def counts_from_day(trial: Trial) -> pd.DataFrame:
    return timing.counts_by_arm(trial._typed, days_since_entry(trial), trial._needs)


def renamed(trial: Trial, source: str) -> Trial:
    return Trial(trial._text, source, trial._needs, trial._origin)


def columns_validated(trial: Trial) -> list[str]:
    return list(trial._typed.columns)


def origin_of(trial: Trial) -> Origin:
    return trial._origin


def stated_levels(trial: Trial) -> dict[str, tuple[str, ...]]:
    """The columns of labels whose order the file or the user stated, each with its levels.

    Names and levels are spelled as in `trial.table`, and every level occurs there.
    """
    table = trial.table
    return {
        column: tuple(dict.fromkeys(map(cell_text, table[column].iloc[rows])))
        for column in table
        if (rows := _row_of_each_level(trial, column))
    }


def has_arms(trial: Trial) -> bool:
    """False for a cohort that was declared to have none. Its `vaccine` is 0 throughout."""
    return "vaccine" not in trial._text or not (trial._text["vaccine"] == NO_ARMS).all()


def options_to_repeat(trial: Trial) -> dict[str, Any]:
    """The options of `read_trial` that give this trial again, without those at their default."""
    usual, given = asdict(ReadOptions()), asdict(trial._origin.options)
    levels = for_standard_form(given).get("order", {})
    given["order"] = {name: visits for name, visits in given["order"].items() if name not in levels}
    for column in trial._typed.select_dtypes(exclude="number"):
        if rows := _row_of_each_level(trial, column):
            own = _text_column(trial, column)
            names = trial._text[own].iloc[trial._order[rows]].tolist()
            given["order"][own] = names[1:] if column == ARM else names  # the control was renamed
    return {name: value for name, value in given.items() if value != usual[name]}


def how_read(trial: Trial) -> list[str]:
    return [*trial._origin.notes, *dropped_rows(trial), *_unused_counts(trial)]


def dropped_rows(trial: Trial) -> list[str]:
    """A sentence, if any were dropped."""
    dropped = trial._origin.dropped
    counted, named = (
        ", ".join(f"{shown(what)} ({count:,})" for what, count in dropped.items())
        for shown in (str, for_terminal)
    )
    return [AboutSubjects(f"Dropped: {counted}.", f"Dropped: {named}.")] if dropped else []


def concerns_of(trial: Trial) -> list[str]:
    needs, origin = trial._needs, trial._origin
    used = {find_column(trial._text, column) for column in trial._typed}
    found = [warning for column, warning in origin.warnings.items() if column in used]
    names = [*trial._text, origin.options.columns.get("contacts", "")]
    exact = needs.exact and not needs.background
    if not trial.simulated and animals.looks_like_animals(trial._typed, names, exact=exact):
        found.append(animals.AS_CHALLENGES if needs.challenges else animals.ADVICE)
    found += doses.concerns(trial._typed, needs)
    if isinstance(needs.recall, str) and needs.recall != "days":
        read_in = set(counts.recall_units(trial._typed, needs.recall))
        found += units.question_window(needs.recall, read_in)
    return found + concerns(_compared(trial), needs, simulated=trial.simulated)


def multiplied_window(trial: Trial) -> float | None:
    """The days from which the counts were plainly multiplied up, if the model has no window."""
    needs = trial._needs
    for contact_type in [] if needs.recall else counted_types(trial._typed, needs):
        if found := patterns.multiplied(trial._typed, of_type("contacts", contact_type)):
            return float(found.window)
    return None


def report_bounds(trial: Trial, contact_type: str = "") -> np.ndarray | None:
    """The six bounds of ranges.py for each row, unless every report is exact."""
    names = ranges.bound_columns(contact_type)
    return trial._typed[names].to_numpy() if names[0] in trial._typed else None


def checksum(trial: Trial) -> str:
    """SHA-256 of the validated columns. Row order and other columns do not change it."""
    needs = trial._needs
    names = [*STANDARD, ARM, *ranges.BOUNDS, needs.recall, SINCE_ENTRY, needs.dose]
    if needs.recall:
        names.append(RECALL_UNIT)
    for contact_type in sorted(needs.each_type):
        names += [*count_columns(contact_type), *ranges.bound_columns(contact_type)]
    columns = trial._typed[[name for name in dict.fromkeys(names) if name in trial._typed]]
    return hashlib.sha256(columns.to_csv(index=False, lineterminator="\n").encode()).hexdigest()


def _unused_counts(trial: Trial) -> list[str]:
    needs = trial._needs
    notes = []
    for other, plain in OTHER_COUNTS.items():
        flag = "" if needs.categories == "ranges" else advice.for_noisy_reports(plain, needs)
        remedy = f" To use it, add {flag}." if flag else ""
        for column in (of_type(f"{other}_contacts", each) for each in needs.each_type):
            if column in trial._text and other not in needs.other_counts:
                notes.append(f"Column {column} is not used.{remedy}")
    return notes


def _text_column(trial: Trial, column: str) -> str:
    return find_column(trial._text, "vaccine" if column == ARM else column) or column


def _row_of_each_level(trial: Trial, column: str) -> list[int]:
    """Rows of `trial.table`, in the stated order. Any level that was not stated comes last."""
    own = _text_column(trial, column)
    if own not in trial._origin.levels or column in STANDARD:
        return []
    cells = trial._text[own].iloc[trial._order].reset_index(drop=True).drop_duplicates()
    rows = {folded(cell): row for row, cell in cells.sort_values().items() if cell}
    first = [CONTROL] if column == ARM else []
    order = [*first, *map(folded, trial._origin.levels[own]), *rows]
    return [rows[level] for level in dict.fromkeys(order) if level in rows]


def _compared(trial: Trial) -> pd.DataFrame:
    """The validated columns, without `vaccine` if there are no arms to compare."""
    return trial._typed.drop(columns=[] if has_arms(trial) else ["vaccine"], errors="ignore")


def _standard_columns_of(text: pd.DataFrame) -> Needs:
    present = {*text.columns, "contacts"}
    types = () if {"contacts", "frequency"} & set(text) else types_among(text)
    for contact_type in types or [""]:
        contacts, subset, _, sharing = (of_type(name, contact_type) in text for name in REPORTS)
        if subset or (sharing and not contacts):
            present.add("subset")
    skipped = (*ALWAYS, "frequency", "sharing")
    strains = set(merge_spellings(text["subtype"])) if "subtype" in text else set()
    strains -= {"", UNTYPEABLE}
    return Needs(
        tuple(c for c in STANDARD if c in present and c not in skipped),
        subtypes=SUBTYPES if strains <= set(SUBTYPES) else tuple(sorted(strains)),
        types=types,
        untested_visits="infected" in text and bool((text["infected"] == "").any()),
    )


def _canonical_order(table: pd.DataFrame) -> np.ndarray:
    """Shorter identifiers first, so that 2 precedes 10, whatever the order of the file."""
    subjects = table["subject"]
    rank = pd.factorize(subjects, sort=True)[0]
    return np.lexsort((table["interval"], rank, subjects.str.len()))
