"""A trial as one model sees it: the arrays that every engine starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.design import Design, Index, design_of, grouping_columns, levels_of
from vestan.model.model import Model, needs_of, prevalences, subtypes
from vestan.model.parameters import Parameter, parameters_of
from vestan.trial import ranges
from vestan.trial.limits import MAX_COUNT
from vestan.trial.trial import Trial, meeting, report_bounds

ESCAPED, UNTYPED, SUBTYPE_E, SUBTYPE_B = range(4)


@dataclass(frozen=True, eq=False)
class Study(Design):
    """Arrays have one entry per interval unless they say otherwise. Indices start at 0."""

    trial: Trial
    parameters: list[Parameter]
    first_interval: np.ndarray  # per subject, and then the number of intervals
    subject: np.ndarray
    days: np.ndarray
    # Where `inexact`, the two counts are only typical of what `bounds` allow.
    contacts: np.ndarray
    subset: np.ndarray  # zeros if it is not modelled
    bounds: np.ndarray  # intervals by the six bounds of trial/ranges.py
    inexact: np.ndarray
    outcome: np.ndarray  # ESCAPED throughout if it is not modelled

    @property
    def groups(self) -> list[Index]:
        return self.levels.groups

    @property
    def n_subjects(self) -> int:
        return len(self.first_interval) - 1

    @property
    def has_rates(self) -> bool:
        return self.model.reports != "exact"

    @property
    def has_shares(self) -> bool:
        return self.has_rates and self.model.subset

    @property
    def report_days(self) -> np.ndarray:
        """The expected report is the rate times these."""
        return self.days * self.report_factor

    @property
    def largest_count(self) -> int:
        """The largest count that a report names, also as the end of a range."""
        return int(max(self.contacts.max(), (self.bounds[:, 1] % MAX_COUNT).max()))

    def infected(self, subtype: Index) -> np.ndarray:
        """With that subtype, or with any if the index is empty."""
        if not subtype:
            return self.outcome != ESCAPED
        return self.outcome == {"E": SUBTYPE_E, "B": SUBTYPE_B}[subtype[0]]

    def of_kind(self, kind: str) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.kind == kind]


def prepare(model: Model, trial: Trial) -> Study:
    trial = meeting(trial, needs_of(model))
    table = trial.table
    zeros = np.zeros(len(table), dtype=np.int64)
    subject = pd.factorize(table["subject"])[0]
    outcome = zeros
    if model.outcome:
        prevalences(model)
        outcome = table["infected"].to_numpy()
        if subtypes(model):
            typed = [table["subtype"] == "E", table["subtype"] == "B"]
            outcome = np.select(typed, [SUBTYPE_E, SUBTYPE_B], outcome)

    if (bounds := report_bounds(trial)) is None:
        contacts = table["contacts"].to_numpy()
        subset = table["subset"].to_numpy() if model.subset else zeros
        bounds = np.column_stack([contacts, contacts, ranges.of_subset(subset, subset)])
        inexact = zeros > 0
    else:
        reported = ranges.typical(bounds)[0][~ranges.count_is_missing(bounds)]
        contacts, subset = ranges.typical(bounds, int(np.median(reported)) if len(reported) else 0)
        subset = subset if model.subset else zeros
        inexact = ~ranges.exact(bounds) if model.subset else bounds[:, 0] < bounds[:, 1]

    design = design_of(model, levels_of(model, table), table)
    return Study(
        **vars(design),
        trial=trial,
        parameters=parameters_of(model, design.levels),
        first_interval=np.searchsorted(subject, np.arange(subject[-1] + 2)),
        subject=subject,
        days=table["days"].to_numpy(float),
        contacts=contacts,
        subset=subset,
        bounds=bounds,
        inexact=inexact,
        outcome=outcome,
    )


def prepare_to_sample(model: Model, trial: Trial) -> Study:
    """Without any reported contact, the flat prior of the rate's level leaves no posterior."""
    study = prepare(model, trial)
    for number, index in enumerate(study.groups):
        if study.has_rates and not study.bounds[study.group == number, 0].any():
            named = zip(grouping_columns(study.model), index, strict=True)
            among = " and".join(f" with {column} = {level}" for column, level in named)
            raise InputError(
                f"{study.trial.source}: column contacts is 0 in every row{among}, so the contact "
                "rate cannot be estimated."
            )
    return study
