"""The fits that a table or figure is made from, by name and by trial."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from vestan.analysis.fit import Fit, record_of
from vestan.display.table import Table, failures_of, warning_about
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.spec.description import option_texts
from vestan.results import storage
from vestan.results.record import Record
from vestan.trial.columns import of_type
from vestan.trial.trial import origin_of

OneFit: TypeAlias = Fit | str | Path
Fits: TypeAlias = OneFit | Sequence[OneFit] | Mapping[str, OneFit]
Records: TypeAlias = Mapping[str, Record]


def named(fits: Fits) -> dict[str, Record]:
    """A saved fit is named after its folder, and any other by how it differs from the first."""
    if isinstance(fits, Mapping):
        found = {str(name): opened(fit) for name, fit in fits.items()}
    else:
        found = {}
        for fit in [fits] if isinstance(fits, Fit | str | Path) else fits:
            record = opened(fit)
            first = next(iter(found.values()), None)
            name = _described(record, first) if isinstance(fit, Fit) else _folder_name(fit)
            found[_unused(name, found, len(found) + 1)] = record
    if not found:
        raise InputError("No fit was given.")
    return found


def typed(words: Sequence[Path]) -> dict[str, Path]:
    """The fits on a command line, where each is DIR or NAME=DIR."""
    given = [_name_and_folder(word) for word in words]
    names, found = [name for name, _ in given if name], dict[str, Path]()
    for name, folder in given:
        if names.count(name) > 1:
            raise InputError(f"Two fits are named {name}. Give each its own name.")
        found[name or _unused(_folder_name(folder), [*names, *found], len(found) + 1)] = folder
    return found


def _name_and_folder(word: Path) -> tuple[str, Path]:
    """A name may hold "=", and so may a folder. So the folder is the longest ending that exists."""
    text = str(word)
    cuts = [(text[:k].strip(), text[k + 1 :]) for k, sign in enumerate(text) if sign == "="]
    ways = [(name, user_path(rest)) for name, rest in cuts if name and rest]
    existing = (way for way in [("", word), *ways] if os.path.isdir(way[1]))  # noqa: PTH112
    plain = (way for way in ways if os.sep not in way[0])
    return next(existing, None) or next(plain, ("", word))


def _folder_name(folder: str | Path) -> str:
    return user_path(folder).resolve().name


def _unused(name: str, taken: Collection[str], number: int) -> str:
    return _unused(f"{name} ({number})", taken, number) if name in taken else name


def opened(fit: OneFit) -> Record:
    if not isinstance(fit, Fit | str | Path):
        raise TypeError(f"Expected a Fit or a saved fit's folder, not {type(fit).__name__}.")
    return record_of(fit) if isinstance(fit, Fit) else storage.load(user_path(fit))


def by_trial(records: Records) -> dict[str, dict[str, Record]]:
    """Fits of the same intervals, reports and infections go together, under their file's name.

    Where one file gives several groups, as in an ITT and a per-protocol analysis, each is called
    after its first fit.
    """
    groups: list[dict[str, Record]] = []
    for name, record in records.items():
        same = (g for g in groups if _same_trial(record, next(iter(g.values()))))
        if (group := next(same, None)) is None:
            groups.append(group := {})
        group[name] = record
    firsts = [next(iter(group.items())) for group in groups]
    stems = [Path(record.trial.source).stem for _, record in firsts]
    found: dict[str, dict[str, Record]] = {}
    for group, (name, _), stem in zip(groups, firsts, stems, strict=True):
        is_telling = stems.count(stem) == 1 and stem not in ("The trial", "The table")
        found[_unused(stem if is_telling else name, found, len(found) + 1)] = group
    return found


def first_by_trial(records: Records) -> dict[str, Record]:
    return {title: next(iter(group.values())) for title, group in by_trial(records).items()}


def simulated(records: Records) -> bool:
    return any(record.trial.simulated for record in records.values())


def warning(records: Records) -> str:
    return warning_about(simulated(records), failures_of(records))


def table(title: str, rows: pd.DataFrame, notes: Sequence[str], records: Records) -> Table:
    """It says if any of these fits failed or is of simulated data."""
    rows = rows.reset_index(drop=True)
    return Table(title, rows, tuple(notes), simulated(records), failures_of(records))


def stacked(parts: Mapping[str, pd.DataFrame], column: str = "trial") -> pd.DataFrame:
    """With their names in a first column, if there are several."""
    rows = pd.concat(parts, names=[column]).reset_index(column)
    return rows if len(parts) > 1 else rows.drop(columns=column)


def _same_trial(a: Record, b: Record) -> bool:
    columns = ["subject", "interval", "days"]
    columns += [of_type("contacts", each) for each in a.model.types or [""]]
    alike = a.model.traits.contact == b.model.traits.contact
    if a.model.outcome and b.model.outcome:
        columns.append("infected")
        alike &= (a.model.from_day or 0) == (b.model.from_day or 0)
    alike &= set(a.model.types) == set(b.model.types)
    return alike and a.trial.table[columns].equals(b.trial.table[columns])


def _described(record: Record, first: Record | None) -> str:
    if first is None or first.model.preset != record.model.preset:
        return record.model.preset
    usual = option_texts(first.model)
    changes = [f"{k} {v}" for k, v in option_texts(record.model).items() if usual.get(k) != v]
    ours, theirs = (origin_of(each.trial).options.where for each in (record, first))
    changes += [f"{k} {' or '.join(v)}" for k, v in ours.items() if theirs.get(k) != v]
    return ", ".join([record.model.preset, *changes])
