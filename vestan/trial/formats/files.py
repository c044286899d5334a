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
from vestan.trial.formats import delimited, labelled, parquet, workbook
from vestan.trial.formats.raw import Raw, extra
from vestan.trial.options import ReadOptions

_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "old Excel": rb"\xd0\xcf\x11\xe0",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS catalogue": rb"\0{12}\xc2\xea\x81\x63",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "Parquet": rb"PAR1",
    "R": rb"RD[ABX][23]\r?\n|[XB]\n\0\0\0|A\r?\n[23]\r?\n",
}
# How the libraries say that a file is sound, but uses something that they lack.
_UNSUPPORTED = re.compile(
    r"unsupported|not supported|not implemented|encrypted|password|find workbook", re.I
)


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
        return _parsed(content, path, kind, options, known)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is too large for this machine's memory.") from None
    except Exception as error:  # each library has its own errors
        raise InputError(
            f"{path} starts as {kind} data, but cannot be read: "
            f"{str(error)[:200] or type(error).__name__}. {_likely_cause(error)}"
        ) from error


def _parsed(
    content: bytes, path: Path, kind: str, options: ReadOptions, known: Collection[str]
) -> Raw:
    source = str(path)
    if kind == "SAS catalogue":
        raise InputError(f"{path} holds SAS formats. Name the data set, and add --catalog {path}.")
    if options.catalog and not kind.startswith("SAS"):
        raise InputError(f"--catalog holds the labels of a SAS file, but {path} is {kind} data.")
    if kind == "text":
        return delimited.read(content, source, known, options.encoding)
    if kind in ("Excel", "old Excel"):
        return workbook.read(content, source, known, options.sheet)
    if kind == "Parquet":
        return parquet.read(content, source)
    if kind == "R":
        extra("rdata", "r", source)
        from vestan.trial.formats import r_frames

        return r_frames.read(content, source, options.sheet, options.encoding)
    return labelled.read(content, path, kind, options)


def _likely_cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return "The fault is this machine's, not the file's."
    if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
        return "Say how its text is encoded, as in --encoding cp1250."
    if isinstance(error, NotImplementedError | RecursionError) or _UNSUPPORTED.search(str(error)):
        return "It uses something that vestan does not read. Save the table alone, or as CSV."
    return "It may be damaged or cut short. Export it again."


def _unpacked(content: bytes, source: str) -> bytes:
    most = limits.MAX_UNPACKED_BYTES
    for start, opener in _PACKED.items():
        if re.match(start, content):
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
            if not any(re.fullmatch(r"xl/.*\.xml", m.filename) for m in members) or (
                "xl/workbook.bin" in archive.namelist()
            ):
                raise InputError(f"{source} is an archive, but not xlsx. Give a CSV or xlsx file.")
    return content
