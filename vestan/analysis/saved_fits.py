"""Fitting into a folder, unless the same fit is there already: this is how a long run resumes."""

import re
from pathlib import Path

from vestan.engines import dispatch
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.model.spec.model import Model
from vestan.model.study import settled
from vestan.progress import Progress
from vestan.results import rescue, storage
from vestan.results.record import Record
from vestan.trial.sharing import as_used
from vestan.trial.trial import Trial


def slug(name: str) -> str:
    return re.sub(r"[^\w.]+", "-", name.lower()).strip("-.")[:80] or "fit"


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
