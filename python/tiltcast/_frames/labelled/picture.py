"""One series of a labelled forecast, after its history."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Floats, Indices, label_text, ranks
from tiltcast._frames.keys import describe
from tiltcast._frames.labelled.contents import ORDER, Contents
from tiltcast._frames.labelled.matching import Timeline
from tiltcast._views.fan import fan
from tiltcast._views.style import plain

# Enough history to show a season or a trend, and little enough to leave the forecast room.
_PAST_PER_STEP, _LEAST_PAST = 4, 48
_TICKS = 5


def first_series(contents: Contents, rows: Indices) -> Indices:
    """The rows of the first node, in the first group and at the shortest order."""
    roles, keys = contents.roles, contents.keys
    rows = rows[
        (contents.nodes[rows] == contents.nodes[rows[0]])
        & (contents.group_of[rows] == contents.group_of[rows[0]])
    ]
    for name in [*roles.by, *[ORDER] * roles.has_orders]:
        rows = rows[ranks(keys[name][rows]) == 0]
    return np.asarray(rows)


def draw(
    contents: Contents,
    rows: Indices,
    actual: Floats | None,
    history: int | None,
    coverage: Sequence[float],
    ax: Any,
) -> Any:
    roles, keys = contents.roles, contents.keys
    times, past = None, None
    if roles.time is not None:
        timeline = Timeline.of(keys[roles.time][rows])
        times = timeline.points[timeline.codes]
        if contents.past_times is not None:
            count = max(_PAST_PER_STEP * len(rows), _LEAST_PAST) if history is None else history
            earlier, past = _past(contents, int(rows[0]), count)
            times = (
                np.concatenate([np.array(list(map(timeline.point, earlier))), times]) if earlier else times
            )
    x = None if times is None else _on_an_axis(times)
    ax = fan(contents.marginals(rows)[None], history=past, actual=actual, times=x, coverage=coverage, ax=ax)
    if times is not None and x is None:
        texts, start = [plain(label_text(time)) for time in times], len(times) - len(rows)
        shown = range(len(texts) - 1, -1, -max(len(texts) // _TICKS, 1))
        ax.set_xticks([index - start for index in shown], [texts[index] for index in shown])
        ax.set_xlabel("")
    name = "" if roles.id is None else keys[roles.id][int(rows[0])]
    ax.set_title(plain(", ".join(filter(None, [name, describe(keys, roles.by, rows[:1])[0]]))), loc="left")
    ax.set_ylabel(
        plain(" per ".join(roles.reading[key] for key in ("target", "per") if key in roles.reading))
    )
    return ax


def _on_an_axis(times: NDArray[Any]) -> NDArray[Any] | None:
    """None for times that are only labels, such as 2024-W05, or that jump, as 202452 does to 202501."""
    if times.dtype.kind == "U":
        with suppress(ValueError):
            return times.astype("datetime64[us]")
        return None
    if times.dtype.kind == "M":
        return times
    return times.astype(np.int64) if (times % 1 == 0).all() and len(set(np.diff(times))) <= 1 else None


def _past(contents: Contents, row: int, count: int) -> tuple[list[Any], Floats]:
    """The latest `count` times and values, summed as the row's order sums them."""
    assert contents.past_times is not None
    group = contents.groups[contents.group_of[row]]
    order = int(contents.keys[ORDER][row]) if contents.roles.has_orders else 1
    length = len(group.past_times)
    start = length - min(count, length // order) * order
    values = group.past_values[contents.nodes[row], start:].reshape(-1, order).sum(axis=1)
    return contents.past_times[group.past_times[start::order]].to_list(), values
