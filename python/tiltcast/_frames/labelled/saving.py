"""What a saved labelled forecast holds. Each group's `Forecast` lies inside it as a whole file."""

from dataclasses import asdict
from io import BytesIO
from math import prod
from typing import Any

import numpy as np

from tiltcast._base.columns import Indices, Labels, choose_backend
from tiltcast._frames.labelled.columns import json_array, json_of, table_arrays, table_of
from tiltcast._frames.labelled.contents import ORDER, Contents, Group, Roles
from tiltcast._reconcile import Forecast
from tiltcast._reconcile.storage import container
from tiltcast._reconcile.storage.container import Arrays, Header, corrupt
from tiltcast._reconcile.storage.fields import Fields, text_arrays

HOLDER = "LabelledForecast"


def packed(contents: Contents, rows: Indices) -> tuple[Header, Arrays]:
    stream, sizes = BytesIO(), []
    for group in contents.groups:
        start = stream.tell()
        container.write_to(stream, *group.forecast._packed())
        sizes.append([stream.tell() - start, *group.past_values.shape])
    cells = [contents.group_of, contents.positions, contents.nodes, contents.levels.codes]
    arrays = {
        "roles": json_array(asdict(contents.roles)),
        "notes": json_array(contents.notes),
        "forecasts": np.frombuffer(stream.getbuffer(), np.uint8),
        "sizes": np.array(sizes, np.int64),
        "cells": np.array(cells, np.int64),
        "selected": rows.astype(np.int64),
        "past_steps": np.concatenate([group.past_times for group in contents.groups], dtype=np.int64),
        "past_values": np.concatenate(
            [group.past_values.ravel() for group in contents.groups], dtype=np.float64
        ),
        **text_arrays("titles", [group.title for group in contents.groups]),
        **text_arrays("levels", contents.levels.names),
        **table_arrays("keys", contents.keys),
    }
    if contents.past_times is not None:
        arrays |= table_arrays("past_times", contents.past_times.to_frame())
    for name, table in (("source", contents.source), ("models", contents.models)):
        if table is not None:
            arrays |= table_arrays(name, table)
    return {"holds": HOLDER, "backend": str(contents.keys.implementation)}, arrays


def unpacked(header: Header, arrays: Arrays, backend: Any, threads: int | None) -> tuple[Contents, Indices]:
    backend, fields = choose_backend(backend, header.get("backend")), Fields(arrays)
    keys = table_of(fields, "keys", backend)
    group_of, positions, nodes, levels = fields.array("cells", np.int64, 4, len(keys))
    past_times = table_of(fields, "past_times", backend)[:, 0] if "past_times" in fields else None
    try:
        roles = Roles(**json_of(fields, "roles"))
        needed = {
            *roles.by,
            *roles.levels,
            *filter(None, [roles.id, roles.time]),
            *[ORDER] * roles.has_orders,
        }
    except TypeError:
        raise corrupt("roles does not describe the keys") from None
    contents = Contents(
        keys,
        roles,
        _groups(fields, 0 if past_times is None else len(past_times), threads),
        group_of,
        positions,
        nodes,
        Labels(fields.texts("levels"), levels),
        past_times,
        table_of(fields, "source", backend) if "source" in fields else None,
        json_of(fields, "notes"),
        table_of(fields, "models", backend) if "models" in fields else None,
    )
    rows = fields.array("selected", np.int64, None)
    if not (needed <= set(keys.columns) and _rows_fit(contents, rows)):
        raise corrupt("its rows do not fit its keys and forecasts")
    return contents, rows


def _within(values: Any, ends: Any) -> bool:
    return bool(((values >= 0) & (values < ends)).all())


def _rows_fit(contents: Contents, rows: Indices) -> bool:
    groups, group_of = contents.groups, contents.group_of
    cells = np.array([prod(group.forecast.shape) for group in groups])
    series = np.array([len(group.past_values) for group in groups])
    return (
        len(rows) > 0
        and _within(rows, len(group_of))
        and _within(group_of, len(groups))
        and bool((np.diff(rows) > 0).all() and (np.diff(group_of) >= 0).all())
        and _within(contents.positions, cells[group_of])
        and _within(contents.nodes, (cells if contents.past_times is None else series)[group_of])
        and _within(contents.levels.codes, len(contents.levels.names))
    )


def _groups(fields: Fields, times: int, threads: int | None) -> list[Group]:
    sizes = fields.array("sizes", np.int64, None, 3)
    if not len(sizes) or not _within(sizes, container.MOST_FILE_BYTES):
        raise corrupt("sizes is out of range")
    lengths, series, steps = sizes.T

    def split(name: str, dtype: Any, counts: Any) -> list[Any]:
        return np.split(fields.array(name, dtype, int(counts.sum())), np.cumsum(counts)[:-1])

    parts = zip(
        split("forecasts", np.uint8, lengths),
        fields.texts("titles", len(sizes)),
        split("past_steps", np.int64, steps),
        split("past_values", np.float64, series * steps),
        series,
        strict=True,
    )
    groups = []
    for raw, title, own_steps, values, count in parts:
        if not _within(own_steps, times):
            raise corrupt("past_steps points at no time")
        forecast = Forecast._unpacked(*container.read_from(BytesIO(raw)), threads)
        groups.append(Group(forecast, title, own_steps, values.reshape(count, len(own_steps))))
    return groups
