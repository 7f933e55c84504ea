"""The default base model's options, and fitting it."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, by_label, numbers, refuse, row_labels
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions.support import Support, check_support
from tiltcast._hierarchy import Hierarchy
from tiltcast.models._history import read_history
from tiltcast.models._smoothing.fitted import RESIDUAL_STEPS, FittedSmoothing
from tiltcast.models._smoothing.inputs import RULES, Choices, outside, parted_lengths, read_steps, support_of
from tiltcast.models._smoothing.periods import FEWEST_CYCLES, find_periods
from tiltcast.models._smoothing.record import Record

_MOST_PERIODS = 8
_MOST_REGRESSORS = 500


class Smoothing:
    """The default base model: an average of exponential smoothers, with seasons borrowed from parents.

    `y[t] = length[t] × exp(x[t]·β) × seasons[t] × (level[t] + transient[t]) + noise`

    The level has a damped slope. 96 Kalman filters, which differ in their gains, slopes and transients, are
    averaged by how well each has forecast. Widths come from past errors at each horizon. With no options it
    makes each choice itself, and `FittedSmoothing.describe` says how.

    Args:
        period: The seasons' lengths in steps, such as 7, 52.18 or `[24, 168]`; None for no season. By default
            they come from the calendar and the data. Each series keeps only as much of a season as it shows.
        trend: True or False to demand or forbid a slope.
        gain: The share of an error that goes to the level, above 0 and at most 1.
        robust: Whether an outlier moves the level no more than an ordinary large error does.
        trim_zeros: Whether an unlikely run of zeros at the start is the time before a series opened, and one
            at the end means that it has closed.
        support: "count", "nonnegative", "proportion" or "real". By default the narrowest that holds the data.
        threads: The most threads to use.

    Raises:
        InputError: If an option makes no sense.

    Examples:
        >>> week = [20, 22, 19, 21, 30, 0, 0]
        >>> fitted = Smoothing().fit(week * 8)
        >>> fitted.periods
        (7.0,)
        >>> fitted.forecast(7).mean().round()
        array([20., 22., 19., 21., 30.,  0.,  0.])
    """

    def __init__(
        self,
        period: float | Sequence[float] | Literal["auto"] | None = "auto",
        *,
        trend: bool | None = None,
        gain: float | None = None,
        robust: bool = True,
        trim_zeros: bool = True,
        support: Support | None = None,
        threads: int | None = None,
    ) -> None:
        for name, value in {"trend": trend or False, "robust": robust, "trim_zeros": trim_zeros}.items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}")
        if gain is not None and not (isinstance(gain, Real) and 0 < gain <= 1):
            raise InputError(f"gain must be above 0 and at most 1, not {gain!r}")
        if support is not None:
            check_support(support)
        thread_count(threads)
        self.period = _read_periods(period)
        self.trend = None if trend is None else bool(trend)
        self.gain = None if gain is None else float(gain)
        self.robust, self.trim_zeros = bool(robust), bool(trim_zeros)
        self.support = support
        self.threads = threads

    def fit(
        self,
        y: ArrayLike,
        *,
        hierarchy: Hierarchy | None = None,
        regressors: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> FittedSmoothing:
        """Fits every series, in one parallel call.

        Args:
            y: Shaped (series, time) or (time,), with NaN where a value is missing.
            hierarchy: If the rows are its nodes, they learn from each other, and a leaf that opens or closes
                is no jump in its sums. Without it the series share only their periods and support.
            regressors: Shaped (series, time, columns), or (time, columns) or (time,) if all share them.
            lengths: Each step's length, in any unit, such as the days in each month.

        Returns:
            The fitted model.

        Raises:
            InputError: If a series has no value, a value is outside the support, or a shape does not fit.
        """
        return self._fit(y, hierarchy, regressors, lengths)

    def _fit(
        self,
        y: ArrayLike,
        hierarchy: Hierarchy | None,
        regressors: ArrayLike | None,
        lengths: ArrayLike | None,
        calendar: tuple[float, ...] = (),
        first_day: int | None = None,
    ) -> FittedSmoothing:
        if not (hierarchy is None or isinstance(hierarchy, Hierarchy)):
            raise InputError(f"hierarchy must be a Hierarchy, not a {type(hierarchy).__name__}")
        names = row_labels(y) if hierarchy is None else hierarchy.nodes
        history = read_history(by_label(y, names))
        values = np.atleast_2d(history)
        series, steps = values.shape
        if hierarchy is not None and series != len(hierarchy.nodes):
            raise InputError(
                f"y has {series:,} rows, but the hierarchy has {len(hierarchy.nodes):,} nodes. "
                "For the leaves' histories, pass hierarchy.aggregate(y)"
            )
        spans, known = read_steps(regressors, lengths, series, steps)
        if known.shape[1] > _MOST_REGRESSORS:
            raise InputError(f"There may be at most {_MOST_REGRESSORS} regressors, not {known.shape[1]:,}")
        unit = float(spans.mean()) if spans.size else 0.0
        members = None if hierarchy is None else _members(hierarchy)
        support = self._support(history, are_sums=bool(unit) or (members is not None and members[2]))
        if unit and support == "proportion":
            raise InputError("A proportion does not grow with a step's length, so it takes no lengths")
        if self.period == "auto":
            periods = find_periods(values, calendar)
        else:
            periods = tuple(period for period in self.period if period <= steps / FEWEST_CYCLES)
        choices = Choices(support, periods, first_day, self.trend, self.gain, self.trim_zeros, self.robust)
        spans, divisors = parted_lengths(spans / (unit or 1), support)
        rows, residuals = _core.fit_smoothing(
            values if divisors is None else values / divisors,
            choices,
            (spans, known),
            members,
            min(steps, RESIDUAL_STEPS),
            thread_count(self.threads),
        )
        residuals = residuals.reshape(series, -1)
        if divisors is not None:
            residuals *= divisors[-RESIDUAL_STEPS:]
        arrays = rows.reshape(series, -1), residuals
        names = names if history.ndim == 2 else None
        record = Record(choices, *arrays, steps, known.shape[1], unit, history.ndim == 1, names)
        return FittedSmoothing._of(record, self.threads)

    def _support(self, history: Floats, are_sums: bool) -> Support:
        rates: tuple[Support, ...] = () if are_sums else ("proportion",)
        support = self.support or support_of(history, ("count", *rates, "nonnegative"))
        if self.support or support == "real":
            refuse(outside(history, support), history, "y", RULES[support])
        return support

    def __repr__(self) -> str:
        usual = vars(Smoothing())
        return f"Smoothing({', '.join(f'{k}={v!r}' for k, v in vars(self).items() if v != usual[k])})"


def _read_periods(period: Any) -> tuple[float, ...] | Literal["auto"]:
    if isinstance(period, str) and period == "auto":
        return "auto"
    periods = numbers(() if period is None else period, "period")
    refuse(~(np.isfinite(periods) & (periods >= 2)), periods, "period", "a season takes 2 steps or more")
    if periods.size > _MOST_PERIODS:
        raise InputError(f"There may be at most {_MOST_PERIODS} periods, not {periods.size:,}")
    return tuple(np.unique(periods).tolist())


def _members(hierarchy: Hierarchy) -> tuple[Any, Any, bool]:
    """Each aggregate's leaves, and whether all are plain sums."""
    offsets, parts, weights = hierarchy._leaf_rows
    leaves = parts.astype(np.int64) - len(hierarchy.upper)
    return offsets.astype(np.int64), leaves, bool((weights == 1).all())
