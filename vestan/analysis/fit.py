"""The result of a fit."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.analysis import arviz_groups
from vestan.arguments import checked_methods
from vestan.errors import FitWarning, InputError
from vestan.machine import user_path, warn_caller
from vestan.model.spec.model import Model
from vestan.privacy import for_terminal
from vestan.progress import Progress
from vestan.results import rescue, storage
from vestan.results.record import Record
from vestan.results.table import render
from vestan.trial.sharing import RemovedTrial
from vestan.trial.trial import Trial, origin_of


@checked_methods
class Fit:
    """A posterior with its diagnostics. Get one from `vestan.fit` or `vestan.load_fit`.

    Print it for a table of the estimates.
    """

    def __init__(self, record: Record, trial: Trial | None = None) -> None:
        self._record, self._whole_trial = record, trial
        # Only a fit fresh from the sampler is given its whole trial.
        self._is_only_copy = trial is not None

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._record.model

    @property
    def trial(self) -> Trial:
        """The data. A saved fit has only the columns that its model uses."""
        if isinstance(self._record.trial, RemovedTrial):
            raise InputError(self._record.trial.why)
        return self._record.trial if self._whole_trial is None else self._whole_trial

    @property
    def seed(self) -> int:
        """The seed that repeats the fit."""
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
        """Cautions that do not fail a fit, such as an assumption in doubt or a pressed bound.

        They count subjects and never name them, so they are safe to share.
        """
        return self._record.warnings + self._record.doubts

    def assumptions(self) -> pd.DataFrame:
        """A row per check of the model: `check`, `p_value`, `verdict` and `advice`.

        The verdict is "holds", "in doubt" or "cannot tell". docs/guides/checks.md explains them.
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

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
        progress: bool = True,
    ) -> Any:
        """The posterior and the sampler's statistics, in ArviZ's data format.

        Parameters
        ----------
        log_likelihood
            Add each subject's log likelihood, for ``az.loo`` and ``az.compare``.
        posterior_predictive
            Add predictions of each test and report, and the observed ones.
        prior
            Add draws of the parameters that have a proper prior.
        progress
            Whether to show progress on standard error.

        Returns
        -------
        InferenceData, or a DataTree with ArviZ 1
            Nothing in it identifies a subject.
        """
        warn_if_failed(self)
        return arviz_groups.to_arviz(
            self._record,
            Progress(progress),
            log_likelihood=log_likelihood,
            posterior_predictive=posterior_predictive,
            prior=prior,
        )

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the fit to a folder, whose other files stay.

        Parameters
        ----------
        folder : path
            It is made if need be.
        overwrite : bool
            Replace an earlier fit there, and remove its report and latent counts.
        """
        with rescue.on_failure(self._record) if self._is_only_copy else nullcontext():
            storage.save(self._record, user_path(folder), overwrite=overwrite)
        self._is_only_copy = False

    def __repr__(self) -> str:
        return render(self._record)


def record_of(fit: Fit) -> Record:
    return fit._record


def naming_subjects(fit: Fit) -> list[str]:
    """For the terminal: each message whose subjects the saved fit only counts, with their ids."""
    notes = origin_of(fit._record.trial).notes
    return [
        f"{title}: {for_terminal(message)}"
        for title, messages in (("Note", notes), ("Warning", fit.warnings))
        for message in messages
        if for_terminal(message) != message
    ]


def warn_if_failed(fit: Fit) -> None:
    if not fit.passed:
        message = " ".join(["This fit missed its diagnostics.", *fit.failures])
        warn_caller(message, FitWarning)
