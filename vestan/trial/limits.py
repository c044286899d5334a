"""How large a trial may be. Each limit is far above any real trial: see docs/reference/data.md."""

from vestan.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 10_000_000
MAX_INTERVALS = 1_000  # of one subject
MAX_LEVELS = 50  # of a stratum, a factor, a group or the arm
MAX_SITES = 500  # levels of a group term
MAX_MARKERS = 3  # columns in mi()
MAX_TYPES = 4  # of contact
MAX_COUNT = 1_000_000


def require(source: str, found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{source} has more than {limit:,} {what}, which is vestan's limit. Check that it is "
            "the right file, and leave out what the analysis does not need."
        )


def require_shape(source: str, rows: int, columns: int) -> None:
    require(source, rows, MAX_ROWS, "rows")
    require(source, columns, MAX_COLUMNS, "columns")
    require(source, rows * columns, MAX_CELLS, "cells")
