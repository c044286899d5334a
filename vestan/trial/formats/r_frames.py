"""A data frame in R's .rds or .rda. Each column is read by itself, so none can spoil another."""

import zoneinfo
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd
from rdata.parser import RObject
from rdata.parser import RObjectType as Type

from vestan.errors import InputError
from vestan.trial import limits
from vestan.trial.formats import clocks, r_objects
from vestan.trial.formats.clocks import SECOND, Unit
from vestan.trial.formats.r_objects import attributes, texts
from vestan.trial.formats.raw import (
    Column,
    Raw,
    Stored,
    by_row,
    chosen_table,
    from_columns,
    unreadable,
)

_DAYS_IN = {"secs": SECOND, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_PLAIN = (Type.LGL, Type.INT, Type.REAL, Type.STR)
_NOT_PLAIN_NUMBERS = {"Period", "Interval", "units", "yearmon", "yearqtr"}


def read(content: bytes, source: str, name: str | None, encoding: str | None) -> Raw:
    objects, native = r_objects.parse(content)
    if (only := objects.get("")) and only.info.type == Type.VEC and not _is_frame(only):
        objects = _parts(only)
    frames = {key: each for key, each in objects.items() if _is_frame(each)}
    if not frames:
        raise InputError(f"{source} holds no data frame.")
    frame = frames[chosen_table(list(frames), name, source, "data frames")]
    if encoding or (native or "").upper().startswith("CP"):  # R on Windows, before 4.2
        r_objects.transcode(frame, encoding or str(native))
    rows = _row_count(attributes(frame)["row.names"])
    limits.require_shape(source, rows, len(frame.value))
    names = texts(attributes(frame).get("names"))
    columns = [_column(n or "", each, rows) for n, each in zip(names, frame.value, strict=True)]
    return from_columns(columns, source, ["Read as an R data frame."])


def _is_frame(found: RObject) -> bool:
    return found.info.type == Type.VEC and "data.frame" in texts(attributes(found).get("class"))


def _parts(found: RObject) -> dict[str, RObject]:
    names = texts(attributes(found).get("names")) or [""] * len(found.value)
    return {name or str(k + 1): found.value[k] for k, name in enumerate(names)}


def _row_count(names: RObject) -> int:
    compact = len(names.value) == 2 and np.ma.is_masked(names.value)  # NA, then the count
    return abs(int(names.value[1])) if compact else len(names.value)


def _column(name: str, vector: RObject, rows: int) -> Column:
    own = attributes(vector)
    classes = texts(own.get("class"))
    if (
        vector.info.type not in _PLAIN
        or len(vector.value) != rows
        or _NOT_PLAIN_NUMBERS & {*classes}
    ):
        kind = classes[0] if classes else "matrix" if "dim" in own else "list or other object"
        return unreadable(name, f"is an R {kind}, not one plain value a row", rows)
    values = _values(vector)
    if "factor" in classes:
        levels = pd.Series(texts(own["levels"]), dtype=object)
        stored = Stored(levels=tuple(levels.dropna()), ordered="ordered" in classes)
        return Column(name, (values - 1).map(levels), stored)
    if "integer64" in classes:  # the bits of an integer, kept in a double
        whole = pd.Series(vector.value.view(np.int64), dtype="Int64")
        return Column(name, whole.mask(whole == np.iinfo(np.int64).min))
    if "na_values" in own:  # SPSS's declared missing values, as haven keeps them
        values = values.mask(values.isin(_values(own["na_values"])))
    if "na_range" in own:
        values = values.mask(values.between(*_values(own["na_range"])))
    column = clocks.converted(name, values, _unit(classes, own))
    declared = by_row(_codes(vector)[values.isna()])
    title = _first(own.get("label"))
    stored = column.stored.with_labels(_labels(own), title=title, declared_missing=declared)
    return Column(name, column.values, stored)


def _values(vector: RObject) -> pd.Series:
    if vector.info.type == Type.STR:
        return pd.Series(texts(vector), dtype=object)
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        return pd.Series(np.ma.filled(np.ma.asarray(vector.value, float), np.nan) + 0.0)


def _codes(vector: RObject) -> pd.Series:
    """Its values, with the letter that haven keeps in the fifth byte of a special NA, such as .a"""
    values = _values(vector)
    if vector.info.type != Type.REAL:
        return values
    tags = np.asarray(vector.value, float).view(np.uint64) >> np.uint64(32) & np.uint64(0xFF)
    tagged = values.isna() & (tags > 0)
    return values.astype(object).mask(tagged, pd.Series(tags)[tagged].map(chr))


def _labels(own: dict[str, RObject]) -> dict[object, object]:
    codes = own.get("labels") or own.get("value.labels")
    if codes is None or codes.info.type not in _PLAIN:
        return {}
    return dict(zip(_codes(codes), texts(attributes(codes).get("names")), strict=False))


def _first(found: RObject | None) -> str:
    return next(iter(texts(found)), None) or ""


def _unit(classes: list[str | None], own: dict[str, RObject]) -> Unit | None:
    if "Date" in classes:
        return clocks.since(datetime(1970, 1, 1), 1)
    if "POSIXct" in classes:
        zone = _zone(_first(own.get("tzone")))
        return Unit(moment=lambda seconds: datetime.fromtimestamp(seconds, zone))
    if "difftime" in classes:
        return Unit(days=_DAYS_IN.get(_first(own.get("units"))))
    if "Duration" in classes:
        return Unit(days=SECOND)
    formats = {each: _first(own.get(f"format.{each.lower()}")) for each in ("Stata", "SAS", "SPSS")}
    return next(filter(None, (clocks.unit_of(*each) for each in formats.items())), None)


def _zone(name: str) -> tzinfo | None:
    """R shows a time that names no zone in the machine's own, which is None to Python."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
