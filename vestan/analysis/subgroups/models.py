"""The model that gives each level of a column its own risk and its own efficacy."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.analysis import formulas
from vestan.analysis.subgroups import columns
from vestan.analysis.subgroups.columns import Named, Split
from vestan.errors import InputError
from vestan.estimands.subgroups import UNKNOWN, Subgroup, subgroup_of
from vestan.model.regression.expressions import MARK, only_column, quoted
from vestan.model.regression.formula import VACCINE, GroupTerm, group_terms
from vestan.model.regression.variables import residuals
from vestan.model.spec.model import Model
from vestan.model.spec.needs import needs_of
from vestan.model.study import Study, prepare_to_sample
from vestan.trial.entry import column_named, with_columns, without_subjects
from vestan.trial.trial import Trial

_SPANNED = 1e-7  # of a column's length, left over by the others


class Plan(NamedTuple):
    model: Model
    trial: Trial
    subgroup: Subgroup  # with the whole trial's counts, and the places of this one's rows
    notes: list[str]
    is_shrunk: bool = False  # by a group term


def require_interactions(study: Study) -> None:
    if not study.model.outcome:
        raise InputError("Subgroups compare efficacies, so leave out --no-outcome.")
    if not study.levels.arms:
        raise InputError("This cohort has no arms, so it has no efficacy to compare in subgroups.")
    if study.model.protection == "all-or-none":
        raise InputError(
            "A subgroup changes a leaky efficacy, which --protection all-or-none lacks. Use "
            "--protection leaky or both. For a protected share in each level, run vestan fit "
            "with --by COLUMN, and then vestan report."
        )


def plan_for(given: str, study: Study) -> Plan:
    """`study` is of the base model."""
    try:
        plan = _plan(columns.parsed(given, study), study)
        prepare_to_sample(plan.model, plan.trial)
    except InputError as error:
        raise InputError(f"For the subgroups of {given}: {error}") from None
    return plan


def _plan(named: Named, study: Study) -> Plan:
    model, column = study.model, named.column
    in_mi = next((m.variable for m in study.regression.markers if m.column == column), None)
    if in_mi and (named.cuts or not (in_mi.levels and only_column(in_mi.text))):
        raise InputError(
            f"The formula has {in_mi.text}, and cannot have its levels as well. Leave that out "
            "of --formula, or see its effect in the report of the fit."
        )
    split = columns.split(named._replace(is_factor=True) if in_mi else named, study)
    place = pd.Index(split.levels).get_indexer(split.labels)
    subgroup = subgroup_of(study, column, split.levels, place, of_vaccinees=split.of_vaccinees)
    is_compared = subgroup.subjects[:-1, int(split.of_vaccinees) :].all(axis=1)
    if is_compared.sum() < 2:
        raise InputError(
            "Fewer than two of its levels have subjects at risk in every arm. Name other cut "
            "points, or merge levels with --recode."
        )
    if split.is_as_read and column in [term.column for term in group_terms(model)]:
        formula = formulas.with_group_term(model, column, GroupTerm(column, by_arm=True))
        model = (
            model
            if GroupTerm(column, True) in group_terms(model)
            else model.replace(formula=formula)
        )
        note = (
            f"{column} has a group term, so its efficacies are from (1 + vaccine | {column}), "
            "which draws them towards one another."
        )
        return Plan(model, study.trial, subgroup, [*split.notes, note], is_shrunk=True)

    is_kept = np.r_[is_compared, True][place]
    has_gaps = ((place == UNKNOWN) & ((study.arm > 0) | (not split.of_vaccinees))).any()
    name, trial = _in_a_column(column, split, study, is_marked=bool(in_mi))
    factor = f"factor({quoted(name)})"
    if has_gaps or in_mi:
        variable = in_mi.text if in_mi else f"{MARK}({factor})"
        terms = [f"{VACCINE}{':' if split.of_vaccinees else ' * '}{variable}"]
        subgroup = dataclasses.replace(subgroup, marker=name)
    else:
        terms, indicators = _lacking_terms(study, subgroup, is_kept, name)
        if not terms:
            return Plan(model, study.trial, subgroup, split.notes)
        trial = with_columns(trial, indicators, {}) if indicators else trial
    notes = list(split.notes)
    if not is_kept.all():
        trial = without_subjects(trial, ~is_kept, f"rows in a level of {name} that lacks an arm")
        subgroup = dataclasses.replace(subgroup, place=place[is_kept])
        notes.append(f"A level of {column} that lacks an arm is left out of that column's fit.")
    return Plan(model.replace(formula=formulas.with_terms(model, terms)), trial, subgroup, notes)


def _in_a_column(column: str, split: Split, study: Study, *, is_marked: bool) -> tuple[str, Trial]:
    """A trial that has the levels, and their column: the user's own if it can serve."""
    needs = needs_of(study.model)
    is_taken = column in (needs.dose, needs.recall, *needs.prevalences)
    if is_marked or (split.is_as_read and not is_taken):
        return column, study.trial
    name = _unused(f"{column}_group", study.trial)
    return name, with_columns(study.trial, {name: split.labels}, {name: split.levels})


def _lacking_terms(
    study: Study, subgroup: Subgroup, is_kept: np.ndarray, name: str
) -> tuple[list[str], dict[str, pd.Series]]:
    """The terms of vaccine * factor that the model does not have in some other form.

    It may have the column as a number or as strata, or another that is nested with it. If it then
    lacks only some levels' effects, those have columns of 0 and 1, which are returned too.
    """
    rows, place = study.taken(np.flatnonzero(is_kept)), subgroup.place[is_kept]
    risk = np.hstack([rows.vaccine, rows.covariates])[:, ~study.regression.risk.marked]
    design = np.hstack([np.eye(len(study.levels.strata))[rows.stratum], risk])
    parts = {
        "": np.ones((len(place), 1)),
        f"{VACCINE}:": np.eye(len(study.levels.all_arms))[rows.arm, 1:],
    }
    if subgroup.of_vaccinees:
        del parts[""]
    contrasted, terms, indicators = np.unique(place[place != UNKNOWN])[1:], [], {}
    for prefix, times in parts.items():
        lacking = []
        for level in contrasted:
            block = times * (place == level)[:, None]
            rest = residuals(block, design, np.ones(len(block)))[0]
            if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(block):
                design = np.hstack([design, block])
                lacking.append(level)
        if len(lacking) == len(contrasted):
            terms.append(f"{prefix}factor({quoted(name)})")
            continue
        for level in lacking:
            own = _unused(f"{name}_level_{level + 1}", study.trial)
            indicators[own] = pd.Series(np.where(subgroup.place == level, "1", "0"))
            terms.append(prefix + quoted(own))
    return terms, indicators


def _unused(name: str, trial: Trial) -> str:
    name = re.sub(r"\W", "_", name)
    while column_named(trial, name):
        name += "_"
    return name
