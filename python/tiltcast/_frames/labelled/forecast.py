"""The public class."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.arguments import Floats, numbers, refuse, seed_number, share, whole_number
from tiltcast._base.columns import Indices
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions import Distribution
from tiltcast._frames.labelled import accuracy, display, layouts, picture, saving
from tiltcast._frames.labelled.contents import Contents
from tiltcast._frames.labelled.outcomes import outcomes_of
from tiltcast._frames.labelled.selection import selected
from tiltcast._frames.labelled.total import total_of
from tiltcast._reconcile.storage import container
from tiltcast._views.report import Report, joined


class LabelledForecast:
    """Reconciled forecasts that know their labels and times: a row for each series and time.

    `forecast` makes one from a history, and `reconcile_forecasts` from base forecasts. It never changes.
    Its tables are in the frame library that it came from, and start with the key columns.

    Examples:
        >>> import polars as pl
        >>> import tiltcast as tc
        >>> base = pl.DataFrame({"shop": [None, "a", "b"], "mean": [12.0, 2.0, 4.0]})
        >>> fc = tc.reconcile_forecasts(base, ["shop"], support="count", method="coherent_tilt")
        >>> round(fc.select("a").probability(above=5)["probability"].item(), 4)
        0.2149
    """

    _contents: Contents
    _rows: Indices

    def __init__(self) -> None:
        raise TypeError("A LabelledForecast comes from forecast(...), reconcile_forecasts(...) or its load")

    @classmethod
    def _of(cls, contents: Contents, rows: Indices | None = None) -> LabelledForecast:
        made = object.__new__(cls)
        made._contents, made._rows = contents, np.arange(len(contents.keys)) if rows is None else rows
        return made

    @property
    def keys(self) -> Any:
        """The key columns alone: `by`, the node's name, the levels and the time."""
        return self._table({})

    @property
    def levels(self) -> tuple[str, ...]:
        """The names of the levels that have rows here, from the top down."""
        found = self._contents.levels
        return tuple(found.names[code] for code in np.unique(found.codes[self._rows]))

    @property
    def distribution(self) -> Distribution:
        """Each row's own distribution, for answers as arrays. `sample` gives joint draws; this does not."""
        return self._contents.marginals(self._rows)

    def select(
        self, node: Any = None, /, *, level: Any = None, time: Any = None, **labels: Any
    ) -> LabelledForecast:
        """Keeps the rows that meet every condition. Each may be one value or a list.

        Args:
            node: A node's name, such as `"North/York"`, or its last label if no other name ends in it.
            level: One of `levels`, or its last column.
            time: A time, in any usual spelling, or a `slice` of times with both ends included. A day or a
                month stands for all the times in it.
            **labels: Values of key columns. Level columns pick the highest nodes that have those labels:
                `region="North"` is the region, and with `level="shop"` its shops.

        Returns:
            Those rows, in their present order.

        Raises:
            InputError: If a label or time is unknown, naming the nearest; or if no row is left.
        """
        return self._of(self._contents, selected(self._contents, self._rows, node, level, time, labels))

    def models(self) -> Any:
        """What the default base model chose for each series here.

        Returns:
            A row for each series: its keys, then the columns of `FittedSmoothing.describe`.

        Raises:
            InputError: If the base forecasts came from a table or from another model.
        """
        if (models := self._contents.models) is None:
            raise InputError(
                "Only a forecast from history by the Smoothing model has an account of its models"
            )
        return models[np.unique(self._rows * len(models) // len(self._contents.keys))].to_native()

    def mean(self) -> Any:
        """The keys, and the column `mean`."""
        return self._table({"mean": self.distribution.mean()})

    def quantile(self, q: ArrayLike) -> Any:
        """The keys, and for each level in `q` a column such as `q0.95`."""
        report = Report.of(numbers(q, "q").ravel().tolist(), 0, 0, "wide")
        return self._table(
            dict(zip(report.names[2:], self.distribution.quantile(report.quantiles).T, strict=True))
        )

    def probability(self, *, above: ArrayLike | None = None, at_most: ArrayLike | None = None) -> Any:
        """The chance that `above < X <= at_most`.

        Args:
            above: One number, or one for each row. Without it there is no lower bound.
            at_most: The same, for the upper bound.

        Returns:
            The keys, and the column `probability`.

        Raises:
            InputError: If neither bound is given, or one is NaN or does not fit the rows.
        """
        if above is None and at_most is None:
            raise InputError("probability needs a bound: above, at_most or both")
        forecast = self.distribution
        high = 1.0 if at_most is None else forecast.cdf(self._bound(at_most, "at_most"))
        low = 0.0 if above is None else forecast.cdf(self._bound(above, "above"))
        return self._table({"probability": np.maximum(np.subtract(high, low), 0)})

    def sample(self, n: int, *, seed: int | None = None) -> NDArray[Any]:
        """Joint draws, shaped (rows, n): integers if all rows are counts.

        With a seed, a row's draws are the same in every selection, so those of several can be combined.
        """
        return self._contents.draws(self._rows, whole_number(n, "n", 0), seed_number(seed))

    def sum(self, *, draws: int = 10_000, seed: int | None = 0) -> Distribution:
        """The distribution of all the rows' total, such as one item's demand over a lead time.

        Args:
            draws: How many joint draws it is estimated from. At 10,000, a probability's standard error is
                at most 0.005.
            seed: Fixes the draws.

        Returns:
            One distribution, with `mean()`, `quantile(q)`, `cdf(x)` and the rest.

        Raises:
            InputError: If some rows are parts of others, and would be counted twice.
        """
        return total_of(self._contents, self._rows, whole_number(draws, "draws"), seed_number(seed))

    def score(
        self, outcomes: Any, *, target: str | None = None, by: str | Sequence[str] = (), coverage: float = 0.9
    ) -> Any:
        """Compares the forecast with what happened, level by level. Lower scores are better.

        Args:
            outcomes: A table like the history. Rows at other times are ignored, and an aggregate without a
                row of its own gets its leaves' sum.
            target: Its column of values: by default the history's, or `y`.
            by: Key columns to keep apart as well, such as the time.
            coverage: The probability of the central interval.

        Returns:
            A table of `level`; `n`, the rows that had an outcome; their mean `crps`; `scaled_crps`, which is
            that over the mean size of the outcomes; the median's `mae`; the mean's `rmse`; and `coverage`,
            the share of outcomes that the interval held.

        Raises:
            InputError: If no row has an outcome, or one has two.
        """
        actual = outcomes_of(self._contents, outcomes, target)[self._rows]
        columns = [by] if isinstance(by, str) else by
        return accuracy.score_table(self._contents, self._rows, actual, columns, share(coverage, "coverage"))

    def plot(
        self,
        node: Any = None,
        *,
        outcomes: Any = None,
        target: str | None = None,
        history: int | None = None,
        coverage: Sequence[float] = (0.5, 0.8, 0.95),
        ax: Any = None,
    ) -> Any:
        """Draws one series' median and intervals after its history. It needs the `plot` extra.

        Args:
            node: As in `select`. By default the first series, which is the total unless a selection left
                that out.
            outcomes: A table as in `score`, to mark what happened.
            target: Its column of values.
            history: How many past steps to show. By default four times the steps ahead, and at least 48.
            coverage: The probabilities of the central intervals.
            ax: Matplotlib axes; by default those of a new figure.

        Returns:
            The axes.
        """
        rows = picture.first_series(self._contents, self.select(node)._rows)
        actual = None if outcomes is None else outcomes_of(self._contents, outcomes, target)[rows]
        steps = None if history is None else whole_number(history, "history", 0)
        return picture.draw(self._contents, rows, actual, steps, coverage, ax)

    def to_frame(
        self,
        *,
        quantiles: Sequence[float] | None = None,
        draws: int = 0,
        seed: int | None = 0,
        layout: Literal["wide", "long", "hub"] = "wide",
    ) -> Any:
        """The forecast as a table.

        Args:
            quantiles: The levels to report: by default 0.05, 0.25, 0.5, 0.75 and 0.95, or a hub's own.
            draws: How many joint draws to add.
            seed: Fixes them.
            layout: `wide` gives the columns `mean`, `sd`, `q0.05`, ... and `draw_1`, ... after the keys.
                `long` gives `output_type`, `output_type_id` and `value`. `hub` gives back the rows and
                columns of the hub's table that came in, with new values.

        Returns:
            A table in the library that the forecast came from.
        """
        return layouts.in_layout(self._contents, self._rows, layout, quantiles, draws, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it, with its labels, times and history, whole or not at all. The file holds no pickle.

        A selection is saved with the whole forecast, since its draws and outcomes depend on the rest.
        """
        with container.naming("save", path):
            container.write(path, *saving.packed(self._contents, self._rows))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, backend: Any = None, threads: int | None = None
    ) -> LabelledForecast:
        """Reads what `save` wrote.

        Args:
            path: The file.
            backend: `"pandas"`, `"polars"` or `"pyarrow"`. By default the one it came from, if installed.
            threads: The most threads that the result uses.

        Raises:
            InputError: If the file is cut, corrupt, newer or of another kind.
        """
        thread_count(threads)
        with container.naming("load", path):
            return cls._of(*saving.unpacked(*container.read(path, saving.HOLDER), backend, threads))

    def _table(self, columns: dict[str, Any]) -> Any:
        return joined(layouts.keys_of(self._contents, self._rows), columns)

    def _bound(self, given: ArrayLike, name: str) -> Floats:
        bound = numbers(given, name)
        if bound.shape not in ((), (len(self),)):
            raise InputError(f"{name} must be one number or {len(self):,} of them, not shape {bound.shape}")
        refuse(np.isnan(bound), bound, name, "it must be a number")
        return bound

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, saving.packed(self._contents, self._rows)

    def __repr__(self) -> str:
        return display.as_text(self._contents, self._rows)

    def _repr_html_(self) -> str:
        return display.as_html(self._contents, self._rows)


def _unpickled(header: container.Header, arrays: container.Arrays) -> LabelledForecast:
    return LabelledForecast._of(*saving.unpacked(header, arrays, None, None))
