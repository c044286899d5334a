"""The result of a fit."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.errors import FitWarning
from vestan.machine import user_path
from vestan.model.model import Model
from vestan.results import arviz_support, storage
from vestan.results.record import Record
from vestan.results.table import render
from vestan.trial.trial import Trial


class Fit:
    """A posterior with its diagnostics. Get one from `vestan.fit` or `vestan.load_fit`.

    Print it for a table of the estimates.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def model(self) -> Model:
        return self._record.model

    @property
    def trial(self) -> Trial:
        return self._record.trial

    @property
    def seed(self) -> int:
        return self._record.seed

    @property
    def engine(self) -> str:
        """The engine that made the draws. It is "latent" if the integrated form fell back."""
        return self._record.sample.engine

    @property
    def passed(self) -> bool:
        """Whether the fit met its diagnostics and its accuracy check."""
        return not self._record.failures

    @property
    def failures(self) -> tuple[str, ...]:
        """Each diagnostic that was missed, as a sentence."""
        return self._record.failures

    @property
    def warnings(self) -> tuple[str, ...]:
        """Cautions that do not fail a fit, such as an assumption in doubt or a pressed bound."""
        return self._record.warnings + self._record.doubts

    def assumptions(self) -> pd.DataFrame:
        """A row per check of the model: `check`, `p_value`, `verdict` and `advice`.

        The verdict is "holds", "in doubt" or "cannot tell". docs/checks.md explains them.
        """
        warn_if_failed(self)
        return self._record.assumptions_table()

    def summary(self) -> pd.DataFrame:
        """A row per parameter: median, 95% interval, mean, sd, ESS and R-hat."""
        warn_if_failed(self)
        return self._record.summary_table()

    def draws(self) -> pd.DataFrame:
        """A row per draw: `.chain`, `.iteration`, `.draw`, and a column per parameter."""
        warn_if_failed(self)
        return self._record.draws_table()

    def to_arviz(self) -> Any:
        """The posterior and the sampler's statistics: InferenceData, or a DataTree in ArviZ 1."""
        warn_if_failed(self)
        return arviz_support.inference_data(self._record.groups())

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the fit to a new or empty folder. `overwrite` replaces an earlier fit, whole."""
        storage.save(self._record, user_path(folder), overwrite=overwrite)

    def __repr__(self) -> str:
        return render(self._record)


def record_of(fit: Fit) -> Record:
    return fit._record


def warn_if_failed(fit: Fit) -> None:
    if not fit.passed:
        message = " ".join(["This fit missed its diagnostics.", *fit.failures])
        warnings.warn(message, FitWarning, stacklevel=3)
