"""Which columns of a table hold base forecasts, and their values for each (node, step) cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Floats, Frame, Indices, Labels, floats, group, labels
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.keys import check_unique

KINDS = ("quantile", "sample", "mean", "sd")  # the rows of a hub's table that are read

_PARAMETERS = {name: name for name in ["mean", "sd", "size", "n", "p", "a", "b", "shape", "scale"]}
_PARAMETERS |= {"mu": "mean", "std": "sd", "sigma": "sd", "alpha": "a", "beta": "b"}
_PAIRS = [("mean", "size"), ("n", "p"), ("a", "b"), ("shape", "scale"), ("mean", "sd"), ("mean", "mean")]
_INDEXES = {"output_type_id": "quantile", "quantile": "quantile", "quantile_level": "quantile"}
_INDEXES |= dict.fromkeys(["sample", "sample_id", "draw"], "sample")
_NUMBER = r"(\d*[.,]?\d+(?:e-\d+)?)"


@dataclass(frozen=True)
class Values:
    """One row for each cell, with NaN where the table has nothing."""

    parameters: dict[str, Floats]
    quantiles: tuple[Floats, Floats]  # the levels, and the values shaped (cells, levels)
    intervals: tuple[Floats, Floats]
    draws: Floats


@dataclass(frozen=True)
class Columns:
    """A wide table has a column for each number. A long one has `value`, told apart by `kind` and `index`."""

    parameters: dict[str, str] = field(default_factory=dict)
    quantiles: dict[float, str] = field(default_factory=dict)
    intervals: dict[float, str] = field(default_factory=dict)
    draws: list[str] = field(default_factory=list)
    value: str | None = None
    index: str | None = None
    kind: str | None = None

    @classmethod
    def find(cls, names: Sequence[str], model: str | None) -> "Columns":
        """`names` are the table's columns apart from its keys."""
        plain = {name: re.sub(r"\s+", "_", name.strip().casefold()) for name in names}

        def only(*spellings: str) -> str | None:
            found = [name for name in names if plain[name] in spellings]
            if len(found) > 1:
                raise InputError(f"The columns {listing(found)} mean the same; keep only one")
            return found[0] if found else None

        bounds = {
            name: re.fullmatch(rf"(.+)-(lo|hi)-{_NUMBER}", name.strip(), re.IGNORECASE) for name in names
        }
        models = list(dict.fromkeys(match[1] for match in bounds.values() if match))
        if model is None and len(models) > 1:
            raise InputError(f"The table holds several models, {listing(models)}; choose one as the model")
        if model is not None or models:
            model = models[0] if model is None else model
            point = model if model in names else only(model.casefold())
            if point is None:
                raise InputError(f"The table has no column {model!r}; it has {listing(names, most=12)}")
            intervals = {
                round(0.5 + _float(match[3]) / (200 if match[2].lower() == "hi" else -200), 12): name
                for name, match in bounds.items()
                if match and match[1].casefold() == point.casefold()
            }
            return cls({"mean": point}, intervals=dict(sorted(intervals.items())))
        if (value := only("value")) and (index := only(*_INDEXES)):
            return cls(value=value, index=index, kind=only("output_type", "type"))
        roles = {
            role: only(*(s for s in _PARAMETERS if _PARAMETERS[s] == role)) for role in _PARAMETERS.values()
        }
        parameters = {role: str(roles[role]) for pair in _PAIRS if all(map(roles.get, pair)) for role in pair}
        draws = [name for name in names if re.fullmatch(r"(draw|sample)[_-]?\d+", plain[name])]
        found = cls(parameters, _quantile_columns(plain), draws=draws)
        if not found.numbers:
            raise InputError(
                "No column holds forecasts. Expected parameters such as mean and size, quantiles such as "
                "q0.05, draws such as draw_1, or quantile and value; or name a column as the model. "
                f"Found {listing(names) or 'only keys'}"
            )
        return found

    @property
    def numbers(self) -> list[str]:
        wide = [*self.parameters.values(), *self.quantiles.values(), *self.intervals.values(), *self.draws]
        return wide if self.value is None else [self.value]

    def read(self, frame: Frame) -> "Wide | Long":
        if self.value is None or self.index is None:
            return Wide(self, {name: floats(frame[name]) for name in self.numbers})
        if self.kind is None:
            kinds = np.full(
                len(frame), KINDS.index(_INDEXES[re.sub(r"\s+", "_", self.index.strip().casefold())])
            )
        else:
            kinds = kind_codes(labels(frame[self.kind]))
        return Long(kinds, labels(frame[self.index]), floats(frame[self.value]))


