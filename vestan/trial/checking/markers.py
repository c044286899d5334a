"""A column in mi(): a subject's value, which may be missing, or beyond an assay's limit."""

from collections.abc import Callable

import pandas as pd

from vestan.trial.columns import side_of
from vestan.trial.problems import Problems

_LIMIT = r"^(?:([<\u2264])|([>\u2265]))=?\s*(?=[-+]?[\d.])"


def read(
    cells: pd.Series,
    name: str,
    subject: pd.Series,
    rule: Callable[[pd.Series, str, Problems], pd.Series],
    problems: Problems,
) -> dict[str, pd.Series]:
    """Its values, and on which side of them the truth lies. One row may give a subject's value."""
    signs = cells.str.extract(_LIMIT).notna()
    values = rule(cells.str.replace(_LIMIT, "", regex=True), name, problems)
    if not pd.api.types.is_numeric_dtype(values):  # names of levels, such as <30
        values, signs = rule(cells, name, problems), signs & False
    found = pd.DataFrame({name: values, side_of(name): signs[1].astype(int) - signs[0]})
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
