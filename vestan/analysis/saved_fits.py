"""Several fits into one folder, but for those that are there already: so a long run resumes."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vestan.disk import inputs
from vestan.display import style
from vestan.display.table import Table
from vestan.engines import dispatch
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.spec.model import Model
from vestan.model.study import settled
from vestan.progress import Progress
from vestan.results import rescue, storage
from vestan.results.folders import adding_to
from vestan.results.record import Record
from vestan.trial.sharing import as_used
from vestan.trial.trial import Trial

BASE = "base model"


class Wanted(NamedTuple):
    name: str
    model: Model
    trial: Trial


def slug(name: str) -> str:
    return re.sub(r"[^\w.]+", "-", name.lower()).strip("-.")[:80] or "fit"


def fit_in_turn(
    wanted: list[Wanted], request: Request, out: Path | None, progress: Progress
) -> Iterator[tuple[str, Record]]:
    """Each with its name. The caller may add to the list between fits. None is fitted twice."""
    done: list[tuple[Wanted, Record]] = []
    for number, each in enumerate(wanted, 1):
        progress.say(f"Fit {number} of {len(wanted)}: {each.name}")
        same = (
            own for other, own in done if other.model == each.model and other.trial is each.trial
        )
        folder = out and out / slug(each.name)
        record = next(same, None) or fit_once(each.model, each.trial, request, folder, progress)
        done.append((each, record))
        yield each.name, record


def fit_once(
    model: Model, trial: Trial, request: Request, folder: Path | None, progress: Progress
) -> Record:
    model, trial = settled(dispatch.for_engine(model, request.engine), trial)
    if folder is None:
        return dispatch.fit(model, trial, request, progress)
    if (folder / storage.MARKER).exists():
        saved = storage.load(folder)
        engine = saved.sample.settings.get("requested", saved.sample.engine)
        same = (saved.model, saved.seed, engine) == (model, request.seed, request.engine)
        if not (same and as_used(saved.trial).table.equals(as_used(trial).table)):
            raise InputError(f"{folder} holds a fit of other data or options. Name a new folder.")
        progress.say(f"Resuming: {folder} is done.")
        return saved
    claimed = storage.claim(folder, overwrite=False, edited=request.program is not None)
    record = dispatch.fit(model, trial, request, progress)
    with rescue.on_failure(record):
        storage.write(record, claimed)
    return record


def save_with_figure(
    table: Table,
    plot: Callable[[], Any],
    records: Mapping[str, Record],
    folder: str | Path,
    stem: str,
) -> None:
    """The table and the figure that sum up these fits."""
    read = (each for record in records.values() for each in record.inputs)
    with inputs.reading(read), adding_to(user_path(folder)) as scratch:
        table.write(scratch, stem)
        style.save(plot(), scratch, stem)


def on_doubts(records: Mapping[str, Record]) -> list[str]:
    if not (doubted := [name for name, record in records.items() if record.doubts]):
        return []
    note = f"An assumption is in doubt in: {'; '.join(doubted)}."
    if clear := [name for name in records if name not in doubted]:
        note += f" None is in: {'; '.join(clear)}."
    return [note]
