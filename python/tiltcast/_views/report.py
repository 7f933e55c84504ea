"""Which numbers a table of forecasts holds, and whether they lie side by side or one under another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.arguments import numbers, refuse, seed_number, whole_number
from tiltcast._base.columns import Floats, Frame, frame_of, text_series
from tiltcast._base.errors import InputError

if TYPE_CHECKING:
    from tiltcast._distributions import Distribution

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_DRAWS = 100_000


@dataclass(frozen=True)
class Report:
    quantiles: list[float]
    draws: int
    seed: int
    is_long: bool

    @classmethod
    def of(cls, quantiles: Sequence[float], draws: int, seed: int | None, layout: str) -> Report:
        levels = numbers(quantiles, "quantiles").ravel()
        refuse(
            ~((levels > 0) & (levels < 1)), levels, "quantiles", "levels lie between 0 and 1, as 0.95 does"
        )
        if layout not in ("wide", "long"):
            raise InputError(f"layout must be 'wide' or 'long', not {layout!r}")
        draws = whole_number(draws, "draws", 0, _MOST_DRAWS)
        return cls(np.unique(levels).tolist(), draws, seed_number(seed), layout == "long")

    @property
    def names(self) -> list[str]:
        draws = (f"draw_{number + 1}" for number in range(self.draws))
        return ["mean", "sd", *(f"q{level:.12g}" for level in self.quantiles), *draws]

    @property
    def schema(self) -> dict[str, type]:
        if self.is_long:
            return {"output_type": str, "output_type_id": float, "value": float}
        return dict.fromkeys(self.names, float)

    def values(self, forecast: Distribution) -> Floats:
        """Shaped (names, cells)."""
        cells = int(np.prod(forecast.shape))
        values = np.empty((2 + len(self.quantiles) + self.draws, cells))
        if self.quantiles:
            values[2 : 2 + len(self.quantiles)] = forecast.quantile(self.quantiles).reshape(cells, -1).T
        values[0], values[1] = forecast.mean().ravel(), np.sqrt(forecast.var()).ravel()
        if self.draws:
            values[-self.draws :] = forecast.sample(self.draws, seed=self.seed).reshape(cells, -1).T
        return values

    def table(self, keys: Frame, values: Floats) -> Any:
        """A native frame: each cell's keys, then its values."""
        if not self.is_long:
            return joined(keys, dict(zip(self.names, values, strict=True)))
        width, cells = values.shape
        kinds = np.repeat([0, 1, 2, 3], [1, 1, len(self.quantiles), self.draws])
        ids = np.concatenate([[np.nan, np.nan], self.quantiles, np.arange(1, self.draws + 1)])
        backend = keys.implementation
        columns = [
            text_series(["mean", "sd", "quantile", "sample"], np.tile(kinds, cells), backend),
            nw.new_series("", np.tile(ids, cells), backend=backend).fill_nan(None),
            values.T.ravel(),
        ]
        return joined(keys[np.repeat(np.arange(cells), width)], dict(zip(self.schema, columns, strict=True)))


def joined(keys: Frame, columns: dict[str, Any]) -> Any:
    for name in columns.keys() & set(keys.columns):
        raise InputError(f"The result has a column {name!r} of its own, so rename the table's")
    return frame_of(keys.to_dict() | columns, keys.implementation).to_native()
