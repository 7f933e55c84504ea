"""The default base model, once fitted."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, by_label, numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions import Distribution
from tiltcast._distributions.support import Support
from tiltcast._reconcile.storage import container
from tiltcast.models._history import read_horizon
from tiltcast.models._smoothing.account import account
from tiltcast.models._smoothing.families import with_atom
from tiltcast.models._smoothing.inputs import RULES, outside, parted_lengths, read_steps
from tiltcast.models._smoothing.record import HOLDER, Record

# Older errors say little about how series move together now, and the reconciler's time grows with them.
RESIDUAL_STEPS = 200


class FittedSmoothing:
    """What `Smoothing.fit` returns. It never changes, and its size does not grow with the history.

    Examples:
        >>> from tiltcast.models import Smoothing
        >>> fitted = Smoothing().fit([[3, 0, 4, 6, 2, 5], [0, 0, 1, 0, float("nan"), 0]])
        >>> fitted.update([[4], [1]]).forecast(3).shape
        (2, 3)
    """

    _record: Record
    _threads: int | None

    def __init__(self) -> None:
        raise TypeError("A FittedSmoothing comes from Smoothing().fit(...) or FittedSmoothing.load(...)")

    @classmethod
    def _of(cls, record: Record, threads: int | None) -> FittedSmoothing:
        fitted = object.__new__(cls)
        record.residuals.flags.writeable = False
        fitted._record, fitted._threads = record, threads
        return fitted

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of the seasons that were tried, in steps."""
        return self._record.choices.periods

    @property
    def support(self) -> Support:
        """The values that the forecasts can take."""
        return self._record.choices.support

    @property
    def residuals(self) -> Floats:
        """The latest 200 one-step errors, outcome less forecast, shaped (series, time). NaN is missing."""
        return self._shaped(self._record.residuals)

    def forecast(
        self, horizon: int = 1, *, regressors: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> Distribution:
        """Forecasts the next steps.

        Args:
            horizon: How many.
            regressors: Their values over those steps, shaped as in `fit`.
            lengths: The lengths of those steps, if `fit` was given lengths.

        Returns:
            Distributions shaped (series, horizon). Counts are negative binomial, or binomial if steadier
            than a Poisson; amounts are gamma and proportions beta, with an atom if they are often 0; real
            values are normal.

        Raises:
            InputError: If the regressors or lengths do not match those of the fit.
        """
        record = self._record
        steps, divisors = self._steps(regressors, lengths, read_horizon(horizon, len(record.rows)))
        moments = _core.forecast_smoothing(
            record.rows, record.choices, steps, record.elapsed, thread_count(self._threads)
        )
        mean, variance = (self._shaped(flat) for flat in moments)
        if divisors is not None:
            mean, variance = mean * divisors, variance * divisors**2
        usual = np.maximum(record.column("level"), record.column("floor"))
        atom = record.column("occurrence"), usual, (1 - record.column("sign")) / 2
        return with_atom(mean, variance, self.support, *map(self._shaped, atom))

    def carryover(self, horizon: int) -> Floats:
        """The share of one step's surprise that is still there 0, 1, 2, ... steps later.

        Returns:
            An array shaped (series, horizon). `reconcile` takes it, to draw paths that are joint over time.
        """
        record = self._record
        horizon = read_horizon(horizon, len(record.rows))
        return self._shaped(
            _core.smoothing_carryover(record.rows, record.choices, record.regressors, horizon)
        )

    def update(
        self, y: ArrayLike, *, regressors: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> FittedSmoothing:
        """Takes new observations without a refit: the states move, and gains, effects and widths stay.

        Args:
            y: The steps that follow those seen so far, shaped as in `fit`. NaN is missing.
            regressors: Their values over those steps.
            lengths: The lengths of those steps, if `fit` was given lengths.

        Returns:
            A new fitted model, whose forecasts start after `y`.

        Raises:
            InputError: If a shape does not fit, or a value is outside the support.
        """
        record = self._record
        given, series = numbers(by_label(y, record.names), "y"), len(record.rows)
        values = np.atleast_1d(given)[None] if record.is_lone else given
        if values.ndim != 2 or len(values) != series or not values.size:
            wanted = "(steps,)" if record.is_lone else f"({series}, steps)"
            raise InputError(f"y must be shaped {wanted}, with at least one step, not {given.shape}")
        refuse(outside(values, self.support).reshape(given.shape), given, "y", RULES[self.support])
        steps, divisors = self._steps(regressors, lengths, values.shape[1])
        values = values if divisors is None else values / divisors
        rows, errors = _core.update_smoothing(
            record.rows, record.choices, steps, record.elapsed, values, thread_count(self._threads)
        )
        errors = errors.reshape(series, -1) * (1 if divisors is None else divisors)
        residuals = np.hstack([record.residuals, errors])[:, -RESIDUAL_STEPS:]
        elapsed = record.elapsed + values.shape[1]
        later = replace(record, rows=rows.reshape(series, -1), residuals=residuals.copy(), elapsed=elapsed)
        return self._of(later, self._threads)

    def describe(self, backend: Any = None) -> Any:
        """What was chosen for each series.

        Args:
            backend: `"pandas"`, `"polars"` or `"pyarrow"`; by default the first that is installed.

        Returns:
            A table with a row for each `series`: its `support`; its `level` and `slope` now; the level's
            `gain`; `trend`, the weight of the models with a slope; for each season, such as `season_7`, its
            highest factor less its lowest; each regressor's `effect_` on the log of the mean; the number of
            `outliers`; the first step used, `start`; and whether it has `closed`. For real values, seasons
            and effects are in the series' own units.
        """
        from tiltcast._base.columns import choose_backend, frame_of

        record = self._record
        series = np.arange(len(record.rows)) if record.names is None else list(record.names)
        return frame_of({"series": series, **account(record)}, choose_backend(backend)).to_native()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, whole or not at all. The file holds no pickle, and later releases read it."""
        with container.naming("save", path):
            container.write(path, *self._record.packed())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> FittedSmoothing:
        """Reads what `save` wrote.

        Args:
            path: The file.
            threads: The most threads that the model uses.

        Raises:
            InputError: If the file is cut, corrupt, newer or of another kind.
        """
        thread_count(threads)
        with container.naming("load", path):
            return cls._of(Record.unpacked(*container.read(path, HOLDER)), threads)

    def _shaped(self, values: Floats) -> Floats:
        return values.reshape(-1) if self._record.is_lone else values.reshape(len(self._record.rows), -1)

    def _steps(
        self, regressors: ArrayLike | None, lengths: ArrayLike | None, steps: int
    ) -> tuple[tuple[Floats, Floats], Floats | None]:
        record = self._record
        spans, known = read_steps(regressors, lengths, len(record.rows), steps)
        if known.shape[1] != record.regressors:
            raise InputError(
                f"The model was fitted with {record.regressors} regressors, but was given {known.shape[1]}"
            )
        if bool(spans.size) != bool(record.unit_length):
            raise InputError("Give lengths if the model was fitted with them, and only then")
        spans, divisors = parted_lengths(spans / (record.unit_length or 1), self.support)
        return (spans, known), divisors

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (*self._record.packed(), self._threads)

    def __repr__(self) -> str:
        seasons = f"seasons of {', '.join(f'{p:.5g}' for p in self.periods)}" if self.periods else "no season"
        return f"<FittedSmoothing of {len(self._record.rows):,} series: {self.support}, {seasons}>"


def _unpickled(header: container.Header, arrays: container.Arrays, threads: int | None) -> FittedSmoothing:
    # Copies, since arrays that were pickled out of band may be misaligned.
    return FittedSmoothing._of(Record.unpacked(header, {k: v.copy() for k, v in arrays.items()}), threads)
