"""A trial as one model sees it: the arrays that every engine starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.model import Model, needle_sharing, needs_of, prevalences, subtypes
from vestan.model.parameters import Index, Parameter, parameters_of
from vestan.trial.trial import Trial, meeting

ESCAPED, UNTYPED, SUBTYPE_E, SUBTYPE_B = range(4)


@dataclass(frozen=True, eq=False)
class Study:
    """Arrays have one entry per interval unless they say otherwise. Indices start at 0."""

    model: Model
    trial: Trial
    parameters: list[Parameter]
    groups: list[Index]  # each has its own distribution of rates and shares
    first_interval: np.ndarray  # per subject, and then the number of intervals
    subject: np.ndarray
    group: np.ndarray
    days: np.ndarray
    contacts: np.ndarray
    subset: np.ndarray  # zeros if it is not modelled
    outcome: np.ndarray  # ESCAPED throughout if it is not modelled
    stratum: np.ndarray  # which p0 of a subtype applies
    vaccine: np.ndarray  # intervals by vaccine effects of a subtype
    covariates: np.ndarray  # intervals by other effects
    prevalence: np.ndarray  # intervals by subtypes

    @property
    def n_subjects(self) -> int:
        return len(self.first_interval) - 1

    @property
    def has_rates(self) -> bool:
        return self.model.reports != "exact"

    @property
    def has_shares(self) -> bool:
        return self.has_rates and self.model.subset

    def of_kind(self, kind: str) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.kind == kind]


def prepare(model: Model, trial: Trial) -> Study:
    trial = meeting(trial, needs_of(model))
    table = trial.table
    n = len(table)
    zeros = np.zeros(n, dtype=np.int64)
    subject = pd.factorize(table["subject"])[0]

    group = zeros
    groups: list[Index] = [()]
    if needle_sharing(model):
        group, levels = pd.factorize(table["incarcerated"], sort=True)
        groups = [(str(level),) for level in levels]

    outcome, effects, covariates = zeros, [], []
    prevalence = [1.0] * max(len(subtypes(model)), 1)
    if model.outcome:
        outcome = table["infected"].to_numpy()
        if subtypes(model):
            typed = [table["subtype"] == "E", table["subtype"] == "B"]
            outcome = np.select(typed, [SUBTYPE_E, SUBTYPE_B], outcome)
        effects = ["vaccine"]
        covariates = ["incarcerated"] if needle_sharing(model) else []
        prevalence = prevalences(model)

    return Study(
        model=model,
        trial=trial,
        parameters=parameters_of(model, groups),
        groups=groups,
        first_interval=np.searchsorted(subject, np.arange(subject[-1] + 2)),
        subject=subject,
        group=group,
        days=table["days"].to_numpy(float),
        contacts=table["contacts"].to_numpy(),
        subset=table["subset"].to_numpy() if model.subset else zeros,
        outcome=outcome,
        stratum=zeros,
        vaccine=table[effects].to_numpy(float),
        covariates=table[covariates].to_numpy(float),
        prevalence=np.tile(prevalence, (n, 1)),
    )


def require_proper_posterior(study: Study) -> None:
    """Without any reported contact, the flat prior of the rate's level leaves no posterior."""
    for number, index in enumerate(study.groups):
        if study.has_rates and not study.contacts[study.group == number].any():
            among = f" with incarcerated = {index[0]}" if index else ""
            raise InputError(
                f"{study.trial.source}: column contacts is 0 in every row{among}, so the contact "
                "rate cannot be estimated."
            )
