"""The layout of sums over time."""

from collections.abc import Iterable, Mapping
from math import inf, isqrt
from numbers import Real
from typing import Any

import numpy as np

from tiltcast._base.errors import InputError
from tiltcast._hierarchy.edges import check_size
from tiltcast._hierarchy.layout import ROUNDING, Layout


def temporal_layout(period: int, orders: Iterable[int] | Mapping[str, int] | None) -> Layout:
    period = _whole(period, "period")
    check_size(period)
    labels = {1: "k1"} | _labels(period, orders)
    sums = sorted(labels, reverse=True)[:-1]
    if not sums:
        raise InputError("A temporal hierarchy needs an order above 1")
    check_size(period * len(sums))
    blocks = [(labels[order], block) for order in [*sums, 1] for block in range(period // order)]
    names = [f"{label}-{block + 1}" for label, block in blocks]
    aggregates = len(names) - period
    lengths = np.repeat(sums, [period // order for order in sums])
    return Layout(
        names[:aggregates],
        names[aggregates:],
        np.repeat(np.arange(aggregates, dtype=np.int64), lengths),
        np.tile(np.arange(period, dtype=np.int64), len(sums)) + aggregates,
        levels=[label for label, _ in blocks],
        nest_within=ROUNDING,
    )


def _labels(period: int, orders: Iterable[int] | Mapping[str, int] | None) -> dict[int, str]:
    if orders is None:
        small = [order for order in range(1, isqrt(period) + 1) if period % order == 0]
        orders = {*small, *(period // order for order in small)}
    if isinstance(orders, str) or not isinstance(orders, Iterable):
        raise InputError(f"orders must be a list of whole numbers, not {orders!r}")
    pairs = orders.items() if isinstance(orders, Mapping) else [(None, order) for order in orders]
    labels: dict[int, str] = {}
    for label, given in pairs:
        order = _whole(given, "An order")
        if period % order:
            raise InputError(f"The order {order} does not divide the period {period}")
        if order in labels:
            raise InputError(f"orders has a duplicate: {order}")
        labels[order] = f"k{order}" if label is None else str(label)
    return labels


def _whole(value: Any, what: str) -> int:
    is_number = isinstance(value, Real)
    if not (is_number and 1 <= value < inf and value % 1 == 0):
        raise InputError(f"{what} must be a whole number of 1 or more, not {value!r}")
    return int(value)
