"""CmdStan's files: the CSV that it writes, and the JSON that it reads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stanio

_WHOLE_ROWS = 6


@dataclass(frozen=True, eq=False)
class Output:
    """One CSV file. Latent variables are too many to keep, so only a few rows have them."""

    header: list[str]
    whole_rows: np.ndarray  # evenly spaced, ending with the last
    columns: dict[str, np.ndarray]  # every row of the columns that were kept


def read_output(path: Path, draws: int, keep: Callable[[list[str]], list[str]]) -> Output | None:
    """None if the file is cut short. `keep` chooses among the columns' names."""
    # This is stanio.read_csv's own call of NumPy, but that would hold every column at once.
    if sum(1 for _ in _lines(path)) != 1 + draws:
        return None
    header = next(_lines(path)).strip().split(",")
    place, kept = {name: k for k, name in enumerate(header)}, keep(header)
    values = np.loadtxt(
        _lines(path), delimiter=",", skiprows=1, usecols=[place[name] for name in kept], ndmin=2
    )
    whole_at = set(np.linspace(0, draws, _WHOLE_ROWS + 1)[1:].round().clip(min=1))
    whole = (line for number, line in enumerate(_lines(path)) if number in whole_at)
    columns = dict(zip(kept, values.T, strict=True))
    return Output(header, np.loadtxt(whole, delimiter=",", ndmin=2), columns)


def _lines(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8", errors="replace") as file:
        # A full disk cuts the last line short.
        yield from (line for line in file if not line.startswith("#") and line.endswith("\n"))


def by_variable(header: Sequence[str], row: np.ndarray) -> dict[str, np.ndarray]:
    """Arrays by variable name, from columns named like `p0.1.2`: the last axis of `row`."""
    return stanio.stan_variables(stanio.parse_header(",".join(header)), row)


def to_json(values: Mapping[str, Any]) -> str:
    return stanio.dump_stan_json({name: np.asarray(value) for name, value in values.items()})
