"""Predictions from a fit, which need no refit."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from pandas.api.types import is_list_like

from vestan.analysis.fit import Fit, warn_if_failed
from vestan.api.trials import Data
from vestan.arguments import checked
from vestan.estimands.prediction import predicting
from vestan.model.spec.checks import whole_number
from vestan.reporting.effects.predictions import Prediction, as_prediction
from vestan.reporting.fits import OneFit, opened
from vestan.trial.options import ReadOptions

_Value: TypeAlias = str | float | bool


@checked
def predict(
    fit: OneFit,
    *,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, _Value | Sequence[_Value]] | None = None,
    curve: str | None = None,
    over: Data | None = None,
    contacts: int | None = None,
    day: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Prediction:
    """Standardised risk, efficacy and risk difference. docs/guides/predict.md defines them.

    Parameters
    ----------
    fit
        A `Fit`, or a saved fit's folder.
    by
        Standardise within each level of these columns.
    at
        Set columns for everyone, as in ``{"age": [20, 40], "sex": "male"}``. Several cross.
    curve
        Set this number to each of many values within the data, to give a curve of efficacy.
    over
        Standardise over these people, and not over the trial's subjects.
    contacts
        Give the risk after so many infectious contacts or challenges. The default is 1.
    day
        Give the cumulative incidence by this day instead.
    sheet, encoding
        Of the file `over`, as in `read_trial`.

    Returns
    -------
    Prediction
        A DataFrame with the `by` and `at` columns, then `arm`, `quantity`, `median`, `lower`,
        `upper` and `above_zero`. Its ``draws()`` are for any other contrast, and a curve has
        ``thresholds()``.
    """
    record = opened(fit)
    asked = predicting.Question(
        by=[by] if isinstance(by, str) else list(() if by is None else by),
        at={
            str(name): list(values) if is_list_like(values) else [values]  # type: ignore[arg-type]
            for name, values in ({} if at is None else at).items()
        },
        curve=curve,
        over=over,
        how=ReadOptions(sheet=sheet, encoding=encoding),
        contacts=None if contacts is None else whole_number("contacts", contacts, 1),
        day=day,
    )
    whole = fit.trial if isinstance(fit, Fit) and fit.trial is not record.trial else None
    found = predicting.predict(record, asked, whole)
    warn_if_failed(Fit(record))
    return as_prediction(found)
