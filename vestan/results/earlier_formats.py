"""Opening fits of formats 1 to 3 with the model that made them.

Format 1 lacks `config.toml`, the record of how the trial was read, and the model's later options,
and format 2 lacks later ones still, whose defaults are what each fitted. Neither says whether the
user chose the range of p0, or has the checks of assumptions, which are then made anew. All three
were fitted as published, have no regression, and may name subjects.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.model.regression import formula
from vestan.model.regression.columns import Columns, coded, coefficients_of
from vestan.model.regression.levels import levels_of
from vestan.model.regression.regression import Regression, design_variables, own_terms
from vestan.model.regression.variables import Variable, factor, has_levels
from vestan.model.spec.model import Model
from vestan.model.spec.presets import PRESETS
from vestan.model.study import timed_table
from vestan.privacy import AboutSubjects
from vestan.trial.sharing import RemovedTrial
from vestan.trial.trial import Trial, has_arms, stated_levels


def options_of(saved: Mapping[str, Any]) -> dict[str, Any]:
    options = {**saved["model"], "as_published": True}
    options["double_infections"] = options.get("double_infections") or None
    is_usual = tuple(options["p0_range"]) == PRESETS[options["preset"]].p0_range
    if is_usual and not saved.get("p0_range_chosen"):
        options["p0_range"] = None
    return options


def regression_on(model: Model, trial: Trial) -> Regression | None:
    """Every number had its origin at 0, and every coefficient its own prior per unit."""
    if isinstance(trial, RemovedTrial):
        return None
    table, stated = timed_table(model, trial), stated_levels(trial)
    levels = levels_of(model, table, stated, has_arms=has_arms(trial))
    known = design_variables(model, levels)

    def variable(text: str) -> Variable:
        if has_levels(text, table):
            return factor(text, table, stated)
        return Variable(text, origin=[0.0], at=f"{formula.name_of(text)} 0")

    def columns(terms: list[formula.Term]) -> Columns:
        variables = {t: known.get(t) or variable(t) for term in terms for t in term.variables}
        own = coded(terms, variables, own_terms(formula.VACCINE))
        coefficients = [each for term in own for each in coefficients_of(term, variables)]
        n = len(coefficients)
        return Columns(variables, own, coefficients, np.eye(n).tolist(), [0.0] * n)

    risk, rate = columns(formula.risk_terms(model)), columns(formula.rate_terms(model))
    return Regression(levels, risk, rate, [risk.origin] * len(levels.strata))


def counted(warning: str) -> str:
    """Formats 1 to 3 named subjects in two warnings, which a report of them must not repeat."""
    safe = re.sub(r"(may rest on) subject .*(, whose reports)", r"\1 one subject\2", warning)
    safe = re.sub(r"(were left out \([\d,]+\)): .*(\. Check that)", r"\1\2", safe)
    return warning if safe == warning else AboutSubjects(safe, warning)
