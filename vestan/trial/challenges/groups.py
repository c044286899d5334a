"""A row per group, with how many were challenged and how many infected, as a row per animal."""

import re
import shlex

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.challenges import doses
from vestan.trial.checking.cells import as_numbers, is_missing
from vestan.trial.columns import DOSE, STAND_INS, STANDARD, Needs
from vestan.trial.reading.codes import words
from vestan.trial.reading.work import Work

ONLY_CHALLENGES = "--total reads the groups of a challenge study: add --model challenge."
_SUMS = r"^(?:(?:sub-?|grand )?totals?|sum|overall)$|\w \(?total\)?$"
_LIKE_A_TOTAL = re.compile(
    r"n|(n|no\.?|num|number)? ?(total|challenged|exposed|inoculated|tested|animals|at risk)"
)


def expand(work: Work, dose: str | None) -> None:
    """Animals are numbered in the order of the rows."""
    column = work.require(str(work.options.total), "--total")
    for name in work.options.drop_missing:
        cells = work.column(work.require(name, "--drop-missing"))
        work.drop(is_missing(cells), f"rows where {name} is missing")
    total, infected = _counts(work, column, dose)
    limits.require_shape(work.source, int(total.sum()), work.table.shape[1])
    work.drop(total == 0, "groups with no animals")
    total, infected = (each[total > 0].reset_index(drop=True) for each in (total, infected))
    time = next((c for c in ("interval", "challenge") if c in work.table and c != column), None)
    if time and work.table[time].nunique() > 1:
        group = _followed_groups(work, time, dose, total, infected)
    else:
        group = pd.Series(total.index)
        work.put("interval", "1")
    sizes = total.groupby(group).max()
    rows = np.repeat(total.index, total)
    place = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    work.table = work.table.iloc[rows]
    if column in (*STANDARD, *STAND_INS):  # such as challenges, which it no longer stands for
        work.table = work.table.drop(columns=column)
    # A group's last animals are the infected, so that its first are those challenged again.
    work.set("infected", pd.Series(place >= (total - infected)[rows].to_numpy(), dtype=int))
    work.set("subject", (sizes.cumsum() - sizes)[group[rows]] + place + 1)
    work.notes.append(f"The {len(sizes):,} groups became {sizes.sum():,} animals.")


def _counts(work: Work, column: str, dose: str | None) -> tuple[pd.Series, pd.Series]:
    """They and the doses are checked here, while a faulty row is still one row."""
    if "infected" not in work.table or column == "infected":
        raise InputError(
            f"With --total, {work.source} needs another column with the number infected in each "
            "group. Name it with --column infected=NAME."
        )
    problems, counts = work.problems(), []
    for name in (column, "infected"):
        counts.append(values := as_numbers(work.column(name)))
        valid = (values >= 0) & (values % 1 == 0)
        problems.rows(~valid, name, "must be a number of animals: a whole number from 0 up")
    total, infected = counts
    problems.rows(
        infected > total,
        "infected",
        f"more animals are infected than were challenged, as column {column} gives them",
        lambda k: f"{infected[k]:g} infected of {total[k]:g}",
    )
    for name in [name for name in work.table if work.table[name].nunique() > 1]:
        rule = "a row of sums would count its animals twice. Take it out of the file"
        problems.rows(work.column(name).str.contains(_SUMS, case=False), name, rule)
    if dose:
        doses.read(work.column(dose), dose, problems)
    problems.raise_if_any()
    return total.clip(upper=limits.MAX_ROWS + 1).astype(int), infected.astype(int)


def _followed_groups(
    work: Work, time: str, dose: str | None, total: pd.Series, infected: pd.Series
) -> pd.Series:
    """Number the groups of a life table, which has a row for each challenge of each group."""
    table, problems = work.table.reset_index(drop=True), work.problems()
    key = [name for name in ("vaccine", "subject") if name in table]
    if dose and table.duplicated([*key, time]).any():
        key.append(dose)
    group = table.groupby(key, sort=False).ngroup() if key else 0 * total
    order = as_numbers(table[time])
    problems.rows(order.isna(), time, "must be the number of the challenge")
    left = (total - infected)[order.sort_values().index].groupby(group).shift().sort_index()
    problems.rows(
        table.duplicated([*key, time]),
        time,
        "a group has the same challenge twice. If these are different groups, name the column "
        "that tells them apart with --column subject=NAME",
    )
    problems.raise_if_any()
    problems.rows(
        (total > left) | (left.isna() & (order > order.min())),
        time,
        "a group's later challenges must be of the animals that escaped its earlier ones. If each "
        "row is a group of other animals, rename this column",
        lambda k: f"{total[k]} challenged, where {np.nan_to_num(left[k]):g} were left",
    )
    problems.raise_if_any()
    return group


def refuse_unnamed_total(work: Work, needs: Needs | None) -> None:
    """The rules for a row per animal would give advice that misreads such a table."""
    if "infected" not in work.table or work.options.event:
        return
    infected = as_numbers(work.column("infected"))
    for column in [name for name in work.table if _LIKE_A_TOTAL.fullmatch(words(name))]:
        # Beside a column of subjects, 1 and 2 are more likely to be codes.
        most = 2 if "subject" in work.table else -1 if words(column) == "total" else 1
        if infected.max() > most and as_numbers(work.column(column)).notna().all():
            flags = "" if needs and needs.challenges else "--model challenge "
            flags += f"--total {shlex.quote(column)}"
            if not (needs and needs.dose) and (dose := work.find(DOSE)):
                flags += f" --dose {dose}"
            raise InputError(
                f"{work.source} looks like a row per group, with the number infected among "
                f"{column}. To read it so, add {flags}."
            )
