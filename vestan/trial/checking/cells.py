"""The rule for the cells of each column, and their proper type."""

import shlex
from collections.abc import Callable

import numpy as np
import pandas as pd

from vestan.trial import advice, categories, ranges
from vestan.trial.columns import (
    CONTROL,
    COUNTS,
    DAYS_IN,
    NO_ARMS,
    REPORTS,
    SINCE_ENTRY,
    UNTYPEABLE,
    Needs,
)
from vestan.trial.limits import MAX_COUNT, MAX_LEVELS
from vestan.trial.meanings.arms import control_flag
from vestan.trial.meanings.outcomes import event_flag, untested_flag
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import (
    MISSING_WORDS,
    folded,
    is_no_answer,
    merge_spellings,
    recode,
    seen,
)
from vestan.trial.reading.numerals import POWER

_SHEET_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")


def as_numbers(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce")
    return pd.Series(numbers.to_numpy(float)[codes], index=cells.index)


def standard(
    cells: pd.Series, column: str, kind: str, needs: Needs, problems: Problems
) -> pd.Series:
    """`kind` is the column's name without a type. A cell that breaks its rule is left missing."""
    is_other_count = kind.partition("_")[0] in needs.other_counts
    optional = needs.untested_visits if kind == "infected" else is_other_count
    excused = (cells == "") & (needs.missing_reports if kind in REPORTS else optional)
    if column == "subject":
        values, valid, rule = cells, cells != "", "must not be empty"
        problems.rows(cells.isin(_SHEET_ERRORS), column, "must not be a spreadsheet's error")
    elif column == "subtype":
        spelling = {"na": ""} | {folded(name): name for name in (*needs.subtypes, UNTYPEABLE, "")}
        values = recode(cells, lambda cell: spelling.get(folded(cell), cell))
        valid, rule = values.isin(spelling.values()), needs.subtype_rule
    elif kind in categories.NAMES:
        values, allowed = cells.str.lower(), categories.NAMES[kind]
        valid, rule = values.isin(allowed), f"must be {', '.join(allowed)}"
        if (cells[~valid] != "").any():
            rule += f". Name your own codes as in --recode {column}:CODE=none"
        if ((cells == "") & ~excused).any():
            rule += f".{advice.on_empty_reports(column, needs)}"
    else:
        values = as_numbers(cells)
        if column == "interval":
            valid, rule = np.isfinite(values), "must be a number"
            if names := seen(cells[~valid]):
                rule += (
                    f". To read visits such as {names}, name them from first to last: "
                    "--order interval=FIRST,SECOND,..."
                )
        elif column == "days":
            valid, rule = np.isfinite(values) & (values > 0), "must be a positive number"
        elif column == SINCE_ENTRY:
            valid, rule = np.isfinite(values) & (values >= 0), "must be a number from 0 up"
        elif kind in COUNTS or is_other_count:
            valid = values.between(0, MAX_COUNT) & (values % 1 == 0)
            written_as_range = ranges.parse(cells[~valid])["low"].notna() & (kind in COUNTS)
            if needs.categories == "ranges":
                excused = excused | written_as_range.reindex(cells.index, fill_value=False)
            rule = f"must be a whole number from 0 to {MAX_COUNT:,}"
            bad = cells[~(valid | excused)]
            rule += _advice_on_counts(bad, column, written_as_range, needs)
        else:
            valid, rule = values.isin([0, 1]), "must be 0 or 1"
            if (cells[~valid] != "").any():
                rule += f". Its values are {seen(cells)}. " + (
                    f"Say which is an infection: {event_flag(cells.unique())}"
                    if column == "infected"
                    else f"Say what each means, as in --recode {column}:CODE=1"
                )
            if column == "infected":
                rule += _advice_on_tests(cells[~(valid | excused)])
    problems.rows(~(valid | excused), column, rule)
    return values.where(valid)


def _advice_on_counts(bad: pd.Series, column: str, is_range: pd.Series, needs: Needs) -> str:
    values, said = as_numbers(bad), ""
    if len(negative := bad[values < 0]):
        said += f" If {negative.iloc[0]} means missing, add --missing={negative.iloc[0]}."
    if (
        needs.challenges
        and not needs.dose
        and bad.str.fullmatch(rf"[\d.]+([eE][-+]?\d+|{POWER})?").any()
    ):
        said += f" {advice.DOSE_IN_CONTACTS}."
    elif is_range[bad.index].any():
        flag = advice.ranges(needs)
        said += (
            f" To read counts such as 100+, use {flag}." if flag else " This model reads no range."
        )
    elif len(worded := bad[(bad != "") & values.isna()]):
        word = worded.iloc[0][:40]
        said += f" If {word!r} means missing, add {shlex.quote(f'--missing={word}')}."
    if (bad == "").any():
        said += advice.on_empty_reports(column, needs)
    return f".{said}" if said else ""


def _advice_on_tests(bad: pd.Series) -> str:
    if (bad == "").any():
        return ". If an empty cell means that there was no test, use --untested-visits"
    worded = next(filter(is_no_answer, bad.unique()), None)
    return f". {untested_flag(worded)}" if worded else ""


def arms(cells: pd.Series, problems: Problems) -> pd.Series:
    """0 and 1, or the names of several arms of which one is the control."""
    if (cells == NO_ARMS).all():
        return pd.Series(0.0, cells.index)
    names = set(cells) - {""}
    if CONTROL in names and 2 < len(names) <= MAX_LEVELS:
        problems.rows(cells == "", "vaccine", "must not be empty")
        return cells.where(cells != "")
    if CONTROL in names and len(names) <= 2:  # the other arms had only rows that were dropped
        cells = recode(cells, lambda cell: cell and str(int(cell != CONTROL)))
    values = as_numbers(cells)
    rule = "must be 0 or 1"
    if (~values.isin([0, 1]) & (cells != "")).any():
        rule += (
            f", or name the arms. Its values are {seen(cells)}. If those are the arms, say which "
            f"is the control: {control_flag(names)}"
        )
    problems.rows(~values.isin([0, 1]), "vaccine", rule)
    return values.where(values.isin([0, 1]))


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(MISSING_WORDS)


def labels(cells: pd.Series, column: str, problems: Problems) -> pd.Series:
    """Empty cells are left missing, for covariates.py to refuse. So are a covariate's."""
    missing, numbers = is_missing(cells), as_numbers(cells)
    if (np.isfinite(numbers) | missing).all() and not cells.str.match(r"0\d").any():
        cells = numbers.map("{:.15g}".format)  # so that 1 and 1.0 are one level
    return merge_spellings(cells).where(~missing)


def covariate(
    cells: pd.Series, column: str, problems: Problems, remedy: Callable[[pd.Series], str]
) -> pd.Series:
    """Numbers if any cell is one, so that a slip never turns a number into many levels.

    `remedy` gives any advice that suits the cells which are not numbers.
    """
    missing = is_missing(cells)
    in_percent = (cells.str.endswith("%") | missing).all()
    values = as_numbers(cells.str.removesuffix("%") if in_percent else cells)
    if not np.isfinite(values).any():
        return labels(cells, column, problems)
    if (bad := ~np.isfinite(values) & ~missing).any():
        recoded = shlex.quote(f"{column}:{cells[bad].iloc[0][:40]}=VALUE")
        rule = f"must be a number. {remedy(cells[bad])}"
        rule += f"Say what a code means, as in --recode {recoded}"
        if cells.nunique() <= MAX_LEVELS:
            rule += f". If its values are names, use 'factor({column})'"
        problems.rows(bad, column, rule)
    return values.where(np.isfinite(values))


def time_unit(cells: pd.Series, column: str, problems: Problems) -> pd.Series:
    units = recode(cells, lambda cell: f"{folded(cell).removesuffix('s')}s")
    problems.rows(~units.isin(DAYS_IN), column, f"must be {' or '.join(DAYS_IN)}")
    return units.where(units.isin(DAYS_IN))


def recall(cells: pd.Series, column: str, problems: Problems, unreported: pd.Series) -> pd.Series:
    """A row with no report needs no window: any will do, and it gets the usual one."""
    values = as_numbers(cells)
    values = values.mask(unreported & (cells == ""), values.dropna().quantile(0.5, "lower"))
    valid = np.isfinite(values) & (values > 0)
    problems.rows(~valid, column, "the days that a report covers must be a positive number")
    return values.where(valid)


def prevalence(cells: pd.Series, column: str, problems: Problems) -> pd.Series:
    values = as_numbers(cells)
    valid = (values > 0) & (values <= 1)
    problems.rows(~valid, column, "a prevalence must be above 0 and at most 1")
    return values.where(valid)
