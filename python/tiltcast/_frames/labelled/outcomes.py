"""Lining up a table of outcomes with a labelled forecast's rows."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, Labels, as_frame, column, floats, group, labels
from tiltcast._base.errors import InputError, listing
from tiltcast._frames.aggregate import aggregate_frame
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import ID, Keys, check_unique, describe
from tiltcast._frames.labelled.contents import ORDER, Contents
from tiltcast._frames.labelled.matching import Timeline, find_label, unknown
from tiltcast._frames.labelled.selection import without_total
from tiltcast._frames.shapes import long_history
from tiltcast._hierarchy import Hierarchy

# With only these, each row of a table of outcomes stands by itself.
_ROW_BY_ROW = {"target", "per", "weight", "missing"}

Pair = tuple[Indices, Indices]
"""One key's codes for the forecast's rows and for the table's, where -2 matches nothing."""


def outcomes_of(contents: Contents, table: Any, target: str | None) -> Floats:
    """An outcome for every row of `contents`, or NaN. An aggregate without a row gets its leaves' sum."""
    reading = {"target": "y"} | contents.roles.reading | ({} if target is None else {"target": target})
    frame = _as_the_history_was_read(contents, table, reading)
    source, is_due = _source_rows(contents, frame)
    exposure = reading.get("per") or reading.get("weight")

    def lined_up(name: str) -> Floats:
        return np.where(source >= 0, floats(column(frame, name))[source], np.nan)

    values = lined_up(reading["target"])
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(f"The outcome for {_place(contents)(row)} is infinite")
    if "per" not in reading and exposure not in frame.columns:
        is_zero = is_due & (reading.get("missing") == "zero")
        return _completed(contents, values, is_zero, Hierarchy.aggregate)
    exposures, never = lined_up(str(exposure)), np.zeros(len(values), bool)
    events = _completed(contents, values if "per" in reading else values * exposures, never, _plain_sums)
    exposures = _completed(contents, exposures, never, _plain_sums)
    return np.asarray(np.divide(events, exposures, out=np.full(len(events), np.nan), where=exposures > 0))


def _as_the_history_was_read(contents: Contents, table: Any, reading: dict[str, Any]) -> Frame:
    roles = contents.roles
    if contents.past_times is None or roles.time is None:
        return as_frame(table)
    hierarchy: Any = roles.chains or None
    if roles.id is not None and not roles.chains:
        # Crossed with time, the hierarchy has other names; its nodes can still be read one by one.
        hierarchy = [roles.id] if roles.has_orders else contents.groups[0].forecast.hierarchy
    names: dict[str, Any] = {
        "id": roles.id or ID,
        "time": roles.time,
        "by": roles.by,
        "total": roles.totals or None,
    }
    if reading.keys() - _ROW_BY_ROW:
        return as_frame(aggregate_frame(table, hierarchy, **names, **reading))
    return as_frame(long_history(table, Keys.of(hierarchy, **names), Measure(**reading))[0])


def _place(contents: Contents) -> Callable[[int], str]:
    roles = contents.roles
    names = [*roles.by, *filter(None, [roles.id, roles.time])]
    return lambda row: describe(contents.keys, names, np.array([row]))[0]


def _source_rows(contents: Contents, frame: Frame) -> tuple[Indices, Any]:
    """The table's row for each of the forecast's, or -1; and whether the table has that row's time at all."""
    roles, keys = contents.roles, contents.keys
    # A table of truth often lacks a `by` column such as the forecast's date, and then serves every group.
    when = [_same_labels(labels(keys[n]), labels(frame[n])) for n in roles.by if n in frame.columns]
    when += [] if roles.time is None else [_same_times(keys, frame, roles.time)]
    nodes = _same_nodes(contents, frame)
    is_single_step = np.asarray(keys[ORDER].to_numpy() == 1) if roles.has_orders else np.ones(len(keys), bool)

    def numbered(pairs: list[Pair]) -> tuple[Indices, Indices, int]:
        codes = [np.concatenate(pair) + 1 for pair in pairs] or [np.zeros(len(keys) + len(frame), np.intp)]
        numbers, examples = group(codes)
        return numbers[: len(keys)], numbers[len(keys) :], len(examples)

    our_steps, their_steps, _ = numbered(when)
    ours, theirs, size = numbered([*when, *nodes])
    row_of, our_row = np.full(size, -1), np.full(size, -1)
    our_row[ours[is_single_step]] = np.flatnonzero(is_single_step)
    is_used = our_row[theirs] >= 0
    check_unique(our_row[theirs[is_used]], _place(contents))
    row_of[theirs] = np.arange(len(frame))
    if len(strays := np.flatnonzero(~is_used & np.isin(their_steps, our_steps))):
        _report_strays(contents, frame, strays, is_fatal=not is_used.any())
    return np.where(is_single_step, row_of[ours], -1), np.isin(our_steps, their_steps)


