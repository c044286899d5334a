"""Checking the arguments of the public functions against their annotations."""

import functools
import inspect
import numbers
import os
import reprlib
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from vestan.errors import InputError

_P = ParamSpec("_P")
_R = TypeVar("_R")
_C = TypeVar("_C", bound=type)

# What else serves as each of these types, and what users call it.
_PLAIN: dict[Any, tuple[Any, str]] = {
    bool: (bool | np.bool_, "True or False"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
    Path: (os.PathLike, "a path"),
    type(None): (type(None), "None"),
}


def checked(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make an unknown argument, or one of the wrong type, an InputError."""
    signature = inspect.signature(function)
    names = [p.name for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    takes_any = len(names) < len(signature.parameters)
    hints = functools.cache(lambda: typing.get_type_hints(function))

    @functools.wraps(function)
    def checking(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if unknown := [name for name in kwargs if name not in names and not takes_any]:
            raise InputError(f"Unknown option {unknown[0]!r}. The options are: {', '.join(names)}.")
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            if name in names:
                require(name, value, hints().get(name, Any))
        return function(*args, **kwargs)

    return checking


def checked_methods(cls: _C) -> _C:
    """Apply `checked` to each public method of a class that takes arguments."""
    for name, method in list(vars(cls).items()):
        is_public = inspect.isfunction(method) and not name.startswith("_")
        if is_public and len(inspect.signature(method).parameters) > 1:
            setattr(cls, name, checked(method))
    return cls


def require(name: str, value: Any, hint: Any) -> None:
    if not _fits(value, hint):
        raise InputError(f"{name} is {_shown(value)}; it must be {_described(hint)}.")


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return True
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Mapping:  # a Series serves as one
        is_table = hasattr(value, "items") and getattr(value, "ndim", 1) == 1
        return is_table and all(_fits(each, parts[1]) for _, each in value.items())
    if origin is Sequence:
        if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
            return False
        if hasattr(value, "columns"):  # a DataFrame would pass for the list of its names
            return False
        if isinstance(value, Collection):
            return all(_fits(each, parts[0]) for each in value)
        return isinstance(value, Iterable)  # looking into a generator would use it up
    if isinstance(value, bool) and hint is not bool:
        return False
    return isinstance(value, _PLAIN[hint][0] if hint in _PLAIN else origin or hint)


def _described(hint: Any) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        skipped = (type(None), str) if Path in parts else (type(None),)
        return " or ".join(_described(part) for part in parts if part not in skipped)
    if origin is Mapping:
        values = "" if parts[1] is Any else f" with each value {_described(parts[1])}"
        return f"a dictionary{values}"
    if origin is Sequence:
        return f"a list with each item {_described(parts[0])}"
    return _PLAIN[hint][1] if hint in _PLAIN else _with_article(origin or hint)


def _shown(value: Any) -> str:
    """A table is not printed, as it may hold subjects' data."""
    plain = isinstance(value, str | bytes | numbers.Number | list | tuple | dict | None)
    return reprlib.repr(value) if plain else _with_article(type(value))


def _with_article(cls: type) -> str:
    return f"{'an' if cls.__name__[0] in 'AEIOUaeiou' else 'a'} {cls.__name__}"
