"""Whether a total's parts are all there. A hub lets a team submit any of its locations."""

import warnings

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._distributions.moments import Mask
from tiltcast._frames.keys import Part
from tiltcast._hierarchy import Hierarchy

NATION = "US"
# The FIPS codes of the 50 states and the District of Columbia.
_STATES = frozenset(range(1, 57)) - {3, 7, 14, 43, 52}
# A table with this many of the states is about the United States, rather than about places numbered alike.
_FEWEST_STATES = 10
# In 57 weeks of the FluSight ensemble, the areas never came to under 0.91 of the nation's forecast.
_LEAST_SHARE, _DOUBTFUL_SHARE = 0.75, 0.9
# Outside a hub, a few small forecasts may well fall that far short of their total's. Many seldom do.
_MANY_LEAVES = 5


def absent_states(hierarchy: Hierarchy) -> int | None:
    """How many states the hierarchy lacks, or None if it is not that of the United States."""
    states = _STATES & {int(name) for name in hierarchy.bottom if name.isdecimal()}
    return len(_STATES - states) if hierarchy.upper[0] == NATION and len(states) >= _FEWEST_STATES else None


def incomplete(part: Part, middles: Floats) -> Mask:
    """The aggregates in a hub's table that lack parts. `middles` are the forecasts' sizes, (nodes, steps)."""
    shares, absent = _shares(part.hierarchy, middles), absent_states(part.hierarchy)
    is_short, evidence = shares < _LEAST_SHARE, ""
    if absent is not None:
        is_short[0] = absent > 0 and not np.isnan(shares[0])
        evidence = f"{len(_STATES) - absent} of the {len(_STATES)} states, and "
    for node in np.flatnonzero(is_short)[:1]:
        warnings.warn(
            f"{_title(part)}Only some parts of {part.hierarchy.upper[node]!r} are present ({evidence}"
            f"{shares[node]:.0%} of its forecast), so a remainder stands for those missing. Set `remainder` "
            "to confirm or refuse that",
            stacklevel=2,
        )
    if absent is None and not is_short.any():
        _warn_of_shares(part, shares, shares < _DOUBTFUL_SHARE)
    return is_short


def warn_of_short_total(part: Part, middles: Floats) -> None:
    """For any other table, whose leaves are taken to be all that there are."""
    if len(part.hierarchy.bottom) >= _MANY_LEAVES:
        shares = _shares(part.hierarchy, middles, aggregates=1)
        _warn_of_shares(part, shares, shares < _LEAST_SHARE)


def _shares(hierarchy: Hierarchy, middles: Floats, aggregates: int | None = None) -> Floats:
    """What each aggregate's leaves come to, over its own forecast, at the median step; or NaN."""
    uppers = len(hierarchy.upper)
    sums, wholes = hierarchy.aggregate(middles[uppers:])[:uppers][:aggregates], middles[:uppers][:aggregates]
    ratios = np.sort(np.divide(sums, wholes, out=np.full(wholes.shape, np.nan), where=wholes > 0), axis=1)
    return np.asarray(ratios[np.arange(len(ratios)), (~np.isnan(ratios)).sum(axis=1) // 2])


def _warn_of_shares(part: Part, shares: Floats, is_doubtful: Mask) -> None:
    for node in np.flatnonzero(is_doubtful)[:1]:
        warnings.warn(
            f"{_title(part)}The parts of {part.hierarchy.upper[node]!r} come to {shares[node]:.0%} of its "
            "forecast, and were taken to make up the whole. If some are missing, set `remainder`",
            stacklevel=2,
        )


def _title(part: Part) -> str:
    return part.title and f"For {part.title}: "
