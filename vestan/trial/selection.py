"""Keeping the rows that the user asked for."""

import pandas as pd

from vestan.errors import InputError
from vestan.trial.codes import UNUSABLE, seen
from vestan.trial.limits import MAX_LEVELS
from vestan.trial.meanings.coded import Codebook
from vestan.trial.work import Work


def keep_rows(work: Work) -> None:
    """Each value must occur in the file, so that a slip of the hand never drops a group."""
    conditions = {}
    for name, values in work.options.where.items():
        if (column := work.find(name)) is None:
            raise InputError(
                f"--where names {name!r}, but the columns of {work.source} are: "
                f"{', '.join(work.table.columns[:100])}."
            )
        book = Codebook.of(work, column)
        wanted = [cell for each in book.listed(values) for cell in book.require(each, "--where")]
        shown = " or ".join(value or "empty" for value in values)
        conditions[f"rows where {column} is not {shown}"] = column, wanted
    for what, (column, wanted) in conditions.items():
        work.drop(~work.table[column].isin(wanted), what)
    if conditions and work.table.empty:
        raise InputError(f"No row of {work.source} meets every --where.")


def hint_at_repeats(work: Work) -> None:
    """Name a column that tells apart the rows which seem to be one visit of one subject."""
    table = work.table
    time = next((name for name in ("interval", "date", "day") if name in table), None)
    key = list(filter(None, ["subject", time]))
    if "subject" not in table or not (repeats := table.duplicated(key, keep=False)).any():
        return
    rows = table[repeats]
    others = [
        name for name in rows if name not in key and _holds_names(rows[name], work.kind(name))
    ]
    others.sort(key=lambda name: rows[name].str.fullmatch(r"[-\d.]*").all())  # words first
    if found := next((name for name in others if not rows.duplicated([*key, name]).any()), None):
        own = work.own_names.get(found, found)
        work.hints.append(
            f"Column {own} tells those rows apart: {seen(rows[found])}. To keep one kind, add "
            f"--where {own}=VALUE."
            + (
                ""
                if time or "challenges" in table
                else f" If they are visits, add --column interval={own}."
            )
        )


def _holds_names(cells: pd.Series, kind: str) -> bool:
    reported = kind in ("contacts", "subset", "days", "infected", "challenges")
    return not (reported or cells.nunique() > MAX_LEVELS or cells.iloc[0].startswith(UNUSABLE))
