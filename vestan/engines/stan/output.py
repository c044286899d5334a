"""CmdStan's files: the CSV that it writes, and the JSON that it reads."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

LATENT_SCORES = ("rate_latent.", "share_latent.")
_WHOLE_ROWS = 6


@dataclass(frozen=True, eq=False)
class Output:
    """One CSV file. The latent scores are too many to keep, so only a few rows have them."""

    header: list[str]
    whole_rows: np.ndarray  # evenly spaced, ending with the last
    columns: dict[str, np.ndarray]  # every row of everything else
    metric: np.ndarray | None  # the inverse metric, if the run adapted one

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([self.columns[name] for name in names])


def read_output(path: Path, expected_rows: int = 1) -> Output:
    comments: list[str] = []
    lines = _data_lines(path, comments)
    header = next(lines, "").split(",")
    kept = [k for k, name in enumerate(header) if not name.startswith(LATENT_SCORES)]
    whole_at = np.linspace(0, expected_rows, _WHOLE_ROWS + 1)[1:].round().clip(min=1)
    rows, whole_rows = [], []
    for number, line in enumerate(lines, 1):
        cells = line.split(",")
        rows.append([float(cells[k]) for k in kept])
        if number in whole_at:
            whole_rows.append(np.array(cells, dtype=float))
    values = np.array(rows).reshape(-1, len(kept))
    columns = {header[k]: values[:, j] for j, k in enumerate(kept)}
    return Output(header, np.array(whole_rows), columns, _metric(comments))


def as_initial_values(header: Sequence[str], row: np.ndarray) -> dict[str, np.ndarray]:
    """Arrays by variable name, from columns named like `p0.1.2`."""
    cells: dict[str, dict[tuple[int, ...], float]] = defaultdict(dict)
    for name, value in zip(header, row, strict=True):
        variable, *index = name.split(".")
        if not variable.endswith("__") and np.isfinite(value):
            cells[variable][tuple(int(k) - 1 for k in index)] = value
    values = {}
    for variable, entries in cells.items():
        values[variable] = np.zeros([k + 1 for k in max(entries)])
        for position, value in entries.items():
            values[variable][position] = value
    return values


def to_json(values: Mapping[str, Any]) -> str:
    return json.dumps({name: np.asarray(value).tolist() for name, value in values.items()})


def _data_lines(path: Path, comments: list[str]) -> Iterator[str]:
    with path.open(encoding="utf-8", errors="replace") as file:
        for line in file:
            if line.startswith("#"):
                comments.append(line[1:].strip())
            elif line.strip() and line.endswith("\n"):  # a full disk cuts the last one short
                yield line.strip()


def _metric(comments: list[str]) -> np.ndarray | None:
    start = next((k for k, line in enumerate(comments) if "inverse mass matrix" in line), None)
    if start is None:
        return None
    first = np.array(comments[start + 1].split(","), dtype=float)
    if comments[start].startswith("Diagonal"):
        return first
    return np.array([line.split(",") for line in comments[start + 1 :][: len(first)]], dtype=float)
