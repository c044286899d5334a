"""The columns that some terms make, the names of their coefficients, and the shape of their prior.

Columns are as users read them: a number less its origin, and a factor against its first level.
The sampler and the default priors work on other columns, which no unit, origin or reference level
can change. Each is scaled, and made orthogonal to the terms that its own term contains. `basis`
takes their coefficients to those that are reported.
"""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.expressions import is_marked, only_column
from vestan.model.regression.formula import RATE, VACCINE, Term, name_of
from vestan.model.regression.levels import Index
from vestan.model.regression.variables import Variable, residuals, weights

_MOST_COLUMNS = 200
_COLLINEAR = 1e-8  # of a column's length, left over by the others

# An ordinary coefficient beyond these has a ratio that rounds to 1 or overflows, so it is reported
# as a logarithm. Only a column in an extreme unit has one.
_RATIOS = (1e-9, 100)


@dataclass(frozen=True)
class Coefficient:
    kind: str
    index: Index
    of_vaccine: bool  # on the risk: its column is 0 for the controls, and each strain has its own


@dataclass(frozen=True)
class CodedTerm:
    kind: str
    variables: list[str]
    whole: list[bool]  # whether each factor has a column for its first level too
    of_vaccine: bool

    @property
    def name(self) -> str:
        return VACCINE if self.kind == "ve" else ":".join(map(name_of, self.variables))


@dataclass(frozen=True)
class Columns:
    """The terms of the vaccine come first."""

    variables: Mapping[str, Variable]
    terms: list[CodedTerm]
    coefficients: list[Coefficient]
    basis: list[list[float]]
    origin: list[float]  # any that the columns have beyond their variables'

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        blocks = _blocks(self.terms, self.variables, table)
        return np.hstack([np.empty((len(table), 0)), *blocks]) - self.origin

    @functools.cached_property
    def of_vaccine(self) -> np.ndarray:
        return np.array([each.of_vaccine for each in self.coefficients], dtype=bool)

    @functools.cached_property
    def slots(self) -> dict[tuple[str, int], np.ndarray]:
        """The columns that each variable in mi() multiplies, or each of its levels."""
        found, start = dict[tuple[str, int], np.ndarray](), 0
        for term in self.terms:
            coded_levels = [
                range(0 if whole else 1, len(own.levels)) if own.levels else range(len(own.origin))
                for own, whole in zip(
                    map(self.variables.get, term.variables), term.whole, strict=True
                )
                if own is not None
            ]
            for levels in itertools.product(*coded_levels):
                for text, level in zip(term.variables, levels, strict=True):
                    if is_marked(text):
                        unused = np.zeros(len(self.coefficients), dtype=bool)
                        found.setdefault((text, level), unused)[start] = True
                start += 1
        return found

    @functools.cached_property
    def marked(self) -> np.ndarray:
        return np.any([np.zeros(len(self.coefficients), dtype=bool), *self.slots.values()], axis=0)


def coded(
    terms: Sequence[Term], variables: Mapping[str, Variable], own: set[frozenset[str]]
) -> list[CodedTerm]:
    """As in R, a factor loses its first level where the rest of its term is in the model.

    `own` are the parts of the terms that the model has besides, such as its intercept.
    """
    present, found = own | {term.parts for term in terms}, []
    for term in terms:
        whole = [
            text != VACCINE
            and (term.kind == "ve" or term.parts - {only_column(text) or text} not in present)
            for text in term.variables
        ]
        of_vaccine = any(text == VACCINE or variables[text].of_vaccinees for text in term.variables)
        found.append(CodedTerm(term.kind, list(term.variables), whole, of_vaccine))
    return sorted(found, key=lambda term: not term.of_vaccine)


def coefficients_of(term: CodedTerm, variables: Mapping[str, Variable]) -> list[Coefficient]:
    parts: list[list[Index]] = []
    of_vaccine = term.of_vaccine and not term.kind.startswith(RATE)
    for text, whole in zip(term.variables, term.whole, strict=True):
        levels, size = variables[text].levels, len(variables[text].origin)
        if of_vaccine and text == VACCINE and levels[1:] == [VACCINE]:
            parts.append([()])  # one vaccine needs no name
        elif levels:
            parts.append([(level,) for level in levels[0 if whole else 1 :]])
        else:
            parts.append([(str(k + 1),) for k in range(size)] if size > 1 else [()])
    indices = [sum(each, ()) for each in itertools.product(*parts)]
    return [Coefficient(term.kind, index, of_vaccine) for index in indices]


