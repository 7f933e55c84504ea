"""The columns that name a hub's tasks, as the keys that the caller left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiltcast._base.columns import Frame, Indices, column, group, ranks
from tiltcast._frames.dialects.claims import Header
from tiltcast._frames.keys import Keys

# The hubverse's standard names for task columns, and those of the hubs before it.
LOCATION, TARGET = "location", "target"
TIMES = ("target_end_date", "target_date", "horizon")
GROUPS = ("model_id", "scenario_id", "reference_date", "origin_date", "forecast_date", TARGET)


def is_hub(header: Header) -> bool:
    has_rows = header.called("output_type", "type") and header.called("output_type_id", "quantile")
    return bool(has_rows and header.called("value") and header.called(LOCATION, TARGET))


def with_task_keys(keys: Keys, header: Header) -> Keys:
    """Fills in the levels; and, if no time was named, the time and the groups."""
    if not keys.node_columns and (location := header.called(LOCATION)):
        keys = replace(keys, chains=[location[:1]])
    taken = {*keys.by, *keys.node_columns}
    times = [name for time in TIMES for name in header.called(time) if name not in taken]
    if keys.time is not None or not times:
        return keys
    groups = [name for each in GROUPS for name in header.called(each) if name not in taken]
    return replace(keys, time=times[0], by=keys.by or groups)


def with_all_groups(keys: Keys, frame: Frame, outputs: Sequence[str], others: Sequence[str]) -> Keys:
    """Adds those of `others` that tell tasks apart. `outputs` tell apart the rows of one task."""
    codes = {name: ranks(frame[name]) for name in others if not frame[name].dtype.is_nested()}
    sizes = {name: len(group([own])[1]) for name, own in codes.items()}
    added = [name for name in Header(list(codes)).called(TARGET) if sizes[name] > 1]
    known = [*keys.by, *added, *keys.node_columns, *filter(None, [keys.time]), *outputs]
    numbers, distinct = group([ranks(column(frame, name)) for name in known])
    standard = Header(list(codes)).called(*GROUPS)
    # A column with a value for every row, such as a saved index, would pass off duplicates as groups.
    for name in sorted(codes, key=lambda name: (name not in standard, sizes[name])):
        if len(distinct) < len(frame) and name not in added and 2 * sizes[name] <= len(frame):
            finer, more = group([numbers, codes[name]])
            if len(more) > len(distinct):
                numbers, distinct, added = finer, more, [*added, name]
    return replace(keys, by=[*keys.by, *added])


def task_numbers(frame: Frame, keys: Keys) -> Indices:
    """A number for each row's group, node and time."""
    names = [*keys.by, *keys.node_columns, *filter(None, [keys.time])]
    return np.asarray(group([ranks(column(frame, name)) for name in names])[0])
