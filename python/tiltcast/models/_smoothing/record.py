"""All that a fitted model knows, and its saved form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError
from tiltcast._distributions.support import Support
from tiltcast._reconcile.storage.container import Arrays, Header, corrupt
from tiltcast._reconcile.storage.fields import Fields, text_arrays
from tiltcast.models._smoothing.inputs import Choices

HOLDER = "FittedSmoothing"
_LAYOUT = 1
# The start of a row, as the core's `Fit::to_row` writes it. The regressors' coefficients, centres,
# spans and standard errors follow, and then each season's factors.
_COLUMNS = (
    *("origin", "sign", "level", "drift", "run", "quick", "slow"),
    *("level_gain", "drift_gain", "run_gain", "quick_gain", "slow_gain"),
    *("scale", "power", "least_dispersion", *(f"excess_{2**k}" for k in range(6))),
    *("floor", "last_error", "unseen", "season_gain", "occurrence"),
    *("start", "closed", "outliers", "gain", "trend"),
)


@dataclass(frozen=True)
class Record:
    choices: Choices
    rows: Floats
    residuals: Floats
    elapsed: int
    regressors: int
    unit_length: float  # 0 if the steps have no lengths
    is_lone: bool  # whether y had no axis for the series
    names: tuple[str, ...] | None

    def column(self, name: str) -> Floats:
        return self.rows[:, _COLUMNS.index(name)]

    @property
    def coefficients(self) -> Floats:
        return self.rows[:, len(_COLUMNS) :][:, : self.regressors]

    @property
    def seasons(self) -> list[Floats]:
        ends = np.cumsum([len(_COLUMNS) + 4 * self.regressors, *map(int, self.choices.periods)])
        return np.split(self.rows, ends, axis=1)[1:-1]

    def packed(self) -> tuple[Header, Arrays]:
        scalars = {name: getattr(self, name) for name in ("elapsed", "regressors", "unit_length", "is_lone")}
        header = {"holds": HOLDER, "layout": _LAYOUT, "choices": self.choices._asdict(), **scalars}
        names = {} if self.names is None else text_arrays("names", self.names)
        return header, {"rows": self.rows, "residuals": self.residuals, **names}

    @classmethod
    def unpacked(cls, header: Header, arrays: Arrays) -> Record:
        if header.get("layout") != _LAYOUT:
            raise InputError("its model is newer than this tiltcast can read; upgrade tiltcast")
        try:
            given = Choices(**header["choices"])
            choices = given._replace(periods=tuple(map(float, given.periods)))
            elapsed, regressors, unit = header["elapsed"], header["regressors"], float(header["unit_length"])
            is_sound = (
                choices.support in get_args(Support)
                and all(2 <= period < 2**32 for period in choices.periods)
                and all(type(count) is int and 0 <= count < 2**48 for count in (elapsed, regressors))
                and all(
                    type(flag) is bool for flag in (choices.trim_zeros, choices.robust, header["is_lone"])
                )
                and choices.trend in (None, True, False)
                and type(choices.gain) in (type(None), float)
                and type(choices.first_day) in (type(None), int)
                and abs(choices.first_day or 0) < 2**48
                and unit >= 0
            )
        except (KeyError, TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise corrupt("its header does not describe a model")
        fields, width = Fields(arrays), len(_COLUMNS) + 4 * regressors + sum(map(int, choices.periods))
        rows = fields.array("rows", np.float64, None, width)
        residuals = fields.array("residuals", np.float64, len(rows), None)
        names = tuple(fields.texts("names", len(rows))) if "names" in fields else None
        record = cls(choices, rows, residuals, elapsed, regressors, unit, header["is_lone"], names)
        if not (len(rows) and np.isfinite(rows).all() and (record.column("unseen") <= elapsed).all()):
            raise corrupt("rows holds impossible numbers")
        return record
