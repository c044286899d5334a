"""A column in mi(): a subject's value, which may be missing, or beyond an assay's limit."""

import shlex
from collections.abc import Mapping

import pandas as pd

from vestan.trial.checking import cells as rules
from vestan.trial.columns import CONTROL, Needs, side_of
from vestan.trial.meanings import assays
from vestan.trial.problems import Problems
from vestan.trial.reading.codes import recode
from vestan.trial.reading.numerals import LIMIT

_BEFORE_A_NUMBER = rf"^{LIMIT}(?=[-+]?[\d.])"


def read(
    cells: pd.Series, name: str, subject: pd.Series, problems: Problems, *, as_labels: bool
) -> dict[str, pd.Series]:
    """Its values, and on which side of them the truth lies. One row may give a subject's value."""
    plain = recode(cells, assays.reciprocal)
    is_limit = plain.str.match(_BEFORE_A_NUMBER)
    signs = recode(plain, assays.side).map({"<": -1, ">": 1}).where(is_limit, 0).astype(int)
    # With no value that was measured exactly, <30 and >=30 are the names of levels.
    if as_labels or not rules.as_numbers(plain.str.removesuffix("%")).notna().any():
        values, signs = rules.labels(cells, name, problems), 0 * signs
    else:
        bare = plain.str.replace(_BEFORE_A_NUMBER, "", regex=True)
        values = rules.covariate(bare, name, problems, lambda bad: _on_words(bad, name))
    found = pd.DataFrame({name: values, side_of(name): signs})
    given = values.notna()
    first = pd.Series(cells.index).where(given).groupby(subject).transform("first")
    source = first.fillna(pd.Series(cells.index)).astype(int)
    filled = found.iloc[source].set_axis(found.index)
    problems.rows(
        given & (found != filled).any(axis=1),
        name,
        "a value in mi() must not change within a subject. Give each subject one, such as the "
        "titre at a fixed visit. A column that is known in every interval needs no mi()",
        lambda k: (
            f"{problems.cell(k, name)} here, but {problems.cell(source[k], name)} in "
            f"{problems.row(source[k])}"
        ),
    )
    return dict(filled.items())


def as_remedy(cells: pd.Series, name: str, written: Mapping[str, pd.Series], needs: Needs) -> str:
    """How to put a covariate in mi(), if that would work: see model/regression/markers.py."""
    if name not in needs.how_to_mark or not {"subject", "vaccine", "infected"} <= set(written):
        return ""
    values, subject = cells.mask(rules.is_missing(cells)), written["subject"]
    is_control = written["vaccine"].isin(["0", CONTROL])
    used = ~is_control | (values[is_control].nunique() > 1)
    infected = (written["infected"] == "1").groupby(subject).transform("any")
    has_both = values[used].notna().groupby(infected).any().all()
    is_constant = values.groupby(subject).nunique().max() == 1
    return needs.how_to_mark[name] if has_both and is_constant else ""


def on_limits(bad: pd.Series, *, remedy: str) -> str:
    """Advice for the cells of a covariate that are not numbers."""
    if not (remedy and any(map(assays.side, bad.unique()))):
        return ""
    return f"To allow for values beyond an assay's limit, {remedy}. "


def _on_words(bad: pd.Series, name: str) -> str:
    word = next(filter(assays.side, bad.unique()), bad.iloc[0])[:40]
    emptied = shlex.quote(f"{name}:{word}=")
    said = f"If {word!r} means that it was not measured, add --recode {emptied}. "
    if sign := assays.side(word):
        limit = shlex.quote(f"{name}:{word}={sign}LIMIT")
        said = f"If {word!r} is beyond the assay's limit, add --recode {limit}. {said}"
    return said
