"""One variable of a formula, such as `age` or `bs(log(bmi), df=4)`: its columns and its values.

A formula is text from a user or a file, so Python never runs it. The tree of an expression is
walked here, and only the calls and operators of the tables below have a meaning.
"""

import ast
import functools
import keyword
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vestan.errors import InputError

# Years since entry, at an interval's midpoint. A formula calls it follow_up, and a column of the
# user's that has that name is written in backticks.
FOLLOW_UP, TIME = "follow_up", "years since entry"
FACTOR_CALLS = ("factor", "as.factor", "C")
MARK = "mi"  # the call that marks a column which was measured in some
_MOST_DEGREES = 20

State = dict[str, dict[str, Any]]  # what each call such as bs() learnt from the data

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": lambda x: np.log(x),
    "log2": lambda x: np.log2(x),
    "log10": lambda x: np.log10(x),
    "log1p": lambda x: np.log1p(x),
    "exp": lambda x: np.exp(x),
    "sqrt": lambda x: np.sqrt(x),
    "abs": lambda x: np.abs(x),
    "pmin": lambda x, y: np.minimum(x, y),
    "pmax": lambda x, y: np.maximum(x, y),
    "c": lambda *numbers: np.array(numbers, dtype=float),
}


def _formulaic(name: str, x: np.ndarray, state: dict[str, Any], **options: Any) -> np.ndarray:
    from formulaic.transforms import TRANSFORMS

    found = TRANSFORMS[name](x, _state=state, **options)
    return np.column_stack(list(found.values())) if isinstance(found, dict) else np.asarray(found)


def _degrees(given: float | None, more: int = 0) -> int | None:
    if given is not None and given not in range(1, _MOST_DEGREES + 1):
        raise ValueError(f"df and degree must be whole numbers from 1 to {_MOST_DEGREES}")
    return None if given is None else int(given) + more


def _knots(given: Any) -> list[float] | None:
    return None if given is None else np.atleast_1d(given).tolist()


def _bs(state: dict[str, Any], x: Any, df: Any = None, knots: Any = None, degree: Any = 3) -> Any:
    sizes = {"df": _degrees(df), "knots": _knots(knots), "degree": _degrees(degree)}
    return _formulaic("bs", x, state, extrapolation="extend", **sizes)


def _ns(state: dict[str, Any], x: Any, df: Any = None, knots: Any = None) -> Any:
    """As in R, without the column that the intercept makes needless."""
    return _formulaic("cr", x, state, df=_degrees(df, 1), knots=_knots(knots))[:, 1:]


def _poly(state: dict[str, Any], x: Any, degree: Any = 1) -> Any:
    for name, by_degree in state.items():  # JSON has turned its keys into text
        state[name] = {int(k): value for k, value in by_degree.items()}
    return _formulaic("poly", x, state, degree=_degrees(degree))


_LEARNING: dict[str, Callable[..., Any]] = {
    "bs": _bs,
    "ns": _ns,
    "poly": _poly,
    "scale": lambda state, x: _formulaic("scale", x, state),
    "center": lambda state, x: _formulaic("center", x, state),
}
CALLS = (*FACTOR_CALLS, *_FUNCTIONS, *_LEARNING, MARK)


def quoted(column: str) -> str:
    """The expression that is just this column."""
    plain = re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*", column, re.ASCII) and column != FOLLOW_UP
    return column if plain and not any(map(keyword.iskeyword, column.split("."))) else f"`{column}`"


def columns_of(text: str) -> tuple[str, ...]:
    """Raises InputError unless the expression is one that `evaluate` knows."""
    return tuple(dict.fromkeys(_columns(_tree(unmarked(text)), text)))


def is_marked(text: str) -> bool:
    tree = _tree(text)
    return isinstance(tree, ast.Call) and _name(tree.func) == MARK


def unmarked(text: str) -> str:
    """What is inside mi(), or else the whole expression."""
    return text[text.index("(") + 1 : text.rindex(")")].strip() if is_marked(text) else text


def only_column(text: str) -> str | None:
    """The column that the expression is, as it is, as a factor or in mi()."""
    tree = _tree(unmarked(text))
    return _name(tree.args[0] if isinstance(tree, ast.Call) and is_factor(text) else tree)