def _same_labels(ours: Labels, theirs: Labels) -> Pair:
    position = {name: code for code, name in enumerate(ours.names)}
    return ours.codes, np.array([*(position.get(name, -2) for name in theirs.names), -1])[theirs.codes]


def _same_times(keys: Frame, frame: Frame, name: str) -> Pair:
    ours, theirs = Timeline.of(keys[name]), Timeline.of(column(frame, name))
    position = {ours.point(value): code for code, value in enumerate(ours.values)}
    codes = np.array([position.get(ours.point(value), -2) for value in theirs.values])
    if (codes < 0).all():
        raise InputError(
            f"No outcome is at a time that was forecast. {ours.unknown(theirs.values[-1], name)}"
        )
    return ours.codes, codes[theirs.codes]


def _node_columns(contents: Contents, frame: Frame) -> list[str]:
    roles = contents.roles
    if roles.id is None:
        return []
    levels = [name for chain in roles.chains for name in chain]
    if levels and levels == roles.levels and all(name in frame.columns for name in levels):
        return levels
    if roles.id not in frame.columns:
        raise InputError(
            f"The outcomes need {listing(levels or [roles.id])}, but have only {listing(frame.columns)}"
        )
    return [roles.id]


def _same_nodes(contents: Contents, frame: Frame) -> list[Pair]:
    roles, pairs = contents.roles, []
    for name in _node_columns(contents, frame):
        ours, theirs = labels(contents.keys[name]), labels(frame[name])
        if name == roles.id:
            theirs = Labels(_full_names(theirs.names, ours.names), theirs.codes)
        else:
            ours, theirs = without_total(ours, roles.totals), without_total(theirs, roles.totals)
        pairs.append(_same_labels(ours, theirs))
    return pairs


def _full_names(given: list[str], names: list[str]) -> list[str]:
    """As `find_label` reads each, without a search of all names for each. An unknown one stays as it is."""
    known, by_ending = set(names), defaultdict(list)
    for name in names:
        parts = name.split("/")
        for start in range(1, len(parts)):
            by_ending["/".join(parts[start:])].append(name)

    def full(label: str) -> str:
        candidates = [] if label in known else by_ending[label]
        return candidates[find_label("node", label, candidates)] if candidates else label

    return list(map(full, given))


def _report_strays(contents: Contents, frame: Frame, strays: Indices, *, is_fatal: bool) -> None:
    own = [frame[name][int(strays[0])] for name in _node_columns(contents, frame)]
    names = labels(contents.keys[str(contents.roles.id)]).names
    error = unknown("node", "/".join(str(label) for label in own if label is not None), names)
    if is_fatal:
        raise error
    warnings.warn(f"{len(strays):,} outcomes were left out, as they were not forecast. {error}", stacklevel=5)


def _plain_sums(hierarchy: Hierarchy, leaves: Floats) -> Floats:
    return np.asarray(hierarchy.summing_matrix(0).astype(bool) @ leaves)


def _completed(
    contents: Contents, values: Floats, is_zero: Any, summed: Callable[[Hierarchy, Floats], Floats]
) -> Floats:
    """Fills in each group's aggregates, after its leaves that are missing where `is_zero`."""
    result = values.copy()
    for each, own in contents.by_group(np.arange(len(values))):
        forecast, positions = each.forecast, contents.positions[own]
        cells = np.full(prod(forecast.shape), np.nan)
        cells[positions] = np.where(np.isnan(values[own]) & is_zero[own], 0, values[own])
        leaves = cells.reshape(len(forecast), -1)[len(forecast.hierarchy.upper) :]
        sums = summed(forecast.hierarchy, leaves).ravel()[positions]
        result[own] = np.where(np.isnan(values[own]), sums, values[own])
    return result
