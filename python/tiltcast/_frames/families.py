"""From a table's numbers to distributions. Each cell takes the most exact description that it has."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Floats, Indices, group
from tiltcast._base.errors import InputError
from tiltcast._distributions import (
    Beta,
    Binomial,
    Distribution,
    Gamma,
    NegativeBinomial,
    Poisson,
    Quantiles,
    Samples,
    concat,
)
from tiltcast._distributions.moments import SUPPORTS, Mask, Recipe, from_moments, from_normal_intervals
from tiltcast._frames.keys import named, some_places
from tiltcast._frames.sources import Values
from tiltcast._reconcile.inputs import AlignedUpper

_FAMILIES: dict[tuple[str, str], Callable[..., Distribution]] = {
    ("mean", "size"): NegativeBinomial,
    ("n", "p"): Binomial,
    ("a", "b"): Beta,
    ("shape", "scale"): Gamma,
}


def base_forecasts(
    values: Values, support: str | None, shape: tuple[int, int], uppers: int, place: Callable[[int], str]
) -> tuple[AlignedUpper, Distribution]:
    """The aggregates' and the leaves' forecasts. The cells are (nodes, steps), aggregates first."""
    _sort_crossed(values.quantiles[1], place)
    size, split = shape[0] * shape[1], uppers * shape[1]
    places = np.full(size, -1, np.int64)
    parts: list[Distribution] = []
    count = 0
    for wanted, family, arguments in _recipes(values, support, np.arange(size) >= split, places):
        cells = np.flatnonzero(wanted & (places < 0))
        if len(cells):
            with named(row=partial(_place_among, place, cells)):
                parts.append(family(*(a if len(cells) == size else a[cells] for a in arguments)))
            places[cells] = np.arange(count, count + len(cells))
            count += len(cells)
    means = values.parameters.get("mean", np.full(size, np.nan))
    _check_complete(values, places < 0, means, split, place)
    pool = parts[0] if len(parts) == 1 else concat(parts)
    whole = np.flatnonzero(places[:split] >= 0)
    bases, upper_means = pool[places[whole]], means[:split].copy()
    upper_means[whole], places[whole] = bases.mean(), np.arange(len(whole))
    upper = AlignedUpper(upper_means.reshape(uppers, -1), (bases._batch, places[:split].reshape(uppers, -1)))
    return upper, pool[places[split:].reshape(-1, shape[1])]


def _sort_crossed(quantiles: Floats, place: Callable[[int], str]) -> None:
    """`Quantiles` would do this too, but its warning could name only a row number."""
    crossed = np.flatnonzero((quantiles < np.fmax.accumulate(quantiles, axis=1)).any(axis=1))
    if len(crossed):
        rows = quantiles[crossed]
        ordered = np.sort(rows, axis=1)
        rows[~np.isnan(rows)] = ordered[~np.isnan(ordered)]
        quantiles[crossed] = rows
        warnings.warn(f"Quantiles cross for {some_places(crossed, place)}, and were sorted", stacklevel=2)


def _place_among(place: Callable[[int], str], cells: Indices, row: int) -> str:
    return place(int(cells[row]))


def _check_complete(
    values: Values, unbuilt: Mask, means: Floats, split: int, place: Callable[[int], str]
) -> None:
    if not unbuilt.any():
        return
    started = np.zeros(len(unbuilt), bool)
    for name, given in values.parameters.items():
        started |= np.isinf(given) if name == "mean" else ~np.isnan(given)
    started[split:] |= ~np.isnan(means[split:])
    if len(partial_cells := np.flatnonzero(unbuilt & started)):
        raise InputError(
            f"The forecast is incomplete for {some_places(partial_cells, place)}. Parameters come in pairs, "
            "and a leaf's mean alone will do only where the support is 'count'"
        )
    if len(absent := np.flatnonzero(unbuilt[split:]) + split):
        raise InputError(
            f"Every leaf needs a forecast at every step; missing are {some_places(absent, place)}"
        )


def _recipes(
    values: Values, support: str | None, is_leaf: Mask, places: NDArray[np.int64]
) -> Iterator[Recipe]:
    """In order of preference. The caller fills in `places` between one and the next."""
    given = values.parameters

    def has(*names: str) -> Mask:
        nowhere = np.zeros(len(places), bool)
        return np.asarray(np.all([~np.isnan(given[n]) if n in given else nowhere for n in names], axis=0))

    def needs_support(cells: Any) -> bool:
        if not (cells & (places < 0)).any():
            return False
        if support is None:
            raise InputError(f"Say what the values can be: set `support` to one of {', '.join(SUPPORTS)}")
        return True

    for names, family in _FAMILIES.items():
        if all(name in given for name in names):
            yield has(*names), family, tuple(given[name] for name in names)
    levels, quantiles = values.quantiles
    if needs_support(~np.isnan(quantiles).all(axis=1)):
        yield from _from_quantiles(levels, quantiles, support)
    if needs_support(~np.isnan(values.draws).all(axis=1)):
        draws, counts = np.sort(values.draws, axis=1), (~np.isnan(values.draws)).sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            yield counts == count, partial(Samples, support=str(support)), (draws[:, :count],)
    levels, bounds = values.intervals
    if needs_support(~np.isnan(bounds).all(axis=1)):
        yield from _from_intervals(given["mean"], levels, bounds, str(support))
    if needs_support(has("mean", "sd")):
        yield from from_moments(given["mean"], given["sd"], str(support))
    # Beside fuller forecasts, an aggregate's bare mean is only a target.
    only_means = len(given) + quantiles.shape[1] + values.draws.shape[1] + bounds.shape[1] == 1
    bare = has("mean") & (is_leaf | only_means)
    if needs_support(bare) and support == "count":
        yield bare, Poisson, (given["mean"],)


def _from_quantiles(levels: Floats, quantiles: Floats, support: Any) -> Iterator[Recipe]:
    present = ~np.isnan(quantiles)
    patterns, examples = group(list(np.packbits(present, axis=1).T.astype(np.intp)))
    for pattern, kept in enumerate(present[examples]):
        if kept.any():
            own = quantiles if kept.all() else quantiles[:, kept]
            yield patterns == pattern, partial(Quantiles, levels[kept], support=support), (own,)


def _from_intervals(point: Floats, levels: Floats, bounds: Floats, support: str) -> Iterator[Recipe]:
    yield from from_normal_intervals(point, levels, bounds, support)
    low, high = SUPPORTS[support]
    middle = int(np.searchsorted(levels, 0.5))
    below = np.fmax.reduce(bounds[:, :middle], axis=1, initial=-np.inf)
    median = np.clip(point, below, np.fmin.reduce(bounds[:, middle:], axis=1, initial=np.inf))
    median[np.isnan(bounds).all(axis=1)] = np.nan
    quantiles = np.insert(bounds, middle, median, axis=1).clip(low, high)
    yield from _from_quantiles(np.insert(levels, middle, 0.5), quantiles, support)
