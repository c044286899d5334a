"""The fits that a table or figure is made from, by name and by trial."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from vestan.display.table import Table, failures_of, warning_about
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.spec.description import option_texts
from vestan.results import storage
from vestan.results.fit import Fit, record_of
from vestan.results.record import Record
from vestan.trial.columns import of_type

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
            name = (
                _described(record, first) if isinstance(fit, Fit) else user_path(fit).resolve().name
            )
            found[f"{name} ({len(found) + 1})" if name in found else name] = record
    if not found:
        raise InputError("No fit was given.")
    return found


def opened(fit: OneFit) -> Record:
    if not isinstance(fit, Fit | str | Path):
        raise TypeError(f"Expected a Fit or a saved fit's folder, not {type(fit).__name__}.")
    return record_of(fit) if isinstance(fit, Fit) else storage.load(user_path(fit))


def by_trial(records: Records) -> dict[str, dict[str, Record]]:
    """Fits of the same intervals and reports go together, under the name of the trial's file."""
    groups: dict[str, dict[str, Record]] = {}
    for name, record in records.items():
        same = (g for g in groups.values() if _same_trial(record, next(iter(g.values()))))
        if (group := next(same, None)) is None:
            title = Path(record.trial.source).stem
            title = name if title in ("The trial", "The table", *groups) else title
            group = groups.setdefault(title, {})
        group[name] = record
    return groups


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
    alike &= set(a.model.types) == set(b.model.types)
    return alike and a.trial.table[columns].equals(b.trial.table[columns])


def _described(record: Record, first: Record | None) -> str:
    if first is None or first.model.preset != record.model.preset:
        return record.model.preset
    usual = option_texts(first.model)
    changes = [f"{k} {v}" for k, v in option_texts(record.model).items() if usual.get(k) != v]
    return ", ".join([record.model.preset, *changes])
