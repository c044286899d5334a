"""Giving vestan's names and scales to draws that came straight from one of its Stan programs."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from vestan.model.spec.kinds import KINDS, row_name
from vestan.model.spec.parameters import kind_of

Draws: TypeAlias = dict[str, np.ndarray]  # chains by iterations

# The plain programs' own variables. The general program's are in the table of parameters.
_PLAIN = {"theta_condom": "or_condom", "theta_incarceration": "or_incarceration"}
_RENAMED = {*_PLAIN, *(row.stan for row in KINDS.values() if row.stan)}
# What the programs sample besides the parameters.
_OF_GENERAL = {
    "rate_latent",
    "share_latent",
    "theta_free",
    "theta_rate_free",
    *(f"{kind}_free" for kind in KINDS),
}
_INTERNAL = {*_OF_GENERAL, "subject_log_rate", "log_rate", "rate_score", "share_score"}
_TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda x: x,
    "exp": np.exp,
    "1-exp": lambda x: -np.expm1(x),
}


def is_from_program(draws: Draws) -> bool:
    return not (_RENAMED | _OF_GENERAL).isdisjoint(map(kind_of, draws))


def with_key(draws: Draws, key: pd.DataFrame) -> Draws:
    """`key` is the parameters.csv that `export` wrote."""
    named, used = {}, set()
    for row in key.itertuples():
        column = row.stan
        if f"{kind_of(column)}[0]" in draws:  # ArviZ counts from 0
            column = re.sub(r"\d+(?=\])", lambda found: str(int(found[0]) - 1), column)
        if column in draws:  # an edit may have dropped some
            named[row.parameter] = _TRANSFORMS[row.transform](draws[column])
            used.add(column)
    rest = {k: v for k, v in draws.items() if k not in used and k not in named}
    return named | without_internals(rest)


def paired_by_position(draws: Draws, other: Draws, settled: Collection[str]) -> dict[str, str]:
    """The other side's name for each of a program's columns, but for the kinds that are settled.

    Stan numbers what vestan labels, in the order of a summary. A variable is paired only if it has
    as many entries as the other side has names for it.
    """
    variables = defaultdict(list)
    for name in _in_order(name for name in draws if kind_of(name) not in settled):
        variables[kind_of(name)].append(name)
    theirs = _in_order(other) if is_from_program(other) else list(other)
    pairs: dict[str, str] = {}
    for variable, own in variables.items():
        names = [name for name in theirs if kind_of(name) == variable]
        if not names:
            names = _reported_as(variable, theirs)
            if any(kind_of(name) in (*variables, *settled) for name in names):
                continue  # the program computes it too, or the user has paired it
        if len(own) == len(names) and all(_position(name) is not None for name in own):
            pairs |= dict(zip(own, names, strict=True))
    return {own: name for own, name in pairs.items() if own != name}


def on_scale_of(name: str, own: str, draws: np.ndarray) -> np.ndarray:
    """The programs sample the logarithms of the ratios that vestan reports."""
    row = row_name(kind_of(name))
    if row and kind_of(own) in _RENAMED:
        return np.asarray(KINDS[row].support.reported(draws))
    return draws


def without_internals(draws: Draws) -> Draws:
    return {name: values for name, values in draws.items() if kind_of(name) not in _INTERNAL}


def _reported_as(variable: str, names: list[str]) -> list[str]:
    if variable in _PLAIN:
        return [name for name in names if kind_of(name) == _PLAIN[variable]]
    found = [name for name in names if _variable_of(kind_of(name)) == variable]
    kinds = [kind_of(name) for name in found]
    interactions = set(kinds) - {"ve", "or_waning"}
    if kinds.count("or_waning") > 1 or (kinds.count("ve") > 1 and interactions):
        return []  # they are interleaved with the efficacies, in an order that names do not show
    return found


def _variable_of(kind: str) -> str:
    row = row_name(kind)
    if row and KINDS[row].stan == "theta_covariate" and "vaccine" in re.split("or_|:", kind):
        return "theta_vaccine"
    return KINDS[row].stan if row else ""


def _position(name: str) -> int | None:
    """In a vector, or 0 for a scalar. None for a label or a matrix's entry."""
    index = name[len(kind_of(name)) + 1 : -1] or "0"
    return int(index) if index.isdecimal() else None


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: _position(name) or 0)
