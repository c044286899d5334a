"""The files that the work in hand reads: they are never replaced, and they set its privacy."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, Self

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO


class Input(NamedTuple):
    """A file or folder as it was when it was read, since it may be gone when the work is saved."""

    path: Path
    status: os.stat_result | None


class Source(str):
    """The name of a trial, which remembers the files that the trial was read from."""

    inputs: tuple[Input, ...]

    def __new__(cls, name: str, inputs: Iterable[Input] = ()) -> Self:
        source = super().__new__(cls, name)
        source.inputs = tuple(inputs)
        return source


_CURRENT: ContextVar[tuple[Input, ...]] = ContextVar("inputs", default=())


def noted(*paths: Path) -> tuple[Input, ...]:
    return tuple(Input(Path(os.path.realpath(path)), _status(path)) for path in paths)


def behind(name: str) -> tuple[Input, ...]:
    """The files behind a trial's `source`."""
    return name.inputs if isinstance(name, Source) else ()


def current() -> tuple[Input, ...]:
    return _CURRENT.get()


@contextmanager
def reading(inputs: Iterable[Input]) -> Iterator[None]:
    """Whatever is written within this block is made from these inputs."""
    token = _CURRENT.set(tuple(dict.fromkeys([*current(), *inputs])))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def is_input(file: Path) -> bool:
    """Under any of its names."""
    status = _status(file)
    others = filter(None, (_status(each.path) for each in current()))
    return status is not None and any(os.path.samestat(status, other) for other in others)


def closed_bits(folder: Path, group: int) -> int:
    """The permissions to withhold from what is written in `folder` and will belong to `group`.

    Whoever cannot read an input, or enter a folder around it, must not read the output. A folder
    that is around the output too already keeps them out.
    """
    folder = Path(os.path.realpath(folder))
    statuses = [_status(folder)]
    for path, status in current():
        if status is not None:
            around = [each for each in path.parents if each not in folder.parents]
            statuses += [status, *map(_status, around)]
    closed = 0
    for status in filter(None, statuses):
        mode, access = status.st_mode, 0o111 if stat.S_ISDIR(status.st_mode) else 0o444
        if not mode & access & _OTHERS:
            closed |= _OTHERS
            if not mode & access & _GROUP or status.st_gid != group:
                closed |= _GROUP
    return closed


def _status(path: Path) -> os.stat_result | None:
    with suppress(OSError, ValueError):
        return path.stat()
    return None
