"""A model's terms: those of its formulas, and those that its other options are shorthand for."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from vestan.errors import InputError
from vestan.model.regression import expressions
from vestan.model.regression.expressions import (
    FOLLOW_UP,
    MARK,
    TIME,
    columns_of,
    is_marked,
    only_column,
    quoted,
    unmarked,
)
from vestan.model.spec.options import Options, flag
from vestan.trial.limits import MAX_MARKERS

VACCINE = "vaccine"
PERIOD = "waning period"  # the column of the steps of --waning
RISK, RATE = "or_", "rate_ratio_"  # what the names of coefficients start with
_LONGEST, _MOST_TERMS = 2000, 100
# A name in backticks or a text, which may hold anything, or else a group term and its sign.
_GROUP = re.compile(
    r"""`[^`]+`|"[^"]*"|'[^']*'|(?:^|\+|(?<=~))\s*\(([^()|]*)\|((?:`[^`]+`|[^()])*)\)\s*(?=$|\+)"""
)
_MODELLED = ("infected", "subtype", "contacts", "subset", "subject")


@dataclass(frozen=True)
class Term:
    """A product of variables. Its coefficients are named `kind[level,level]`."""

    variables: tuple[str, ...]
    kind: str

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(column for each in self.variables for column in columns_of(each))

    @property
    def parts(self) -> frozenset[str]:
        """Equal for terms that are the same but for their order, or for factor()."""
        return frozenset(only_column(each) or each for each in self.variables)


@dataclass(frozen=True)
class GroupTerm:
    """(1 | column), or (1 + vaccine | column) if it is `by_arm`."""

    column: str
    by_arm: bool

    @property
    def name(self) -> str:
        return name_of(quoted(self.column))

    @property
    def effects(self) -> list[str]:
        """What follows sd_ and r_ in the names of its parameters."""
        return [self.name, f"{VACCINE}:{self.name}"] if self.by_arm else [self.name]


def group_terms(model: Options) -> list[GroupTerm]:
    found = (_group_term(each) for each in _GROUP.finditer(model.formula or "") if each[2])
    return list(dict.fromkeys(found))


def marked_variables(model: Options) -> list[str]:
    used = (text for term in risk_terms(model) for text in term.variables)
    return list(dict.fromkeys(filter(is_marked, used)))


def risk_terms(model: Options) -> list[Term]:
    """The vaccine's own effect comes first. With --by, each stratum has its own p0 besides."""
    if not model.outcome:
        return []
    terms = [Term((quoted(column),), kind) for kind, column in model.traits.effects.items()]
    if model.protection != "all-or-none":
        strata = (quoted(model.by),) if model.by else ()
        steps = (quoted(PERIOD),) if isinstance(model.waning, tuple) else ()
        terms.insert(0, Term((*strata, VACCINE, *steps), "ve"))
    if model.waning == "trend":
        terms.append(Term((VACCINE, FOLLOW_UP), "or_waning"))
    stated = [*_shorthand(model.covariates), *parse(model.formula, "formula")]
    return _distinct(terms + [_named(each, RISK) for each in stated if each != (VACCINE,)])


def rate_terms(model: Options) -> list[Term]:
    """Those that the user stated."""
    stated = [*_shorthand(model.rate_covariates), *parse(model.rate_formula, "rate_formula")]
    return _distinct([_named(each, RATE) for each in stated])


def followed_terms(model: Options) -> list[Term]:
    """What the rate follows by default, as far as it is constant within a subject.

    A noisy report is shrunk towards its subject's expected rate. If that ignored a column on which
    the risk depends, the column's effect on the risk would be biased.
    """
    if model.as_published or model.rate_formula or model.reports == "exact" or not model.outcome:
        return []
    strata = [(f"factor({quoted(model.by)})",)] if model.by else []
    others = [term.variables for term in risk_terms(model) if term.kind != "ve"]
    others = [variables for variables in others if not any(map(is_marked, variables))]
    terms = [_named(each, RATE) for each in [(VACCINE,), *strata, *others]]
    stated = {term.parts for term in rate_terms(model)}
    return [t for t in _distinct(terms) if t.parts not in stated and TIME not in t.columns]


def wanes(model: Options) -> bool:
    """Whether the vaccine's effect changes with time."""
    own = [term.columns for term in risk_terms(model) if VACCINE in term.columns]
    return any(columns & {TIME, PERIOD} for columns in own)