def is_factor(text: str) -> bool:
    tree = _tree(unmarked(text))
    return isinstance(tree, ast.Call) and _name(tree.func) in FACTOR_CALLS and len(tree.args) == 1


def evaluate(text: str, table: Mapping[str, Any], state: State) -> np.ndarray:
    """A value or a row for each of the table's. An empty `state` is filled from these data."""

    def value(node: ast.expr) -> Any:
        if (column := _name(node)) is not None:
            cells = np.asarray(table[column])
            return cells if cells.dtype.kind in "OU" else cells.astype(float)
        if isinstance(node, ast.Constant):
            return node.value if isinstance(node.value, str) else float(node.value)  # type: ignore[arg-type]
        if not isinstance(node, ast.Call):
            symbol, operands = _operation(node)
            operands = [value(each) for each in operands]
            if not isinstance(symbol, ast.Eq | ast.NotEq):
                operands = list(map(_numbers, operands))
            return _OPERATORS[type(symbol)](*operands)
        call, arguments = str(_name(node.func)), [value(each) for each in node.args]
        named = {str(each.arg): _numbers(value(each.value)) for each in node.keywords}
        if call in FACTOR_CALLS:
            return _FUNCTIONS["I"](*arguments, **named)
        if call in _FUNCTIONS:
            return _FUNCTIONS[call](*map(_numbers, arguments), **named)
        own = state.setdefault(ast.unparse(node), {})
        return _LEARNING[call](own, *map(_numbers, arguments), **named)

    try:
        with np.errstate(all="ignore"):
            return np.asarray(value(_tree(unmarked(text))))
    except TypeError:
        raise InputError(f"{text} has a call with the wrong arguments.") from None
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(f"{text} cannot be computed: {str(error).rstrip('.')}.") from None


def _numbers(values: Any) -> np.ndarray:
    found = np.asarray(values)
    if found.dtype.kind in "OU":
        raise ValueError(f"it needs numbers, and finds text such as {str(found.flat[0])!r}")
    return found.astype(float)


@functools.lru_cache(maxsize=1000)
def _tree(text: str) -> ast.expr:
    """A name in backticks becomes one that keeps them."""
    names = re.findall(r"`[^`]*`", text)
    numbers = iter(range(len(names)))
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", lambda _: f"_{next(numbers)}_", text), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f"{text} is not a column, or a call on one such as log(age).") from None
    hidden = {f"_{k}_": name for k, name in enumerate(names)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = hidden.get(node.id, node.id)
    return tree.body


def _name(node: ast.expr) -> str | None:
    """R's names may have dots."""
    if isinstance(node, ast.Attribute):
        return (start := _name(node.value)) and f"{start}.{node.attr}"
    if isinstance(node, ast.Name):
        return TIME if node.id == FOLLOW_UP else node.id.strip("`")
    return None


def _operation(node: ast.expr) -> tuple[ast.AST, list[Any]]:
    if isinstance(node, ast.BinOp):
        return node.op, [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return node.op, [node.operand]
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        return node.ops[0], [node.left, *node.comparators]
    return node, []


def _columns(node: ast.expr, text: str) -> list[str]:
    if (column := _name(node)) is not None:
        return [column]
    if isinstance(node, ast.Constant) and type(node.value) in (int, float, str):
        return []
    if isinstance(node, ast.Call):
        if _name(node.func) == MARK:
            raise InputError(
                f"{text} has mi() inside another call. It must come outermost, as in "
                "mi(log10(titre)) or mi(factor(genotype)), and its effect is then a straight line."
            )
        if _name(node.func) not in CALLS:
            raise InputError(
                f"{ast.unparse(node.func)}() is not a call that a formula may make. Those are: "
                f"{', '.join(CALLS)}."
            )
        parts = [*node.args, *(each.value for each in node.keywords)]
    else:
        symbol, parts = _operation(node)
        if type(symbol) not in _OPERATORS:
            raise InputError(
                f"{text} has {ast.unparse(node)}, which is not a column, a number, a call, or "
                "arithmetic with + - * / ^ or a comparison."
            )
    return [column for part in parts for column in _columns(part, text)]
