"""The typed keywords and docstrings of `Model`'s constructors, from the table of options."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from vestan.model.spec.options import OPTIONS, Options
from vestan.model.spec.presets import PRESETS

_F = TypeVar("_F", bound=Callable[..., Any])


def with_options(method: _F) -> _F:
    """For `help()`: spell out `**options`, with the defaults of the preset of the method's name."""
    preset = PRESETS.get(method.__name__)
    fields = [field for field in dataclasses.fields(Options) if field.name in OPTIONS]
    signature = inspect.signature(method)
    keywords = [
        inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=_default(field, preset.options) if preset else ...,
            annotation=field.type,
        )
        for field in fields
    ]
    first = next(iter(signature.parameters.values()))
    method.__dict__["__signature__"] = signature.replace(parameters=[first, *keywords])
    method.__doc__ = "\n".join(
        [
            f"{method.__doc__}\n\nParameters\n----------",
            *map(_entry, fields),
            "\nReturns\n-------\nModel",
        ]
    )
    return method


def _default(field: dataclasses.Field[Any], of_preset: Mapping[str, Any]) -> Any:
    return of_preset.get(field.name, {} if field.default is dataclasses.MISSING else field.default)


def _entry(field: dataclasses.Field[Any]) -> str:
    option = field.metadata["option"]
    kind = re.sub(r"\w+\.", "", inspect.formatannotation(field.type)).replace(" | ", " or ")
    if isinstance(option.metavar, tuple):
        kind = "{" + ", ".join(map(repr, option.metavar)) + "}"
    text = f"If False: {option.help}" if field.default is True else option.help
    return f"{field.name} : {kind}\n{textwrap.indent(textwrap.fill(text, 92), '    ')}"
