"""The dose of each challenge: where it is, how it is typed, and the harm of leaving it out."""

import dataclasses
import re
import shlex
import unicodedata

import numpy as np
import pandas as pd

from vestan.trial import advice
from vestan.trial.checking.cells import as_numbers, is_missing
from vestan.trial.columns import DOSE, MOST_CHALLENGES, Needs
from vestan.trial.options import ReadOptions
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import find_column, folded, recode, words
from vestan.trial.reading.numerals import POWER

_TAKEN = ("contacts", "challenge")  # standard names under which a file may have its doses
_LIKE_A_DOSE = re.compile(
    r"(log\d* ?)?((challenge|virus|viral) ?)?(dose|dosage|inoculum)( ?\(?(\w*id ?50|[cpf]fu)\)?)?"
)


def column_for(name: str | None) -> str | None:
    """The column of a trial that holds the doses which --dose names."""
    return DOSE if name and folded(name) in _TAKEN else name


def are_apart(table: pd.DataFrame, name: str) -> bool:
    """Whether the doses have left this column already, as in the trial of a saved fit."""
    column = find_column(table, name)
    return column is None or (DOSE in table and bool((table[column] == "1").all()))


def moved(name: str, options: ReadOptions) -> ReadOptions:
    """The options under which the column that --dose names is the dose, and nothing else."""
    own = options.columns.get(folded(name), name)
    columns = {
        standard: each
        for standard, each in options.columns.items()
        if standard not in _TAKEN or folded(each) != folded(own)
    }
    if column_for(name) != name:
        columns[DOSE] = own
    return dataclasses.replace(options, columns=columns)


def read(cells: pd.Series, column: str, problems: Problems) -> pd.Series:
    values = as_numbers(recode(cells, _with_exponent))
    problems.rows(
        values < 0,
        column,
        "a dose cannot be negative. If these are logarithms, give the doses themselves: 10^-1 for "
        "a log dose of -1",
    )
    problems.rows(
        is_missing(cells),
        column,
        "every challenge needs its dose, which is 0 for a mock challenge. To leave these rows "
        f"out, add --drop-missing {shlex.quote(column)}",
    )
    # No program prints 10E5. People write it for 10^5, and a program reads it as 10^6.
    doubtful = cells.str.fullmatch(r"10[eE]\+?\d+")
    for bad, rule in (
        (doubtful, "10E5 could mean 10^5 or 10 times that. Write 10^5 or 1E6"),
        (~np.isfinite(values) & ~is_missing(cells), "a dose must be a number, such as 1e5 or 10^5"),
    ):
        if bad.any():
            recoded = shlex.quote(f"{column}:{cells[bad].iloc[0][:40]}=VALUE")
            problems.rows(bad, column, f"{rule}, or give its value with --recode {recoded}")
    return values.where(np.isfinite(values) & (values >= 0))


def _with_exponent(cell: str) -> str:
    """2.5 x 10^4 as a plain number."""
    found = re.fullmatch(rf"(-?\d+(?:\.\d+)?){POWER}", cell)
    if not found or not (found["times"] or found[1] == "10"):
        return cell
    exponent = unicodedata.normalize("NFKC", found["exponent"]).replace("\u2212", "-")
    power = np.clip(float(exponent.lstrip("^*").replace(",", ".")), -300, 300)
    return f"{(float(found[1]) if found['times'] else 1) * 10**power:.15g}"


def check_unused(text: pd.DataFrame, table: pd.DataFrame, needs: Needs, problems: Problems) -> None:
    """Challenges at different doses must not pass as alike. `table` is indexed by position."""
    if not needs.challenges or needs.dose:
        return
    labels = (*needs.labels, *needs.sites)
    for column in [name for name in text if _LIKE_A_DOSE.fullmatch(words(name))]:
        dose = as_numbers(recode(text[column].reset_index(drop=True), _with_exponent))
        of_controls = dose[table.index[table["vaccine"] == 0]].fillna(0)
        if dose.nunique() < 2 or (len(of_controls) and not of_controls.any()):
            continue  # a dose that no control had is the vaccine's
        if any(
            dose.groupby(table[name]).nunique().max() == 1
            and (name in labels or table[name].nunique() == dose.nunique())
            for name in ("contacts", *labels, *needs.covariates)
        ):
            continue  # the model has it in another form
        quoted = shlex.quote(column)
        flag = "them with --dose, as doses" if "log" in words(column) else f"--dose {quoted}"
        problems.column(
            column,
            f"has {dose.nunique():,} different doses, and this model would take every challenge "
            f"as alike. Add {flag}, or fit one dose with --where {quoted}=VALUE. If it is not the "
            "dose of the challenge, rename the column",
        )
        return


def concerns(table: pd.DataFrame, needs: Needs) -> list[str]:
    if needs.dose and re.search(r"(?<![a-z])(log|lg|ln)", words(needs.dose)):
        return [f"Column {needs.dose} was read as doses. Logarithms must first be turned back."]
    if needs.challenges and not needs.dose and table["contacts"].max() > MOST_CHALLENGES:
        return [f"A row has {table['contacts'].max():,} challenges. {advice.DOSE_IN_CONTACTS}."]
    return []
