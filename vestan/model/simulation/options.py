"""What a user may ask of a simulated cohort, checked against the model."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from vestan.errors import InputError
from vestan.model.regression.expressions import is_factor
from vestan.model.regression.formula import group_terms, marked_variables
from vestan.model.spec.checks import is_number, whole_number
from vestan.model.spec.model import Model
from vestan.model.spec.published import Cohort
from vestan.trial.limits import MAX_INTERVALS, MAX_SITES

_C = TypeVar("_C", bound=Cohort)
_FIELDS = {"allocation": "vaccinated", "challenges": "intervals"}  # where the names differ
_WHOLE = {"intervals": 1, "challenges": 1, "sites": 2, "escalate": 1}  # and the least of each
_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "allocation": (lambda x: 0 < x < 1, "between 0 and 1"),
    "days": (lambda x: 1 <= x <= 10_000, "from 1 to 10,000"),
    "dropout": (lambda x: 0 <= x < 1, "from 0 to below 1"),
    "intervals": (lambda x: x <= MAX_INTERVALS, f"at most {MAX_INTERVALS:,}"),
    "challenges": (lambda x: x <= MAX_INTERVALS, f"at most {MAX_INTERVALS:,}"),
    "sites": (lambda x: x <= MAX_SITES, f"at most {MAX_SITES}"),
    "subcohort": (lambda x: 0 < x <= 1, "a proportion above 0, such as 0.15"),
    "limit": (lambda _: True, "a number"),
    "escalate": (lambda x: x <= MAX_INTERVALS, f"at most {MAX_INTERVALS:,}"),
    "doses": (lambda x: x >= 0, "0 or more"),
}


def with_options(model: Model, cohort: _C, **options: Any) -> _C:
    """An option that is None leaves the cohort as it is."""
    given = {name: value for name, value in options.items() if value is not None}
    _refuse_idle(model, set(given))
    changes: dict[str, Any] = {"escalate": 0} if "doses" in given else {}
    for name, value in given.items():
        if name == "doses":
            changes[name] = tuple(checked_number(name, each, *_RULES[name]) for each in value)
            if not any(changes[name]):
                raise InputError(f"doses is {value!r}; at least one must be above 0.")
            continue
        number = checked_number(name, value, *_RULES[name])
        whole = name in _WHOLE
        changes[_FIELDS.get(name, name)] = (
            whole_number(name, value, _WHOLE[name]) if whole else number
        )
    cohort = dataclasses.replace(cohort, **changes)
    if "escalate" in given and "intervals" not in changes:
        return dataclasses.replace(cohort, intervals=cohort.escalate * len(cohort.doses))
    return cohort


def checked_number(name: str, value: Any, holds: Callable[[float], bool], rule: str) -> float:
    if not (is_number(value) and holds(value)):
        raise InputError(f"{name} is {value!r}; it must be {rule}.")
    return float(value)


def require_subjects_for_sites(model: Model, cohort: Cohort) -> None:
    if group_terms(model) and cohort.subjects < 2 * cohort.sites:
        raise InputError(
            f"{cohort.subjects:,} subjects are too few for {cohort.sites} sites. Give --sites at "
            "most half their number."
        )


def _refuse_idle(model: Model, given: set[str]) -> None:
    if "challenges" in given and (not model.traits.challenges or "intervals" in given):
        raise InputError("--challenges is for --model challenge, and in place of --intervals.")
    markers, marker = marked_variables(model), "as in --formula 'vaccine:mi(titre)'"
    for name, acts, what in (
        ("sites", group_terms(model), "a group term, as in --formula '(1 | site)'"),
        ("subcohort", markers, f"a column in mi(), {marker}"),
        ("limit", not all(map(is_factor, markers)), f"a number in mi(), {marker}"),
        ("doses", model.dose, "--model challenge --dose COLUMN"),
        ("escalate", model.dose, "--model challenge --dose COLUMN"),
    ):
        if name in given and not acts:
            raise InputError(f"--{name} needs {what}.")
