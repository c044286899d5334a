"""A trial as one model sees it: the arrays that every engine starts from."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.components import people, reports
from vestan.model.components.reports import Reports
from vestan.model.components.transmission import ESCAPED, TYPED
from vestan.model.regression.basis import Basis
from vestan.model.regression.formula import changes_with_time
from vestan.model.regression.levels import Index, at_days, grouping_columns
from vestan.model.regression.predictors import Predictors, predictors_of
from vestan.model.regression.regression import Regression, regression_of
from vestan.model.spec.model import Model
from vestan.model.spec.needs import needs_of
from vestan.model.spec.options import prevalences
from vestan.model.spec.parameters import Parameter, parameters_of
from vestan.trial import ranges
from vestan.trial.challenges import doses, groups
from vestan.trial.columns import of_type
from vestan.trial.trial import (
    Trial,
    columns_validated,
    counted_shares,
    counts_from_day,
    days_since_entry,
    has_arms,
    meeting,
    origin_of,
    report_bounds,
    stated_levels,
)


@dataclass(frozen=True, eq=False)
class Study(Predictors):
    """Arrays have one entry per interval."""

    trial: Trial
    parameters: list[Parameter]
    by_type: list[Reports]
    # As in Reports, over all types together.
    contacts: np.ndarray
    subset: np.ndarray
    bounds: np.ndarray
    inexact: np.ndarray
    outcome: np.ndarray  # ESCAPED also without a test, and where an infection does not count
    tested: np.ndarray

    @functools.cached_property
    def basis(self) -> Basis:
        return Basis(self.model, self.regression, self.parameters)

    @property
    def groups(self) -> list[Index]:
        return self.levels.groups

    @property
    def has_rates(self) -> bool:
        return self.model.reports != "exact"

    @property
    def has_shares(self) -> bool:
        return self.has_rates and bool(self.levels.with_subset)

    @property
    def has_effects(self) -> bool:
        """Whether a correlation within subjects has anything to act on."""
        repeated = len(self.days) > self.n_subjects or bool(self.model.types)
        return self.has_rates and repeated and not self.model.independent

    @property
    def exposure(self) -> np.ndarray:
        """The reported contacts that can infect, scaled to the whole interval."""
        reported = self.subset if self.model.traits.only_subset_infects else self.contacts
        return reported * self.days / self.report_days

    def infected(self, strain: Index = ()) -> np.ndarray:
        """With that strain, or with any if the index is empty."""
        if not strain:
            return self.outcome != ESCAPED
        return self.outcome == TYPED + self.model.strains.index(strain[0])

    def since_negative(self) -> np.ndarray:
        """Whether an interval comes after its subject's last negative test."""
        position = np.arange(len(self.days))
        negative = np.where(self.tested & ~self.infected(), position, -1)
        return position > np.maximum.reduceat(negative, self.first_interval[:-1])[self.subject]

    def of_kind(self, kind: str) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.kind == kind]


def settled(model: Model, trial: Trial) -> tuple[Model, Trial]:
    """The model as it reads this trial, and the trial validated for it."""
    if origin_of(trial).options.total and not model.traits.challenges:
        raise InputError(groups.ONLY_CHALLENGES)
    model = _with_timing(model, trial)
    trial = meeting(trial, needs_of(model))
    if model.dose != (dose := doses.column_for(model.dose)):
        model = model.replace(dose=dose)
    return _with_categories(model, trial)


def _with_timing(model: Model, trial: Trial) -> Model:
    """Event times that pass as visits bias the risk, so a file that may have them must say."""
    origin = origin_of(trial)
    if model.timing or not model.outcome or model.traits.challenges or model.untested_visits:
        return model
    if origin.is_adam:
        return model.replace(timing="event")
    if origin.cut_short:
        raise InputError(
            f"{trial.source}: the intervals that end in an infection are much shorter than the "
            f"others ({origin.cut_short:.0%} as long). If they stop on the day of infection, as in "
            "a time-to-event table, add --timing event. If an infection can have come at any time "
            "in its interval, add --timing visit."
        )
    return model


def _with_categories(model: Model, trial: Trial) -> tuple[Model, Trial]:
    """Where a trial has only categories they are ranges, unless values were asked for."""
    read = set(columns_validated(trial))
    in_categories = any(of_type("frequency", each) in read for each in model.types or [""])
    if model.categories or model.category_values or model.as_published or not in_categories:
        return model, trial
    try:
        model = model.replace(categories="ranges")
    except InputError as error:
        raise InputError(
            f"{trial.source} reports contacts in categories, which are read as ranges. {error} To "
            "assign each category a count, which can bias the estimates, add --categories values."
        ) from None
    return model, meeting(trial, needs_of(model))


