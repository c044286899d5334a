"""What would silently spoil the effect of a covariate or a stratum."""

import re
import shlex

import numpy as np
import pandas as pd

from vestan.trial.checking import spellings
from vestan.trial.columns import ARM, STANDARD, Needs, side_of
from vestan.trial.limits import MAX_LEVELS, MAX_SITES
from vestan.trial.options import ReadOptions
from vestan.trial.problems import Problems

_LIKE_A_CODE = re.compile(r"-[1-9]|-?(9+(\.9+)?|9+[5-8]|77+|88+)")
_DITTOS = ('"', "''", "\u3003", "\u201d")
_HEAP = 3  # subjects with one value
_FEW_MISSING = 0.2  # of the subjects
_SKEWED = 4  # times as far from the median to the top as to the bottom


def check_filled(
    table: pd.DataFrame,
    column: str,
    empty: pd.Series,
    as_marker: str,
    needs: Needs,
    problems: Problems,
) -> None:
    """The controls may all lack a column, such as a titre, that only vaccinees have.

    `as_marker` says how to put the column in mi(), if that would work.
    """
    is_control = table.get("vaccine", pd.Series(1, table.index)) == 0
    if empty[is_control].all() and not empty.all() and column not in needs.sites:
        empty = empty & ~is_control
    if not empty.any():
        return
    subject = table.get("subject", pd.Series(table.index))
    lacking = empty.groupby(subject).any()
    rule = (
        f"must not be missing, as the model has no value to put there. It is in {empty.sum():,} "
        f"rows, of {lacking.sum():,} of the {len(lacking):,} subjects. "
    )
    if as_marker:
        rule += f"To keep everyone, and integrate over the missing values, {as_marker}. "
    elif column in needs.sites and not empty.all():
        rule += (
            f"To make them a level of their own, add --recode {shlex.quote(f'{column}:=none')}. "
        )
    rule += f"You can fill them in, or leave {column} out of the model. "
    groups = [
        table[name].groupby(subject).max() for name in ("infected", "vaccine") if name in table
    ]
    if lacking.mean() <= _FEW_MISSING and not any(_related(lacking, each == 1) for each in groups):
        rule += (
            "If why it is missing has nothing to do with infection, drop those rows with "
            f"--drop-missing {shlex.quote(column)}"
        )
    else:
        rule += (
            "Do not just drop those rows: if it was measured in one arm, or in a sample chosen "
            "by outcome, that biases efficacy"
        )
    problems.rows(empty, column, rule)


def check_doubts(
    table: pd.DataFrame, needs: Needs, options: ReadOptions, problems: Problems
) -> None:
    """Too many levels, and values that look like a slip or a code for a missing value.

    `table` is indexed by position in the text.
    """
    for column in ("subject", *_factors(table, needs)):
        problems.rows(table[column].isin(_DITTOS), column, "must be written out, not a ditto mark")
    for column in _factors(table, needs):
        most = MAX_SITES if column in needs.sites else MAX_LEVELS
        if (count := table[column].nunique()) > most:
            problems.column(
                column, f"has {count:,} different values, and the limit is {most}. Group them."
            )
        if pd.api.types.is_numeric_dtype(table[column]) or column in (*STANDARD, ARM):
            continue
        if doubt := spellings.doubt(table[column], column, options):
            problems.column(column, doubt)
    window = [needs.recall] if isinstance(needs.recall, str) else []
    for column in dict.fromkeys((*needs.covariates, *needs.markers, *window)):
        if column in STANDARD or not pd.api.types.is_numeric_dtype(values := table[column]):
            continue
        measured = table[table[side_of(column)] == 0] if side_of(column) in table else table
        for code in _codes_among(measured.drop_duplicates(["subject", column])[column].dropna()):
            if not options.is_genuine(column, text := f"{code:.15g}"):
                problems.column(
                    column,
                    f"is {text} in {(values == code).sum():,} of the rows, far outside its other "
                    "values, and that looks like a code for a missing value. If it is, add "
                    f"--recode {shlex.quote(f'{column}:{text}=')}. If it is a real value, add "
                    f"--genuine {shlex.quote(f'{column}={text}')}",
                )


def _factors(table: pd.DataFrame, needs: Needs) -> list[str]:
    named = [
        c
        for c in (*needs.covariates, *needs.markers)
        if c in table and not pd.api.types.is_numeric_dtype(table[c])
    ]
    labels = (*needs.labels, *needs.subject_labels, *needs.sites, *needs.marker_labels, *named)
    return [c for c in dict.fromkeys(labels) if c in table]


def _related(first: pd.Series, second: pd.Series) -> bool:
    from scipy import stats  # which is slow to import, and only a refusal needs

    counts = [[(a & b).sum() for b in (second, ~second)] for a in (first, ~first)]
    return bool(stats.fisher_exact(counts).pvalue < 0.01)


def _codes_among(values: pd.Series) -> list[float]:
    """`values` has each subject's value once."""
    subjects = values.value_counts()
    suspects = [v for v in subjects.index if _LIKE_A_CODE.fullmatch(f"{v:.15g}")]
    return sorted(
        code
        for code in suspects
        if _stands_out(code, subjects[code], values[~values.isin(_of_its_size(code, suspects))])
    )


def _of_its_size(code: float, suspects: list[float]) -> list[float]:
    """Codes that may come with this one, and hide it: 998 with 999, and -8 with -9."""
    if code < 0:
        return [each for each in suspects if each <= 0.75 * code or each >= 99]
    return [each for each in suspects if each >= 0.75 * code or each <= -9]


def _stands_out(code: float, subjects: int, rest: pd.Series) -> bool:
    low, middle, high = rest.min(), rest.median(), rest.max()
    if rest.nunique() < 2 or low <= code <= high:
        return False
    if code == 9:  # beside the answers to a question, such as 0 and 1
        is_scale = high <= 5 and set(rest) == set(range(int(low), int(high) + 1))
        return bool(is_scale and (subjects >= _HEAP or high <= 2))
    if -9 < code < 0:  # a scale that is centred on zero has these too
        return bool(low > 0 and high > 10 and (rest % 1 == 0).all())
    if code < 0 <= low:
        return True
    if 0 < code < low:
        return False
    if code > 0 and low >= 0 and high - middle > _SKEWED * (middle - low) and high > 10:
        shift = 0 if low > 0 else rest[rest > 0].min()  # loads and titres spread by ratios
        low, high, code = np.log([low + shift, high + shift, code + shift])
    gap = max(code - high, low - code) / (high - low)
    return bool(gap > (1 / 2 if subjects >= _HEAP else 2))
