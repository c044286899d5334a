"""What a model needs of a trial's columns."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from vestan.model.regression.expressions import columns_of, is_marked
from vestan.model.regression.formula import (
    columns_used,
    group_terms,
    marked_variables,
    rate_terms,
    risk_terms,
)
from vestan.model.spec.options import Options, prevalences
from vestan.trial.categories import NAMES, Scheme
from vestan.trial.columns import Needs
from vestan.trial.limits import MAX_MARKERS


def scheme_of(model: Options) -> Scheme:
    changes: dict[str, Any] = {f"{name}_cuts": cuts for name, cuts in model.category_cuts.items()}
    for name, values in model.category_values.items():
        usual = zip(NAMES[name], getattr(Scheme(), f"{name}_values"), strict=True)
        changes[f"{name}_values"] = tuple(values.get(category, value) for category, value in usual)
    return Scheme(**changes)


def needs_of(model: Options) -> Needs:
    used = columns_used(model)
    by_arm = "vaccine" in (model.behaviour_by, *used) or model.bias_by_arm
    wanted = {
        "vaccine": model.outcome or by_arm or isinstance(model.report_factor, Mapping),
        "contacts": True,
        "subset": model.subset,
        "infected": model.outcome,
        **dict.fromkeys(model.traits.grouping, True),
        "subtype": model.outcome and model.strains,
    }
    markers = [columns_of(text)[0] for text in marked_variables(model)]
    covariates = {name: used[name] for name in used if not wanted.get(name) and name not in markers}
    known = prevalences(model) if model.outcome and model.prevalence is not None else []
    others = {"true": model.validation, "second": model.second_report}
    return Needs(
        columns=tuple(column for column, needed in wanted.items() if needed),
        categories=model.categories,
        scheme=scheme_of(model),
        missing_reports=model.missing_reports,
        exact=model.reports == "exact",
        infectious="subset" if model.traits.only_subset_infects else "contacts",
        background=model.background,
        subtypes=model.strains or Needs.subtypes,
        challenges=model.traits.challenges,
        types=tuple(model.types),
        recall=model.recall,
        untested_visits=model.untested_visits,
        timing=model.timing,
        from_day=model.from_day,
        other_counts=tuple(count for count, is_given in others.items() if is_given),
        labels=tuple(dict.fromkeys(filter(None, [model.by, *filter(covariates.get, covariates)]))),
        subject_labels=tuple(filter(None, [model.behaviour_by])),
        covariates=tuple(column for column in covariates if not covariates[column]),
        sites=tuple(term.column for term in group_terms(model)),
        markers=tuple(name for name in markers if not used[name]),
        marker_labels=tuple(name for name in markers if used[name]),
        dose=model.dose,
        prevalences=tuple(each.column for each in known if each.column),
        how_to_mark=_how_to_mark(model),
    )


def _how_to_mark(model: Options) -> dict[str, str]:
    """Each column that only the risk's terms have, with the change that puts it in mi()."""
    if len(marked_variables(model)) >= MAX_MARKERS:
        return {}
    risk = risk_terms(model)
    barred = {model.by, model.behaviour_by, model.dose, *(g.column for g in group_terms(model))}
    barred |= {column for term in rate_terms(model) for column in term.columns}
    barred |= {c for term in risk if any(map(is_marked, term.variables)) for c in term.columns}
    found = {}
    for column in set(columns_used(model)) - barred:
        text, *others = {t for term in risk for t in term.variables if column in columns_of(t)}
        if others or len(columns_of(text)) > 1:
            continue
        if {column, f"factor({column})"} & set(model.covariates):
            formula = " + ".join(filter(None, [model.formula, f"mi({text})"]))
            found[column] = f"use --formula {shlex.quote(formula)} in place of its --covariate"
        elif not re.search(r"\b(bs|ns|cr|poly)\(", text):  # a marker's effect is a straight line
            found[column] = f"write mi({text}) for {text} in --formula"
    return found
