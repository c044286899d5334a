"""Parquet."""

import io
import json
from typing import Any

import pandas as pd

from vestan.trial import limits
from vestan.trial.formats.raw import Column, Raw, Stored, extra, from_columns, stored_in, unreadable


def read(content: bytes, source: str) -> Raw:
    parquet, arrow = (extra(name, "parquet", source) for name in ("pyarrow.parquet", "pyarrow"))
    about = parquet.read_metadata(io.BytesIO(content))
    limits.require_shape(source, about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    limits.require(source, unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
    fields = about.schema.to_arrow_schema()
    # As dictionaries, so that one long text in every row is held once.
    flat = [field.name for field in fields if not arrow.types.is_nested(field.type)]
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=flat).read(use_threads=False)
    columns = [_column(field, table.select([k]), arrow) for k, field in enumerate(fields)]
    for index in (fields.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name"):  # pandas stores 1, 2, 3 as its ends
            numbers = range(index["start"], index["stop"], index["step"])
            columns.insert(0, Column(index["name"], pd.Series(numbers[: len(table)])))
    columns = [each for each in columns if not each.name.startswith("__index_level_")]
    return from_columns(columns, source, ["Read as a Parquet file."])


def _column(field: Any, alone: Any, arrow: Any) -> Column:
    """`field` is as the file has it, and `alone` is a table of that one column."""
    refused = unreadable(field.name, f"has the type {field.type}", len(alone))
    if arrow.types.is_nested(field.type):
        return refused
    try:
        values = alone.column(0).to_pandas(use_threads=False, integer_object_nulls=True)
        values.drop_duplicates().tolist()  # a date beyond Python's calendar fails only now
    except (ValueError, OverflowError, NotImplementedError):
        return refused
    extension = field.metadata or {}
    if extension.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(extension[b"ARROW:extension:metadata"])["freq"]
        values = values.map(lambda n: pd.Period(ordinal=int(n), freq=unit), na_action="ignore")
    if extension.get(b"ARROW:extension:name") == b"arrow.r.vctrs":
        unread = "It has a class of R's, whose labels Parquet hides. Save it with saveRDS()."
        return Column(field.name, values, Stored(unread=unread))
    if arrow.types.is_dictionary(field.type):
        return Column(field.name, values, stored_in(values)._replace(ordered=field.type.ordered))
    # If only we made it a dictionary, the order of its levels means nothing.
    return Column(field.name, values, stored_in(values)._replace(levels=()))