def kind_codes(kinds: Labels) -> Indices:
    """Each row's place in KINDS, or -1."""
    plain = [name.strip().casefold() for name in kinds.names]
    return np.array([KINDS.index(name) if name in KINDS else -1 for name in [*plain, ""]])[kinds.codes]


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _quantile_columns(plain: dict[str, str]) -> dict[float, str]:
    """0.05, q0.05, quantile_0.05, q5, p5 and 5% are all the same level. So is q050, beside q950."""
    pattern = rf"(q|p|quantile)?[_-]?{_NUMBER}_?(%)?"
    matches = {name: match for name, text in plain.items() if (match := re.fullmatch(pattern, text))}
    in_percent = any(match[1] and _float(match[2]) > 4 for match in matches.values())  # q1 to q4 are quarters
    digits = {name: m[2] for name, m in matches.items() if m[1] and m[2].isdigit() and not m[3]}
    # q025 is 25% only if it is padded to the same width as the others, and none of them is over 100.
    is_padded = len(set(map(len, digits.values()))) == 1
    in_decimals = any(int(d) > 100 or (len(d) > 2 and d[0] == "0" and not is_padded) for d in digits.values())
    found: dict[float, str] = {}
    for name, match in matches.items():
        level = round(_float(match[2]) / (100 if match[3] or (match[1] and in_percent) else 1), 12)
        if in_decimals and len(digits.get(name, "")) > 2:
            level = float(f"0.{digits[name]}")
        if level in found:
            raise InputError(f"The columns {found[level]!r} and {name!r} are the same quantile")
        if 0 < level < 1:
            found[level] = name
    for name, text in plain.items():
        if text == "median" and found:
            found.setdefault(0.5, name)
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class Wide:
    columns: Columns
    arrays: dict[str, Floats]

    def values(self, rows: Indices, cells: Indices, size: int, place: Callable[[int], str]) -> Values:
        check_size(size * len(self.arrays), MOST_VALUES, "values")
        check_unique(cells, place)
        source = np.full(size, -1)
        source[cells] = rows

        def spread(names: Sequence[str]) -> Floats:
            table = np.empty((len(names), size))
            for name, out in zip(names, table, strict=True):
                np.take(self.arrays[name], source, out=out, mode="wrap")
            table[:, source < 0] = np.nan
            return table.T

        found = self.columns
        return Values(
            {role: spread([name])[:, 0] for role, name in found.parameters.items()},
            (np.array(list(found.quantiles)), spread(list(found.quantiles.values()))),
            (np.array(list(found.intervals)), spread(list(found.intervals.values()))),
            spread(found.draws),
        )


@dataclass(frozen=True)
class Long:
    kinds: Indices
    index: Labels
    numbers: Floats

    def values(self, rows: Indices, cells: Indices, size: int, place: Callable[[int], str]) -> Values:
        numbers, codes = self.numbers[rows], self.index.codes[rows]
        is_kind = {kind: (self.kinds[rows] == code) & ~np.isnan(numbers) for code, kind in enumerate(KINDS)}

        def spread(kept: NDArray[np.bool_], slots: Indices, names: Sequence[str]) -> Floats:
            width = len(names)
            check_size(size * width, MOST_VALUES, "values")
            table, flat = np.full((size, width), np.nan), cells[kept] * width + slots
            check_unique(flat, lambda slot: f"{place(slot // width)}, {names[slot % width]}")
            table.ravel()[flat] = numbers[kept]
            return table

        levels, slots = self._levels(codes[is_kind["quantile"]])
        quantiles = spread(is_kind["quantile"], slots, [f"quantile {level:g}" for level in levels])
        slots = self._draw_slots(cells[is_kind["sample"]], codes[is_kind["sample"]], place)
        draws = spread(is_kind["sample"], slots, [""] * (int(slots.max(initial=-1)) + 1))
        moments = {
            kind: spread(is_kind[kind], np.zeros(is_kind[kind].sum(), np.intp), [kind])[:, 0]
            for kind in ("mean", "sd")
        }
        return Values(moments, (levels, quantiles), (np.empty(0), np.empty((size, 0))), draws)

    def _levels(self, codes: Indices) -> tuple[Floats, Indices]:
        names = ["", *self.index.names]
        used = np.flatnonzero(np.bincount(codes + 1, minlength=len(names)))
        found = np.zeros(len(names))
        for code in used:
            match = re.fullmatch(rf"{_NUMBER} ?(%)?", names[code].strip().lower())
            found[code] = round(_float(match[1]) / (100 if match[2] else 1), 7) if match else np.nan
            if not 0 < found[code] < 1:
                raise InputError(f"A quantile's level must lie between 0 and 1, not be {names[code]!r}")
        levels = np.unique(found[used])
        return levels, np.searchsorted(levels, found)[codes + 1]

    def _draw_slots(self, cells: Indices, codes: Indices, place: Callable[[int], str]) -> Indices:
        """Each draw's rank in its cell. Hubs give every location its own sample ids."""
        if not len(cells):
            return cells
        ranks, rows = group([cells, codes])
        check_unique(ranks, lambda rank: f"one draw of {place(int(cells[rows[rank]]))}")
        counts = np.bincount(cells)
        return np.asarray(ranks - (np.cumsum(counts) - counts)[cells])
