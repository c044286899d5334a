"""The files of statistical packages: SAS, Stata, SPSS, R and Parquet."""

import importlib
import io
import tempfile
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats.raw import Raw, as_text, cell_text

_READSTAT = {
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "Stata": "read_dta",
    "SPSS": "read_sav",
}


def read_labelled(content: bytes, source: str, kind: str, encoding: str | None) -> Raw:
    import pyreadstat

    reader = getattr(pyreadstat, _READSTAT[kind])
    with tempfile.TemporaryDirectory(prefix="vestan-") as folder:
        file = Path(folder, "trial")
        file.write_bytes(content)
        about = reader(str(file), metadataonly=True, encoding=encoding or "latin1")[1]
        limits.require_shape(source, about.number_rows or 0, about.number_columns)
        most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(about.number_columns, 1)) + 1
        try:
            frame, about = reader(str(file), row_limit=most, encoding=encoding)
        except UnicodeDecodeError:  # the older formats do not say how their text is encoded
            frame, about = reader(str(file), row_limit=most, encoding=encoding or "windows-1252")
    labels = {
        column: {cell_text(code): str(label).strip() for code, label in own.items()}
        for column, own in about.variable_value_labels.items()
    }
    return Raw(_numbered(frame, source), [f"Read as a {kind} file."], labels)


def read_parquet(content: bytes, source: str) -> Raw:
    parquet = _extra("pyarrow.parquet", "parquet", source)
    about = parquet.read_metadata(io.BytesIO(content))
    limits.require_shape(source, about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    limits.require(source, unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
    # As dictionaries, so that one long text in every row is held once.
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=about.schema.names)
    frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return Raw(_numbered(frame, source), ["Read as a Parquet file."])


def read_r(content: bytes, source: str, name: str | None) -> Raw:
    rdata = _extra("rdata", "r", source)
    several = content.startswith(b"RD")

    def dates(days: Any, _: Any) -> Any:
        return pd.to_datetime(pd.Series(days, dtype=float), unit="D").to_numpy()

    def times(seconds: Any, _: Any) -> Any:
        return pd.to_datetime(pd.Series(seconds, dtype=float), unit="s").to_numpy()

    def lengths(values: Any, attributes: Any) -> Any:
        unit = {"secs": "s", "mins": "m", "hours": "h", "days": "D", "weeks": "W"}
        own = unit[str(attributes["units"][0])]
        return pd.to_timedelta(pd.Series(values, dtype=float), unit=own).to_numpy()

    def labelled(values: Any, attributes: Any) -> Any:
        own = attributes["labels"]
        names = dict(zip(own.values.tolist(), own.coords[own.dims[0]].values.tolist(), strict=True))
        codes = pd.Series(values)
        return codes.map(names).to_numpy() if codes.dropna().isin(names).all() else values

    classes = {"Date": dates, "POSIXct": times, "difftime": lengths, "haven_labelled": labelled}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about classes such as a tibble's
        parsed = rdata.parser.parse_data(content, extension=".rda" if several else ".rds")
        found = rdata.conversion.convert(parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes})
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): each for key, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise InputError(f"{source} holds no data frame.")
    chosen = name if name is not None else next(iter(frames)) if len(frames) == 1 else None
    if chosen not in frames:
        raise InputError(
            f"{source} has the data frames {', '.join(map(repr, frames))}. Choose one with --sheet."
        )
    return Raw(_numbered(frames[chosen], source), ["Read as an R data frame."])


def _numbered(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    limits.require_shape(source, *frame.shape)
    return as_text(frame).set_axis(range(1, len(frame) + 1))


def _extra(module: str, extra: str, source: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {source} needs {package}, from vestan's extra {extra!r}: "
            f"pip install {package}"
        ) from None
