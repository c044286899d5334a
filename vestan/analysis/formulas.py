"""A model's formula with other terms, for the analyses that fit several."""

from collections.abc import Iterable

from vestan.model.regression.expressions import quoted
from vestan.model.regression.formula import VACCINE, GroupTerm, group_terms, parse
from vestan.model.spec.model import Model


def with_terms(model: Model, terms: Iterable[str]) -> str:
    return " + ".join(filter(None, [model.formula, *terms]))


def with_group_term(model: Model, column: str, term: GroupTerm | None) -> str:
    """With this in the place of the column's group term."""
    groups = [term if each.column == column else each for each in group_terms(model)]
    return _written(parse(model.formula, "formula"), filter(None, groups))


def without_variable(model: Model, variable: str) -> str:
    terms = [term for term in parse(model.formula, "formula") if variable not in term]
    return _written(terms, group_terms(model))


def _written(terms: Iterable[tuple[str, ...]], groups: Iterable[GroupTerm]) -> str:
    written = [":".join(term) for term in terms]
    for each in groups:
        written.append(f"({f'1 + {VACCINE}' if each.by_arm else 1} | {quoted(each.column)})")
    return " + ".join(written) or VACCINE
