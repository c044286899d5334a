"""A model's regression on one trial. It is saved with the fit, and gives any rows their columns."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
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
from vestan.model.regression.expressions import TIME, columns_of, is_marked, quoted, unmarked
from vestan.model.regression.formula import PERIOD, VACCINE, Term
from vestan.model.regression.levels import (
    Levels,
    Stated,
    grouping_columns,
    levels_of,
    periods,
    position,
)
from vestan.model.regression.markers import Marker, completed, marker_of
from vestan.model.regression.sites import Sites, sites_of
from vestan.model.regression.variables import (
    Variable,
    changes_within_subjects,
    has_levels,
    refuse_empty,
    variables_of,
)
from vestan.model.spec.options import Options
from vestan.trial.columns import side_of


@dataclass(frozen=True)
class Regression:
    levels: Levels
    risk: Columns  # per contact, on the link's scale
    rate: Columns  # of contacts, on the log scale
    centres: list[list[float]]  # the mean of the risk's columns in each stratum, at entry
    sites: list[Sites] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)  # those that only vaccinees have come last
    doses: list[float] = field(default_factory=list)  # the mean and the range of their logarithms

    @property
    def vaccinee_columns(self) -> list[str]:
        """But for those in mi()."""
        own = [
            t for t, each in self.risk.variables.items() if each.of_vaccinees and not is_marked(t)
        ]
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
    known, of_vaccinees = design_variables(model, levels), _of_vaccinees(model, table)
    marked = sorted(formula.marked_variables(model), key=lambda t: columns_of(t)[0] in of_vaccinees)
    for text in marked:
        (column,) = columns_of(text)
        table = table.assign(**{column: completed(table, column, column in of_vaccinees)})
    texts = [text for term in risk + rate + followed for text in term.variables]
    texts = [text for text in dict.fromkeys(texts) if text not in known]
    learnt = variables_of([_as_learnt(text, table) for text in texts], table, stated, of_vaccinees)
    variables = known | dict(zip(texts, learnt.values(), strict=True))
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
        of_risk = dataclasses.replace(
            of_risk, origin=(mean * ~of_risk.of_vaccine * ~of_risk.marked).tolist()
        )
    entry = ~table.assign(stratum=stratum).duplicated(["subject", "stratum"]).to_numpy()
    centres = pd.DataFrame(of_risk.matrix(table[entry])).groupby(stratum[entry]).mean()
    markers = _markers(marked, of_risk, table, levels, stratum)
    own = {marker.variable.text: marker.variable for marker in markers}
    if any(term.by_arm for term in formula.group_terms(model)) and not levels.arms:
        raise InputError("This cohort has no arms, so no term can have vaccine in it.")
    return Regression(
        levels,
        dataclasses.replace(of_risk, variables={**of_risk.variables, **own}),
        of_rate,
        centres.to_numpy().tolist(),
        [sites_of(term, table, stated) for term in formula.group_terms(model)],
        markers,
        _dose_scale(table[model.dose]) if model.dose else [],
    )


def _as_learnt(text: str, table: pd.DataFrame) -> str:
    """A marker is learnt as the variable inside mi(). With two values, it is no normal number."""
    if not is_marked(text):
        return text
    (column,), inner = columns_of(text), unmarked(text)
    has_limits = side_of(column) in table and table[side_of(column)].any()
    is_binary = table[column].nunique() == 2 and not (has_limits or has_levels(inner, table))
    return f"factor({inner})" if is_binary else inner


def _markers(
    texts: list[str], risk: Columns, table: pd.DataFrame, levels: Levels, stratum: np.ndarray
) -> list[Marker]:
    """`risk` is still of the completed table."""
    if not texts:
        return []
    names = [",".join(each) for each in levels.strata[1:]]
    for each in risk.coefficients:
        term = VACCINE if each.kind == "ve" else each.kind.partition(formula.RISK)[2]
        names.append("=".join([term, *each.index]))
    columns = given_columns(levels, stratum, risk.matrix(table))
    usable = np.r_[np.ones(len(levels.strata) - 1, dtype=bool), ~risk.marked]
    is_own = np.r_[np.zeros(len(levels.strata) - 1, dtype=bool), risk.of_vaccine]
    candidates: dict[int | tuple[str, int], tuple[str, np.ndarray]] = {
        int(k): (names[k], columns[:, k]) for k in np.argsort(is_own, kind="stable") if usable[k]
    }
    found = []
    for text in texts:
        learnt = risk.variables[text]
        found.append(marker_of(dataclasses.replace(learnt, text=text), table, candidates))
        for k, column in list(enumerate(learnt.values(table).T))[bool(learnt.levels) :]:
            candidates[text, k] = "=".join([found[-1].name, *learnt.levels[k : k + 1]]), column
    return found


def given_columns(levels: Levels, stratum: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """Those on which a marker's distribution may depend."""
    return np.hstack([np.eye(len(levels.strata))[stratum, 1:], risk])


def _dose_scale(doses: pd.Series) -> list[float]:
    if not (doses > 0).any():
        raise InputError(f"Every dose in column {doses.name} is 0, so none has a risk to estimate.")
    logs = np.log(doses[doses > 0].to_numpy(float))
    return [float(logs.mean()), float(np.ptp(logs))]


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
    """The columns that are constant or empty among the controls, and not so among vaccinees.

    So is a marker whose every term has the vaccine in it: the controls' values are not used.
    """
    columns = set(formula.columns_used(model)) - {VACCINE, model.by, *model.traits.effects.values()}
    if VACCINE not in table or not (is_control := table[VACCINE] == 0).any():
        return set()
    controls, vaccinees = table[is_control], table[~is_control]
    shared = {
        text
        for t in formula.risk_terms(model)
        if VACCINE not in t.variables
        for text in t.variables
    }
    return {columns_of(text)[0] for text in set(formula.marked_variables(model)) - shared} | {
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
    risk = columns(saved["risk"])
    markers = [
        Marker(
            **own
            | {
                "variable": risk.variables[own["variable"]["text"]],
                "earlier": list(map(tuple, own["earlier"])),
            }
        )
        for own in saved.get("markers", [])
    ]
    sites, doses = [Sites(**own) for own in saved.get("sites", [])], saved.get("doses", [])
    return Regression(levels, risk, columns(saved["rate"]), saved["centres"], sites, markers, doses)
