"""Choosing a labelled forecast's rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Indices, Labels, group, label_text, labels, ranks
from tiltcast._base.errors import InputError
from tiltcast._frames.labelled.contents import Contents
from tiltcast._frames.labelled.matching import Timeline, find_label, unknown

Mask = NDArray[np.bool_]


def selected(
    contents: Contents, rows: Indices, node: Any, level: Any, time: Any, given: Mapping[str, Any]
) -> Indices:
    roles, wanted = contents.roles, dict(given)
    for role, name, value in (("nodes", roles.id, node), ("times", roles.time, time)):
        if value is not None:
            if name is None:
                raise InputError(
                    f"This forecast has no {role} to select from; its keys are {contents.keys.columns}"
                )
            wanted[name] = value
    kept = np.ones(len(rows), bool)
    for name, value in wanted.items():
        kept &= _in_column(contents, rows, name, value)
    if level is not None:
        kept &= _has_label(_present(contents.levels[rows]), level, "level")
    if not kept.any():
        conditions = wanted | ({} if level is None else {"level": level})
        raise InputError(f"No row has all of {', '.join(f'{k}={v!r}' for k, v in conditions.items())}")
    if level is None and roles.id not in wanted and wanted.keys() & roles.levels:
        return _highest(contents, rows[kept], [name for name in wanted if name in roles.levels])
    return np.asarray(rows[kept])


def level_labels(contents: Contents, name: str, rows: Indices) -> Labels:
    """A level column's labels, with none where a node sums over it."""
    return without_total(labels(contents.keys[name][rows]), contents.roles.totals)


def without_total(found: Labels, totals: list[str]) -> Labels:
    sums = [code for code, name in enumerate(found.names) if name in totals]
    return Labels(found.names, np.where(np.isin(found.codes, sums), -1, found.codes))


def _each(wanted: Any) -> list[Any]:
    is_single = isinstance(wanted, str | slice) or not hasattr(wanted, "__iter__")
    return [wanted] if is_single else list(wanted)


def _in_column(contents: Contents, rows: Indices, name: str, wanted: Any) -> Mask:
    roles = contents.roles
    if name not in contents.keys.columns:
        raise unknown("key column", name, contents.keys.columns)
    series = contents.keys[name][rows]
    if name == roles.time or series.dtype.is_temporal():
        timeline = Timeline.of(series)
        found = np.zeros(len(timeline.values), bool)
        for each in _each(wanted):
            found |= timeline.find(each, name)
        return found[timeline.codes]
    if name not in roles.levels:
        return _has_label(labels(series), wanted, "node" if name == roles.id else name)
    own, values = level_labels(contents, name, rows), _each(wanted)
    named = [each for each in values if label_text(each) not in ("", *roles.totals)]
    return _has_label(own, named, name) | ((own.codes < 0) & (len(named) < len(values)))


def _has_label(found: Labels, wanted: Any, what: str) -> Mask:
    return np.isin(found.codes, [find_label(what, each, found.names) for each in _each(wanted)])


def _present(found: Labels) -> Labels:
    used, codes = np.unique(found.codes, return_inverse=True)
    return Labels([found.names[code] for code in used], codes)


def _highest(contents: Contents, rows: Indices, named: list[str]) -> Indices:
    """For each combination of the labels named, the rows that have the fewest others."""
    codes = {name: level_labels(contents, name, rows).codes for name in contents.roles.levels}
    depth = np.sum([own >= 0 for own in codes.values()], axis=0)
    groups = [ranks(contents.keys[name][rows]) for name in contents.roles.by]
    combination, examples = group([*groups, *(codes[name] for name in named)])
    least = np.full(len(examples), len(codes))
    np.minimum.at(least, combination, depth)
    return np.asarray(rows[depth == least[combination]])
