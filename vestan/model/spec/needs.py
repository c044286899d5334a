"""What a model needs of a trial's columns."""

from collections.abc import Mapping
from typing import Any

from vestan.model.regression.expressions import columns_of
from vestan.model.regression.formula import columns_used, group_terms, marked_variables
from vestan.model.spec.options import Options, prevalences
from vestan.trial.categories import NAMES, Scheme
from vestan.trial.columns import Needs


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
    )
