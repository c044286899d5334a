"""The files behind a function's arguments, which its output must spare and be as private as."""

import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from vestan.analysis.fit import Fit, record_of
from vestan.disk import inputs
from vestan.machine import user_path
from vestan.results import storage
from vestan.trial.trial import Trial


def reading(*sources: object) -> AbstractContextManager[None]:
    """Each is a path, a pattern, a Trial, a Fit or a collection. Anything else has no file."""
    return inputs.reading(_files_behind(sources))


def as_private_as(out: str | Path | None) -> AbstractContextManager[None]:
    """For a run that makes folders within `out`, which must not be more open than `out` is."""
    return inputs.reading(() if out is None else inputs.noted(user_path(out)))


def _files_behind(source: object) -> Iterator[inputs.Input]:
    if isinstance(source, Fit):
        yield from record_of(source).inputs
    elif isinstance(source, Trial):
        yield from inputs.behind(source.source)
    elif isinstance(source, Mapping | list | tuple):
        for each in source.values() if isinstance(source, Mapping) else source:
            yield from _files_behind(each)
    elif isinstance(source, str | os.PathLike):
        path = user_path(os.fspath(source))
        yield from inputs.noted(path, *map(Path, glob.glob(str(path))))  # noqa: PTH207
        if os.path.isfile(path / storage.MARKER):  # noqa: PTH113  Path's fails on a long name
            yield from storage.files_read(path)
        elif os.path.isdir(path):  # noqa: PTH112
            yield from inputs.noted(*path.glob("*"))
