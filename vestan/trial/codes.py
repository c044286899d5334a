"""A study's own codes, turned into the standard ones. What is not recognised is left as it is."""

from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from vestan.errors import InputError
from vestan.trial.columns import CONTROL, SUBTYPES, UNTYPEABLE

MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "<na>", "nat", "#null!"})

_NO = frozenset({"0", "no", "n", "false", "f", "negative", "uninfected", "not infected"})
_YES = frozenset({"1", "yes", "y", "true", "t", "positive", "infected"})
_CONTROLS = frozenset({"control", "placebo", "controls", "unvaccinated"})
_VACCINES = frozenset({"vaccine", "vaccinated"})
_UNTYPEABLE = frozenset({"untypeable", "untypable", "untyped"})


def folded(text: str) -> str:
    """Without case and stray spaces, and with 1.0 as 1."""
    text = " ".join(text.split()).casefold()
    whole, point, rest = text.partition(".")
    return whole if point and whole.lstrip("-").isdigit() and not rest.strip("0") else text


def recode(cells: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return cells.map({cell: change(cell) for cell in cells.unique()}).astype(object)


def seen(cells: Iterable[str]) -> str:
    values = sorted(set(cells) - {""})
    return ", ".join(repr(value[:40]) for value in values[:8]) + (", ..." * (len(values) > 8))


def find_column(table: pd.DataFrame, name: str) -> str | None:
    alike = [column for column in table if folded(column) == folded(name)]
    return name if name in table else alike[0] if len(alike) == 1 else None


def merge_spellings(cells: pd.Series) -> pd.Series:
    """Labels that differ only in case or spaces take their commonest spelling."""
    counts = cells.value_counts().sort_index().sort_values(kind="stable")
    commonest = {folded(cell): cell for cell in counts.index}
    return recode(cells, lambda cell: commonest[folded(cell)])


def with_value_labels(cells: pd.Series, column: str, labels: Mapping[str, str]) -> pd.Series:
    """Use a package's value labels where they, and not the codes, carry the meaning."""
    used = set(cells) - {""}
    words = {folded(labels.get(code, code)) for code in used}
    if column in ("infected", "incarcerated"):
        wanted = words <= _NO | _YES
    elif column == "vaccine":
        wanted = not used <= {"0", "1"} or bool(words & (_NO | _YES | _CONTROLS | _VACCINES))
    elif column in ("interval", "days", "day", "contacts", "subset", "share", "percent"):
        wanted = False
    else:  # two subjects or strata must not merge under one label
        wanted = used <= set(labels) and len(words) == len(used)
    return recode(cells, lambda code: labels.get(code, code)) if wanted else cells


def yes_or_no(cell: str) -> str:
    return "0" if folded(cell) in _NO else "1" if folded(cell) in _YES else cell


def subtype(cell: str) -> str:
    if folded(cell) in _UNTYPEABLE:
        return UNTYPEABLE
    return cell.upper() if cell.upper() in (*SUBTYPES, UNTYPEABLE) else cell


def arms(cells: pd.Series, control: str | None, source: str) -> pd.Series:
    """0 and 1 for two arms. Several keep their names, but for the control's."""
    names = {folded(cell) for cell in cells.unique()} - {""}
    if control is not None:
        controls = names & {folded(control)}
        if not controls or CONTROL in names - controls:
            raise InputError(
                f"--control is {control!r}, but the arms in {source} are {seen(cells)}."
                + (" Rename the arm called control." if controls else "")
            )
    elif names <= _NO | _YES | _VACCINES | {"placebo"} or names <= _CONTROLS | _VACCINES:
        return recode(cells, lambda cell: cell and str(int(folded(cell) in _YES | _VACCINES)))
    else:
        controls = names & _CONTROLS
    if len(controls) != 1:
        return cells
    if len(names) <= 2:
        return recode(cells, lambda cell: cell and str(int(folded(cell) not in controls)))
    return recode(merge_spellings(cells), lambda c: CONTROL if folded(c) in controls else c)