def changes_with_time(model: Options) -> bool:
    return any(term.columns & {TIME, PERIOD} for term in (*risk_terms(model), *rate_terms(model)))


def columns_used(model: Options) -> dict[str, bool]:
    """The user's columns in any term, each with whether it is read as labels."""
    found: dict[str, bool] = {}
    for term in (*risk_terms(model), *rate_terms(model)):
        for text in term.variables:
            as_labels = expressions.is_factor(text) and bool(only_column(text))
            for column in columns_of(text):
                found[column] = found.get(column, True) and (as_labels or column == model.by)
    return {name: found[name] for name in found if name not in (TIME, PERIOD)}


def check_terms(model: Options) -> None:
    """Refuse what is wrong whatever the data."""
    risk, rate = risk_terms(model), rate_terms(model)
    for term in (*risk, *rate):
        for column in term.columns & set(_MODELLED):
            raise InputError(f"{column} is already in the model, so it is no stratum or covariate.")
        for text in term.variables:
            if VACCINE in columns_of(text) and text != VACCINE:
                raise InputError(
                    f"{text} hides the arm in a call. Write terms such as vaccine:age."
                )
    if VACCINE in (model.by, *model.covariates):
        raise InputError("vaccine is already in the model, so it is no stratum or covariate.")
    for term in risk:
        if term.kind != "ve" and term.parts in ({model.by}, {model.by, VACCINE}):
            raise InputError(
                f"{model.by} cannot be both a stratum and a covariate: p0 would be twice set."
            )
        if VACCINE in term.columns and model.protection == "all-or-none":
            raise InputError(
                f"{':'.join(term.variables)} changes a leaky efficacy, which --protection "
                "all-or-none lacks. Use --protection both, or --by."
            )
    _check_groups(model, risk)
    _check_markers(model, risk, rate)
    for term in rate:
        if term.parts <= {model.behaviour_by, *model.traits.grouping}:
            raise InputError(
                f"The rate already differs by {min(term.parts)}, so leave it out of "
                "--rate-covariate and --rate-formula."
            )


def _check_groups(model: Options, risk: list[Term]) -> None:
    groups = group_terms(model)
    for term in groups:
        name = term.column
        if name == "subject":
            raise InputError("For an effect of each subject's own, use --frailty gamma.")
        if name in (VACCINE, *_MODELLED):
            raise InputError(f"{name} is already in the model, so it can have no group term.")
        if [each.name for each in groups].count(term.name) > 1:
            raise InputError(f"{name} has two group terms. Keep (1 + vaccine | {name}) alone.")
        if name == model.by or any(each.parts == {name} for each in risk):
            raise InputError(
                f"{name} has a group term, so it cannot also be a stratum or a covariate."
            )
        if term.by_arm and model.protection == "all-or-none":
            raise InputError(
                f"(1 + vaccine | {name}) changes a leaky efficacy, which --protection all-or-none "
                f"lacks. Use --protection both, or (1 | {name})."
            )


def _check_markers(model: Options, risk: list[Term], rate: list[Term]) -> None:
    marked = marked_variables(model)
    if len(marked) > MAX_MARKERS:
        raise InputError(f"A formula may have at most {MAX_MARKERS} columns in mi().")
    if any(is_marked(text) for term in rate for text in term.variables):
        raise InputError("mi() is for the risk alone. Leave it out of --rate-formula.")
    for term in risk:
        if sum(map(is_marked, term.variables)) > 1:
            raise InputError(f"{':'.join(term.variables)} multiplies two columns in mi().")
    texts = {text for term in (*risk, *rate) for text in term.variables}
    others = (model.by, model.behaviour_by, model.dose, *(g.column for g in group_terms(model)))
    for text in marked:
        column, *more = columns_of(text)
        if more or column == TIME:
            raise InputError(f"{text} must be of one column that is constant within a subject.")
        if column in others or any(column in columns_of(each) for each in texts - {text}):
            raise InputError(f"{column} is in {text}, so write it that way wherever it is used.")


