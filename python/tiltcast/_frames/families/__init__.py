"""From a table's numbers to distributions. Each cell takes the most exact description that it has."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Floats, Indices
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution, Poisson, concat
from tiltcast._distributions.moments import SUPPORTS, Mask, Recipe, from_moments
from tiltcast._frames.families.draws import from_draws
from tiltcast._frames.families.intervals import from_intervals, from_standard_errors
from tiltcast._frames.families.parameters import from_other_parameters, from_parameters
from tiltcast._frames.families.quantiles import from_quantile_columns, sort_crossed
from tiltcast._frames.keys import named, some_places
from tiltcast._frames.sources import Place, Values
from tiltcast._reconcile.inputs import AlignedUpper

# A mean this far under 0 is a slip, where one just under it comes from a model that knows no support.
_LEAST_MEAN = -1.0


def base_forecasts(
    values: Values,
    support: str | None,
    shape: tuple[int, int],
    uppers: int,
    place: Place,
    *,
    is_joint: bool,
    additive: bool,
) -> tuple[AlignedUpper, Distribution]:
    """The aggregates' and the leaves' forecasts. The cells are (nodes, steps), aggregates first.

    `is_joint` is for `Samples`, and `additive` for `from_normal_intervals`.
    """
    sort_crossed(values.quantiles[1], place)
    sort_crossed(values.intervals[1], place)
    size, split = shape[0] * shape[1], uppers * shape[1]
    places = np.full(size, -1, np.int64)
    parts: list[Distribution] = []
    count = 0
    for wanted, family, arguments in _recipes(
        values, support, np.arange(size) >= split, places, is_joint, additive
    ):
        cells = np.flatnonzero(wanted & (places < 0))
        if len(cells):
            with named(row=partial(_place_among, place, cells)):
                parts.append(family(*(a if len(cells) == size else a[cells] for a in arguments)))
            places[cells] = np.arange(count, count + len(cells))
            count += len(cells)
        if count == size:
            break
    means = _centres(values, support)
    _check_complete(values, places < 0, means, split, place)
    pool = parts[0] if len(parts) == 1 else concat(parts)
    # Joining families loses the joint draws, so leaves that are all of one family are taken from it.
    leaf_places, starts = places[split:].reshape(-1, shape[1]), np.cumsum([0, *map(len, parts)])
    own = int(np.searchsorted(starts, leaf_places.min(), side="right")) - 1
    leaves = (
        parts[own][leaf_places - starts[own]] if leaf_places.max() < starts[own + 1] else pool[leaf_places]
    )
    whole = np.flatnonzero(places[:split] >= 0)
    bases, upper_means = pool[places[whole]], means[:split].copy()
    upper_means[whole], places[whole] = bases.mean(), np.arange(len(whole))
    upper = AlignedUpper(upper_means.reshape(uppers, -1), (bases._batch, places[:split].reshape(uppers, -1)))
    return upper, leaves


def _place_among(place: Place, cells: Indices, row: int) -> str:
    return place(int(cells[row]))


def _centres(values: Values, support: str | None) -> Floats:
    """The means or point forecasts, with those of a model that strayed under 0 put at 0."""
    centres = values.centres
    if support in (None, "real"):
        return centres
    least = -np.inf if "point" in values.parameters else _LEAST_MEAN
    return np.where((centres < 0) & (centres > least), 0, centres)


def _check_complete(values: Values, unbuilt: Mask, means: Floats, split: int, place: Place) -> None:
    if not unbuilt.any():
        return
    started = np.isinf(means)
    for name, given in values.parameters.items():
        if name not in ("mean", "point"):
            started |= ~np.isnan(given)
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
    values: Values,
    support: str | None,
    is_leaf: Mask,
    places: NDArray[np.int64],
    is_joint: bool,
    additive: bool,
) -> Iterator[Recipe]:
    """In order of preference. The caller fills in `places` between one and the next."""
    given, centres = values.parameters, values.centres
    has_centre = ~np.isnan(centres)

    def needs_support(cells: Mask) -> bool:
        if not (cells & (places < 0)).any():
            return False
        if support is None:
            raise InputError(f"Say what the values can be: set `support` to one of {', '.join(SUPPORTS)}")
        return True

    def has(table: Floats) -> Mask:
        return np.asarray(~np.isnan(table).all(axis=1))

    yield from from_parameters(given, support)
    if needs_support(has(values.quantiles[1])):
        yield from from_quantile_columns(values, str(support))
    if needs_support(has(values.draws)):
        yield from from_draws(values.draws, str(support), is_joint)
    if "sd" in given and needs_support(has_centre & ~np.isnan(given["sd"])):
        yield from from_moments(centres, given["sd"], str(support))
    if "se" in given and needs_support(has_centre & ~np.isnan(given["se"])):
        yield from from_standard_errors(centres, given["se"], str(support), additive)
    if needs_support(has(values.intervals[1])):
        yield from from_intervals(values, str(support), additive)
    yield from from_other_parameters(given, support, places < 0)
    # Beside fuller forecasts, an aggregate's bare mean is only a target.
    tables = values.quantiles[1], values.intervals[1], values.draws
    only_means = len(given) + sum(table.shape[1] for table in tables) == 1
    bare = has_centre & (is_leaf | only_means)
    if needs_support(bare) and support == "count":
        yield bare, Poisson, (_centres(values, support),)