def columns_of_terms(
    terms: list[CodedTerm],
    variables: Mapping[str, Variable],
    table: pd.DataFrame,
    intercepts: np.ndarray,
) -> Columns:
    """`intercepts` has a column for each stratum or group."""
    coefficients = [each for term in terms for each in coefficients_of(term, variables)]
    blocks, weight = _blocks(terms, variables, table), weights(table)
    ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
    basis = np.zeros((len(coefficients), len(coefficients)))
    for k, term in enumerate(terms):
        own = slice(ends[k], ends[k + 1])
        basis[own, own] = _scale(term, variables)
        if inner := [j for j in range(len(terms)) if _contains(terms, k, j, variables)]:
            given = np.hstack([intercepts, *(blocks[j] for j in inner)])
            slopes = residuals(blocks[k] @ basis[own, own], given, weight)[1]
            rows = np.concatenate([np.arange(ends[j], ends[j + 1]) for j in inner])
            basis[rows, own] = -slopes[intercepts.shape[1] :]
    sizes = np.linalg.norm(basis, axis=1)
    for k, term in enumerate(terms):
        own = slice(ends[k], ends[k + 1])
        if term.kind != "ve" and not all(_RATIOS[0] < size < _RATIOS[1] for size in sizes[own]):
            coefficients[own] = [
                dataclasses.replace(c, kind=f"log_{c.kind}") for c in coefficients[own]
            ]
    used = {text: variables[text] for term in terms for text in term.variables}
    return Columns(used, terms, coefficients, basis.tolist(), [0.0] * len(coefficients))


def identified(
    terms: list[CodedTerm],
    variables: Mapping[str, Variable],
    table: pd.DataFrame,
    intercepts: np.ndarray,
    *,
    exempt: set[str],
    optional: set[str],
) -> list[CodedTerm]:
    """Refuse a column that the data cannot tell from those before it.

    The kinds that are `exempt` stay all the same. The `optional` go if they add nothing at all.
    """
    if (size := sum(len(coefficients_of(term, variables)) for term in terms)) > _MOST_COLUMNS:
        raise InputError(f"The terms make {size:,} columns, and the limit is {_MOST_COLUMNS}.")
    rows = np.hstack([intercepts, *_blocks(terms, variables, table)])
    lengths = np.linalg.norm(rows, axis=0).clip(min=1e-300)
    triangle = np.asarray(np.linalg.qr(rows / lengths, "r"))
    owners = [term for term in terms for _ in coefficients_of(term, variables)]
    names = [_named(term, each) for term in terms for each in coefficients_of(term, variables)]
    start, added = intercepts.shape[1], set[str]()
    kept = list(range(start))

    def precedence(k: int) -> tuple[bool, bool, int]:
        return owners[k].kind not in exempt, owners[k].kind in optional, len(owners[k].variables)

    for k in sorted(range(len(owners)), key=precedence):
        column, term = triangle[:, [start + k]], owners[k]
        rest, slopes = residuals(column, triangle[:, kept], np.ones(len(column)))
        if np.linalg.norm(rest) > _COLLINEAR:
            kept.append(start + k)
            added.add(term.kind)
        elif term.kind not in exempt | optional:
            causes = [
                names[j - start]
                for j, s in zip(kept, slopes, strict=True)
                if j >= start and abs(s) > 1e-6
            ]
            raise InputError(_why(names[k], causes, term, np.ptp(rows[:, start + k]) == 0))
    return [term for term in terms if term.kind in added or term.kind not in optional]


def _why(name: str, causes: list[str], term: CodedTerm, is_constant: bool) -> str:
    advice = "Leave it out."
    if len(term.variables) > 1:
        advice = (
            "An interaction needs subjects at each combination of its levels, and its main "
            "effects in the formula. Merge levels with --recode, or leave it out."
        )
    if is_constant:
        return f"{name} is constant, so it can have no effect of its own. {advice}"
    others = ", ".join(causes[:6]) + (f" and {len(causes) - 6} more" if len(causes) > 6 else "")
    return (
        f"{name} is collinear with {others or 'the strata or groups'}, so the data cannot tell "
        f"their effects apart. {advice}"
    )


def _named(term: CodedTerm, coefficient: Coefficient) -> str:
    return f"{term.name}[{','.join(coefficient.index)}]" if coefficient.index else term.name


def _blocks(
    terms: Sequence[CodedTerm], variables: Mapping[str, Variable], table: pd.DataFrame
) -> list[np.ndarray]:
    used = {text for term in terms for text in term.variables}
    values, found = {text: variables[text].values(table) for text in used}, []
    for term in terms:
        block = np.ones((len(table), 1))
        for text, whole in zip(term.variables, term.whole, strict=True):
            own = values[text] if whole or variables[text].origin else values[text][:, 1:]
            block = (block[:, :, None] * own[:, None, :]).reshape(len(table), -1)
        found.append(block)
    return found


def _scale(term: CodedTerm, variables: Mapping[str, Variable]) -> np.ndarray:
    """A factor's levels are exchangeable, and a difference of two is of an ordinary size."""
    scale = np.ones((1, 1))
    for text, whole in zip(term.variables, term.whole, strict=True):
        n = len(variables[text].levels)
        if not n:
            own = np.array(variables[text].unit)
        else:
            own = np.eye(n) if whole else np.linalg.cholesky((np.eye(n - 1) + 1) / 2)
        scale = np.kron(scale, own)
    return scale


def _contains(terms: list[CodedTerm], k: int, j: int, variables: Mapping[str, Variable]) -> bool:
    """Whether term j is within term k, or is an earlier part of the same curve."""

    def columns(term: CodedTerm) -> frozenset[str]:
        own = frozenset() if term.kind == "ve" else Term(tuple(term.variables), "").columns
        return own | {VACCINE} if term.of_vaccine else own

    outer, inner = columns(terms[k]), columns(terms[j])
    return inner < outer or (inner == outer and j < k)
