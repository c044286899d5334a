"""Reading a posterior sample from vestan, R, CmdStan, JAGS, BUGS or ArviZ."""

import dataclasses
import glob
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from vestan.analysis.fit import Fit, record_of
from vestan.analysis.validation.program_names import Draws, is_from_program, with_key
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.spec.parameters import bracketed
from vestan.results import arviz_support, storage
from vestan.results.record import Record

Source: TypeAlias = Fit | pd.DataFrame | str | Path

_CHAIN_COLUMNS = (".chain", "chain")
_ORDER_COLUMNS = (".iteration", "iteration", "iter", "draw", ".draw")
_KEY = "parameters.csv"  # that `export` writes
_LEAST_DRAWS = 8
_FAILED = "missed its own diagnostics."


@dataclass(frozen=True, eq=False)
class Posterior:
    name: str
    draws: Draws
    notes: tuple[str, ...] = ()  # each completes a sentence that starts with "A" or "B"
    simulated: bool = False
    by_default: bool = False  # a fit of ours, made without --as-published


def read_posterior(source: Source) -> Posterior:
    if isinstance(source, Fit):
        return _from_record(record_of(source), f"the {source.engine} engine")
    if isinstance(source, pd.DataFrame):
        return _from_tables([source], "a table")
    path, name = user_path(source), str(source)
    if (path / storage.MARKER).is_file():
        return _from_record(storage.load(path), name)
    try:
        return _from_files(path, name)
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot read draws from {name}: {error}") from error


def _from_record(record: Record, name: str) -> Posterior:
    notes = (_FAILED,) if record.failures else ()
    draws, by_default = dict(record.sample.draws), not record.model.as_published
    return Posterior(name, draws, notes, record.trial.simulated, by_default)


def _from_files(path: Path, name: str) -> Posterior:
    if path.is_dir():
        files = [f for f in sorted(path.iterdir()) if _is_coda_index(f)]
        files = files or [f for f in [path / "draws.csv"] if f.is_file()]
        files = files or [f for f in sorted(path.glob("*.csv")) if f.name != _KEY]
    else:
        files = [path] if path.exists() else sorted(map(Path, glob.glob(name)))  # noqa: PTH207
    if not files:
        raise InputError(f"{name} is not a saved fit, and no file of draws was found there.")
    posterior = _in_any_format(files, name)
    key_file = files[0].with_name(_KEY)
    if is_from_program(posterior.draws) and key_file.is_file():
        key = pd.read_csv(key_file)
        if {"parameter", "stan", "transform"} <= set(key):  # or else it is a file of the user's
            return dataclasses.replace(posterior, draws=with_key(posterior.draws, key))
    return posterior


def _in_any_format(files: Sequence[Path], name: str) -> Posterior:
    if indices := [file for file in files if _is_coda_index(file)]:
        if len(indices) > 1:
            raise InputError(f"{name} has several CODA index files. Name the one to read.")
        return _from_chains(_read_coda(indices[0]), name)
    if files[0].suffix.lower() in (".nc", ".netcdf", ".h5"):
        return _from_chains(_unstack(arviz_support.read_netcdf(files[0], "posterior")), name)
    return _from_tables([_read_csv(file) for file in files], name)


def _read_csv(file: Path) -> pd.DataFrame:
    lines = file.read_text(encoding="utf-8-sig").splitlines()
    rows = [number for number, line in enumerate(lines) if line.strip() and line[0] != "#"]
    # CmdStan may have saved its warm-up, which ends at this comment.
    adapted = next((k for k, line in enumerate(lines) if line.startswith("# Adaptation term")), 0)
    text = "\n".join(lines[k] for k in rows if k == rows[0] or k > adapted)
    if rows and ";" in lines[rows[0]]:  # R's write.csv2
        return pd.read_csv(io.StringIO(text), sep=";", decimal=",")
    return pd.read_csv(io.StringIO(text))


def standard_name(column: object) -> str:
    """CmdStan writes x[1,2] as x.1.2, and R's data frames as x.1.2. with a last dot."""
    return bracketed(re.sub(r"(\.\d+)\.$", r"\1", str(column)))


def _from_tables(tables: Sequence[pd.DataFrame], name: str) -> Posterior:
    chains, notes = [], []
    for table in tables:
        columns = {str(column).strip().lower(): column for column in table}
        chain = next((columns[each] for each in _CHAIN_COLUMNS if each in columns), None)
        order = next((columns[each] for each in _ORDER_COLUMNS if each in columns), None)
        if "failed__" in columns:
            notes.append(_FAILED)
        kept = [
            column
            for key, column in columns.items()
            if key not in (*_CHAIN_COLUMNS, *_ORDER_COLUMNS, "")
            and not key.endswith("__")
            and not key.startswith("unnamed: ")
        ]
        for _, rows in table.groupby(chain) if chain else [(1, table)]:
            rows = rows.sort_values(order, kind="stable") if chain and order else rows
            numbers = {standard_name(c): pd.to_numeric(rows[c], errors="coerce") for c in kept}
            chains.append({each: values.to_numpy(float) for each, values in numbers.items()})
    return _from_chains(chains, name, notes)


def _from_chains(chains: list[Draws], name: str, notes: Sequence[str] = ()) -> Posterior:
    if not chains or not chains[0]:
        raise InputError(f"{name} holds no draws.")
    if any(chain.keys() != chains[0].keys() for chain in chains):
        raise InputError(f"The chains of {name} do not hold the same parameters.")
    draws, notes = {}, list(dict.fromkeys(notes))
    for parameter in chains[0]:
        lengths = {len(chain[parameter]) for chain in chains}
        if min(lengths) < _LEAST_DRAWS:
            raise InputError(f"{name} has a chain of only {min(lengths)} draws of {parameter}.")
        note = f"has chains of unequal length, so their last {min(lengths):,} draws were used."
        if len(lengths) > 1 and note not in notes:
            notes.append(note)
        draws[parameter] = np.array([chain[parameter][-min(lengths) :] for chain in chains])
    return Posterior(name, draws, tuple(notes))


def _unstack(draws: Draws) -> list[Draws]:
    n_chains = len(next(iter(draws.values()), ()))
    return [{name: values[k] for name, values in draws.items()} for k in range(n_chains)]


def _is_coda_index(file: Path) -> bool:
    return file.suffix.lower() == ".ind" or file.name.lower().endswith("index.txt")


def _read_coda(index: Path) -> list[Draws]:
    """JAGS writes STEMindex.txt and STEMchain1.txt, and BUGS STEMIndex.txt and STEM1.txt."""
    stem = re.escape(re.sub(r"(?i)index\.txt$|\.ind$", "", index.name))
    pattern = re.compile(rf"{stem}((chain)?\d+\.txt|\d*\.out)", re.IGNORECASE)
    files = sorted(file for file in index.parent.iterdir() if pattern.fullmatch(file.name))
    if not files:
        raise InputError(f"{index} has no chain files beside it.")
    spans = [line.rsplit(maxsplit=2) for line in index.read_text().splitlines() if line.strip()]
    chains = []
    for file in files:
        values = pd.read_csv(file, sep=r"\s+", header=None)[1].to_numpy(float)
        if len(values) != max((int(last) for _, _, last in spans), default=0):
            raise InputError(f"{file} has {len(values):,} rows, which {index.name} does not match.")
        chains.append({name: values[int(first) - 1 : int(last)] for name, first, last in spans})
    return chains
