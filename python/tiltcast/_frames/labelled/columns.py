"""A table's columns as a saved file's arrays, and back, in any frame library."""

import json
from datetime import date, datetime, timezone
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Frame, Series, floats, frame_of, ranks, text_series
from tiltcast._reconcile.storage.container import Arrays, corrupt
from tiltcast._reconcile.storage.fields import Fields


def json_array(value: Any) -> Any:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def json_of(fields: Fields, name: str) -> Any:
    try:
        return json.loads(fields.array(name, np.uint8, None).tobytes())
    except (ValueError, RecursionError):
        raise corrupt(f"{name} is not JSON") from None


def table_arrays(name: str, frame: Frame) -> Arrays:
    """Floats as they are; any other column as its distinct values, and each row's place among them."""
    described, codes, numbers = [], [], []
    for series in map(frame.get_column, frame.columns):
        if series.dtype.is_float():
            numbers.append(floats(series))
            described.append({"name": series.name, "type": "float"})
            continue
        _, rows, own = np.unique(ranks(series), return_index=True, return_inverse=True)
        is_null = series[rows].is_null().to_list()
        values = [None if null else v for v, null in zip(series[rows].to_list(), is_null, strict=True)]
        described.append({"name": series.name, **_described(values, series)})
        codes.append(own)
    return {
        f"{name}.columns": json_array(described),
        f"{name}.codes": np.array(codes, np.int64).reshape(len(codes), len(frame)),
        f"{name}.floats": np.array(numbers, np.float64).reshape(len(numbers), len(frame)),
    }


def _described(values: list[Any], series: Series) -> dict[str, Any]:
    like: Any = next((value for value in values if value is not None), "")

    def as_type(kind: str, convert: Any, **details: Any) -> dict[str, Any]:
        return {"type": kind, "values": [None if v is None else convert(v) for v in values], **details}

    if isinstance(like, datetime):
        zone, unit = getattr(series.dtype, "time_zone", None), getattr(series.dtype, "time_unit", "us")
        return as_type("datetime", _in_utc, zone=zone, unit=unit)
    if isinstance(like, date):
        return as_type("date", date.isoformat)
    if hasattr(like, "start_time"):
        return as_type("period", lambda period: _in_utc(period.start_time), frequency=like.freqstr)
    if isinstance(like, bool | np.bool_):
        return as_type("boolean", bool)
    return as_type("integer", int) if series.dtype.is_integer() else as_type("text", str)


def _in_utc(moment: datetime) -> str:
    moment = moment if moment.tzinfo is None else moment.astimezone(timezone.utc)
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds")


def table_of(fields: Fields, name: str, backend: Any) -> Frame:
    codes = fields.array(f"{name}.codes", np.int64, None, None)
    numbers = iter(fields.array(f"{name}.floats", np.float64, None, codes.shape[1]))
    columns, code_rows = {}, iter(codes)
    try:
        for entry in json_of(fields, f"{name}.columns"):
            if entry["type"] == "float":
                series = nw.new_series("", next(numbers), backend=backend).fill_nan(None)
            else:
                own = next(code_rows)
                if ((own < 0) | (own >= len(entry["values"]))).any():
                    raise ValueError(own)
                series = _distinct(entry, backend)[own]
            columns[str(entry["name"])] = series
    except (KeyError, TypeError, ValueError, StopIteration):
        raise corrupt(f"{name} does not describe a table") from None
    return frame_of(columns, backend)


def _distinct(entry: dict[str, Any], backend: Any) -> Series:
    kind, values = entry["type"], entry["values"]
    if kind == "text":
        return text_series(values, np.arange(len(values)), backend)
    if kind in ("datetime", "period"):
        series = nw.new_series("", np.array(values, "datetime64[us]"), backend=backend)
        if kind == "period" and backend.is_pandas():
            return nw.new_series("", series.to_native().dt.to_period(entry["frequency"]), backend=backend)
        series = series.cast(nw.Datetime(entry.get("unit", "us")))
        if entry.get("zone") is None:
            return series
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(entry["zone"])
    convert: Any = {"date": date.fromisoformat, "integer": int, "boolean": bool}[kind]
    return nw.new_series("", [None if value is None else convert(value) for value in values], backend=backend)
