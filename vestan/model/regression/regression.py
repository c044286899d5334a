"""A model's regression on one trial. It is saved with the fit, and gives any rows their columns."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression import formula
from vestan.model.regression.columns import (
    CodedTerm,
    Coefficient,
    Columns,
    coded,
    columns_of_terms,
    identified,
)
from vestan.model.regression.expressions import TIME, columns_of, quoted
from vestan.model.regression.formula import PERIOD, VACCINE, Term
from vestan.model.regression.levels import (
    Levels,
    Stated,
    grouping_columns,
    levels_of,
    periods,
    position,
)
from vestan.model.regression.variables import (
    Variable,
    changes_within_subjects,
    refuse_empty,
    variables_of,
)
from vestan.model.spec.options import Options


@dataclass(frozen=True)
class Regression:
    levels: Levels
    risk: Columns  # per contact, on the link's scale
    rate: Columns  # of contacts, on the log scale
    centres: list[list[float]]  # the mean of the risk's columns in each stratum, at entry

    @property
    def vaccinee_columns(self) -> list[str]:
        own = [text for text, each in self.risk.variables.items() if each.of_vaccinees]
        return list(dict.fromkeys(column for text in own for column in columns_of(text)))

    @property
    def efficacy_varies(self) -> bool:
        """With a covariate, so that `ve` is only the efficacy at one of its values."""
        own = [Term(tuple(t.variables), t.kind) for t in self.risk.terms if t.of_vaccine]
        return any(t.columns - {VACCINE, TIME} for t in own if t.kind != "ve")


def regression_of(
    model: Options, table: pd.DataFrame, stated: Stated, *, has_arms: bool = True
) -> Regression:
    """`table` is sorted by subject and interval, and has been through `at_days`."""
    for column in filter(None, [model.by, model.behaviour_by]):
        refuse_empty(quoted(column), table)
    levels = levels_of(model, table, stated, has_arms=has_arms)
    risk, rate = formula.risk_terms(model), formula.rate_terms(model)
    followed = [
        term
        for term in formula.followed_terms(model)
        if not changes_within_subjects(table, sorted(term.columns))
    ]
    if not has_arms and any(VACCINE in t.columns for t in risk + rate if t.kind != "ve"):
        raise InputError("This cohort has no arms, so no term can have vaccine in it.")
    known = design_variables(model, levels)
    texts = [text for term in risk + rate + followed for text in term.variables]
    texts = [text for text in dict.fromkeys(texts) if text not in known]
    variables = known | variables_of(texts, table, stated, _of_vaccinees(model, table))
    for text in (text for term in risk + rate for text in term.variables if text not in known):
        if len(variables[text].levels) == 1:
            raise InputError(
                f"{formula.name_of(text)} is constant: it is {variables[text].levels[0]!r} in "
                "every row that has it. Leave it out."
            )

    def columns(terms: list[CodedTerm], among: np.ndarray, **kinds: set[str]) -> Columns:
        intercepts = np.eye(among.max() + 1)[among]
        terms = identified(terms, variables, table, intercepts, **kinds)
        return columns_of_terms(terms, variables, table, intercepts)

    stratum = position(table, [model.by] if model.by else [], levels.strata)
    of_risk = columns(
        coded(risk, variables, own_terms(model.by, VACCINE)),
        stratum,
        exempt={"ve", "or_waning", *model.traits.effects},
        optional=set(),
    )
    of_rate = columns(
        coded(followed + rate, variables, own_terms(*grouping_columns(model))),
        position(table, grouping_columns(model), levels.groups),
        exempt=set(),
        optional={term.kind for term in followed},
    )
    if model.frailty == "beta":  # which is of p0 itself, so a reference level would matter
        mean = of_risk.matrix(table.drop_duplicates("subject")).mean(axis=0)
        of_risk = dataclasses.replace(of_risk, origin=(mean * ~of_risk.of_vaccine).tolist())
    entry = ~table.assign(stratum=stratum).duplicated(["subject", "stratum"]).to_numpy()
    centres = pd.DataFrame(of_risk.matrix(table[entry])).groupby(stratum[entry]).mean()
    return Regression(levels, of_risk, of_rate, centres.to_numpy().tolist())


def design_variables(model: Options, levels: Levels) -> dict[str, Variable]:
    """Those whose levels are settled, whether or not any row has them."""
    indices = {VACCINE: levels.all_arms, PERIOD: periods(model), model.by: levels.strata}
    return {
        quoted(column): Variable(quoted(column), [level for (level,) in own])
        for column, own in indices.items()
        if column and own != [()]
    }


def own_terms(first: str | None = None, second: str | None = None) -> set[frozenset[str]]:
    """The parts of every term of `first * second`, which the model has without a formula."""
    crossed = ((), (first,), (second,), (first, second))
    return {frozenset(filter(None, columns)) for columns in crossed}


def _of_vaccinees(model: Options, table: pd.DataFrame) -> set[str]:
    """The columns that are constant or empty among the controls, and not so among vaccinees."""
    columns = set(formula.columns_used(model)) - {VACCINE, model.by, *model.traits.effects.values()}
    if VACCINE not in table or not (is_control := table[VACCINE] == 0).any():
        return set()
    controls, vaccinees = table[is_control], table[~is_control]
    return {
        name
        for name in columns
        if controls[name].nunique() <= 1
        and (vaccinees[name].nunique() > 1 or controls[name].hasnans)
    }


def restored(saved: Mapping[str, Any]) -> Regression:
    """From `dataclasses.asdict` of one, after a passage through JSON."""

    def columns(own: Mapping[str, Any]) -> Columns:
        for text in own["variables"]:
            columns_of(text)  # refuses any call that a formula may not make
        return Columns(
            {text: Variable(**{**each, "text": text}) for text, each in own["variables"].items()},
            [CodedTerm(**each) for each in own["terms"]],
            [Coefficient(**c | {"index": tuple(c["index"])}) for c in own["coefficients"]],
            own["basis"],
            own["origin"],
        )

    levels = Levels(**{name: list(map(tuple, own)) for name, own in saved["levels"].items()})
    return Regression(levels, columns(saved["risk"]), columns(saved["rate"]), saved["centres"])