def timed_table(model: Model, trial: Trial) -> pd.DataFrame:
    """The trial's rows, each at its midpoint.

    An event cuts its interval short, and a time that followed from that would predict the outcome.
    So under event timing each row has the midpoint of a usual interval that starts when it does.
    """
    table = trial.table
    days = table["days"]
    if model.timing == "event" and changes_with_time(model):
        if table["subject"].duplicated().sum() < trial.n_subjects / 2:
            raise InputError(
                f"{trial.source}: an effect that changes with time needs each subject's follow-up "
                "in several intervals, and most have one row. Split the rows at fixed days, as "
                "R's survSplit does, with the contacts of each part. Or compare a fit with "
                "--from-day, and without the effect of time."
            )
        whole = days.where(table["infected"] != 1)
        usual = whole.groupby(table.groupby("subject").cumcount()).transform("median")
        days = usual.fillna(days.median())
    return at_days(model, table, days_since_entry(trial) + days.to_numpy() / 2)


def prepare(model: Model, trial: Trial, regression: Regression | None = None) -> Study:
    """The regression is this trial's own, unless another is given."""
    model, trial = settled(model, trial)
    table = timed_table(model, trial)
    outcome, tested = np.zeros(len(table), dtype=np.int64), np.zeros(len(table), dtype=bool)
    if model.outcome:
        prevalences(model)
        outcome, tested = (
            table["infected"].fillna(0).to_numpy(np.int64),
            table["infected"].notna().to_numpy(),
        )
        if model.strains:
            typed = pd.Index(model.strains).get_indexer(table["subtype"])
            outcome = np.where(typed < 0, outcome, TYPED + typed)
    if regression is None:
        try:
            regression = regression_of(model, table, stated_levels(trial), has_arms=has_arms(trial))
        except InputError as error:
            raise InputError(f"{trial.source}: {error}") from None
    predictors, levels = predictors_of(model, regression, table), regression.levels
    _refuse_changes_within_subjects(predictors, trial)
    counted = counted_shares(trial)
    if model.from_day and not counted.any():
        raise InputError(
            f"{trial.source}: nobody was followed after a negative test on or after day "
            f"{model.from_day:g}, so no infection would count. Give --from-day an earlier day."
        )
    by_type = [
        reports.read(table, report_bounds(trial, *each), predictors, each) for each in levels.types
    ]
    contacts, subset = sum(each.contacts for each in by_type), sum(each.subset for each in by_type)
    return Study(
        **vars(dataclasses.replace(predictors, counted=counted)),
        trial=trial,
        parameters=parameters_of(model, regression),
        by_type=by_type,
        contacts=np.asarray(contacts),
        subset=np.asarray(subset),
        bounds=_pooled_bounds(by_type),
        inexact=np.any([each.inexact for each in by_type], axis=0),
        outcome=outcome * (counted > 0),
        tested=tested,
    )


def prepare_to_sample(model: Model, trial: Trial) -> Study:
    """Without any reported contact, the flat prior of the rate's level leaves no posterior."""
    study = prepare(model, trial)
    for contact_type, own in zip(study.levels.types, study.by_type, strict=True):
        for number, index in enumerate(study.groups if study.has_rates else []):
            if not own.bounds[study.group == number, 0].any():
                named = zip(grouping_columns(study.model), index, strict=True)
                among = " and".join(f" with {column} = {level}" for column, level in named)
                raise InputError(
                    f"{study.trial.source}: column {of_type('contacts', *contact_type)} is 0 in "
                    f"every row{among}, so the contact rate cannot be estimated."
                )
    return study


def from_day_counts(study: Study) -> pd.DataFrame:
    """What `from_day` leaves, in subjects, with a row per arm and the control's first.

    Of all `subjects`, those `at_risk` have a test whose result counts, and `infections` are theirs.
    The other infections came `before` the day, or are `undated`: between tests on either side.
    """
    return counts_from_day(study.trial)


def _pooled_bounds(by_type: list[Reports]) -> np.ndarray:
    """A total is exact if every type's report is, and otherwise counts as missing."""
    if len(by_type) == 1:
        return by_type[0].bounds
    contacts, subset = np.sum([(each.contacts, each.subset) for each in by_type], axis=0)
    bounds = np.column_stack([contacts, contacts, ranges.of_subset(subset, subset)])
    bounds[np.any([each.inexact for each in by_type], axis=0)] = ranges.MISSING
    return bounds


def _refuse_changes_within_subjects(predictors: Predictors, trial: Trial) -> None:
    """What sets a subject's class cannot change during follow-up."""
    model, first = predictors.model, predictors.first_interval[predictors.subject]
    for applies, values, what in (
        (model.partner, predictors.prevalence, "With --partner steady, the prevalence"),
        (model.frailty == "beta", predictors.stratum, f"With --frailty beta, {model.by}"),
        (
            people.protection(predictors).any(),
            predictors.stratum,
            f"With --protection {model.protection}, {model.by}",
        ),
    ):
        changed = np.nonzero(values != values[first])[0]
        if applies and len(changed):
            subject = trial.table["subject"][changed[0]]
            raise InputError(
                f"{trial.source}: {what} must not change within a subject, but does for {subject}."
            )