def _group_term(found: re.Match[str]) -> GroupTerm:
    written, effects = found[0].strip("+ "), "".join(found[1].split())
    column = found[2].strip()
    if not re.fullmatch(r"`[^`]+`|[^\W\d][\w.]*", column):
        raise InputError(
            f"{written} must have one column after a single bar. For sites within countries, give "
            "each site a name of its own, and write (1 | country) + (1 | site)."
        )
    if effects not in ("1", VACCINE, f"1+{VACCINE}", f"{VACCINE}+1"):
        raise InputError(
            f"{written} is not served. Write (1 | {column}) or (1 + vaccine | {column})."
        )
    return GroupTerm(column.strip("`"), effects != "1")


@functools.lru_cache(maxsize=100)
def parse(formula: str | None, option: str) -> tuple[tuple[str, ...], ...]:
    """The variables of each term of a right-hand side, as R writes one, but for group terms."""
    if formula is None:
        return ()
    try:
        rest = _GROUP.sub(lambda found: "+ 1 " if found[2] else found[0], formula)
        if rest != formula and option != "formula":
            raise InputError("Group terms are for the risk alone. Use factor(COLUMN).")
        return _parse(rest)
    except InputError as error:
        raise InputError(f"{flag(option)} is {formula[:200]!r}. {error}") from None


def _parse(formula: str) -> tuple[tuple[str, ...], ...]:
    import formulaic

    hidden: dict[str, str] = {}

    def hide(found: re.Match[str]) -> str:
        """formulaic drops backticks, and its powers inside a call are Python's."""
        if found[0].startswith("`"):
            hidden[f"_{len(hidden)}_"] = quoted(found[0][1:-1])
            return f"_{len(hidden) - 1}_"
        return "**" if found[0] == "^" else found[0]

    text = re.sub(
        r"""`[^`]+`|"[^"]*"|'[^']*'|\^""", hide, re.sub(r"^\s*(infected\s*)?~", "", formula)
    )
    for pattern, reason in (
        (r"^\s*$", "It is empty. For no covariates, write 1."),
        (r"~", "Give only the right-hand side, as in 'vaccine * sex + age'."),
        (r"\|", "A group term is added in brackets, as in 'age + (1 + vaccine | site)'."),
        (r"\)\s*\*\*\s*(\d\d|[5-9])", "Terms can be crossed to a power of 4 at most."),
    ):
        if re.search(pattern, re.sub(r""""[^"]*"|'[^']*'""", "''", text)):
            raise InputError(reason)
    if len(text) > _LONGEST or text.count("*") > _MOST_TERMS:
        raise InputError("It is too long.")
    try:
        parsed = [[factor.expr for factor in term.factors] for term in formulaic.Formula(text)]
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"It cannot be read: {str(error).splitlines()[0]}") from None
    if ["1"] not in parsed:
        raise InputError("The intercept is p0, or the mean rate, and cannot be removed.")
    if len(parsed) > _MOST_TERMS:
        raise InputError(f"It has over {_MOST_TERMS} terms.")

    def restored(variable: str) -> str:
        variable = re.sub(r"\b_\d+_\b", lambda found: hidden.get(found[0], found[0]), variable)
        if re.fullmatch(r"[^\W\d][\w.]*", variable) and variable != FOLLOW_UP:
            return quoted(variable)
        if not columns_of(variable):
            raise InputError(f"{variable} names no column.")
        is_arm = only_column(variable) == VACCINE and not is_marked(variable)
        return VACCINE if is_arm else variable

    return tuple(tuple(map(restored, term)) for term in parsed if term != ["1"])


def _shorthand(columns: Sequence[str]) -> list[tuple[str, ...]]:
    """A column's name is taken as it is, but for factor(COLUMN) and mi(COLUMN)."""
    found: list[tuple[str, ...]] = []
    for name in columns:
        call = re.fullmatch(rf"(factor|{MARK})\((.+)\)", name)
        column = quoted(call[2].strip() if call else name)
        found.append((f"{call[1]}({column})" if call and column != VACCINE else column,))
    return found


def name_of(variable: str) -> str:
    if is_marked(variable):
        return f"{MARK}({name_of(unmarked(variable))})"
    column = only_column(variable)
    if column is None:
        return variable.replace(" ** ", "^").replace("`", "").translate({91: "(", 93: ")"})
    return FOLLOW_UP if column == TIME else re.sub(r"\W", "_", column)


def _named(variables: tuple[str, ...], prefix: str) -> Term:
    return Term(variables, prefix + ":".join(map(name_of, variables)))


def _distinct(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(term.parts, term)
    return list(found.values())
