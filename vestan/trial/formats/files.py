"""Opening a trial's file within the limits, and telling its format from its content."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats import delimited, packages, workbook
from vestan.trial.formats.raw import Raw
from vestan.trial.options import ReadOptions

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "old Excel": rb"\xd0\xcf\x11\xe0",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "Parquet": rb"PAR1",
    "R": rb"RD[ABX][23]\r?\n|[XB]\n\0\0\0|A\r?\n[23]\r?\n",
}


def read(path: Path, options: ReadOptions, known: Collection[str]) -> Raw:
    """`known` holds names that a header may have, in lower case."""
    source, kind = str(path), "compressed"
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    limits.require(source, len(content), limits.MAX_FILE_BYTES, "bytes")
    try:
        content = _unpacked(content, source)
        kind = next((k for k, start in _SIGNATURES.items() if re.match(start, content)), "text")
        if kind == "text":
            return delimited.read(content, source, known, options.encoding)
        if kind == "Excel":
            return workbook.read(content, source, known, options.sheet)
        if kind == "old Excel":
            raise InputError(f"{path} is an old or a locked Excel file. Save it as plain xlsx.")
        if kind == "Parquet":
            return packages.read_parquet(content, source)
        if kind == "R":
            return packages.read_r(content, source, options.sheet)
        return packages.read_labelled(content, source, kind, options.encoding)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is too large for this machine's memory.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} starts as {kind} data, but cannot be read: {str(error)[:200] or repr(error)}. "
            "It may be damaged or cut short. Export it again."
        ) from error


def _unpacked(content: bytes, source: str) -> bytes:
    most = limits.MAX_UNPACKED_BYTES
    for start, opener in _PACKED.items():
        if content.startswith(start):
            with opener(io.BytesIO(content)) as file:
                content = file.read(most + 1)
            limits.require(source, len(content), most, "bytes when unpacked")
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)
            ]
            limits.require(source, sum(m.file_size for m in members), most, "bytes when unpacked")
            if len(members) == 1:
                with archive.open(members[0]) as file:
                    return file.read(members[0].file_size)
            if not any(member.filename.startswith("xl/") for member in members):
                raise InputError(f"{source} is an archive, but not xlsx. Give a CSV or xlsx file.")
    return content
