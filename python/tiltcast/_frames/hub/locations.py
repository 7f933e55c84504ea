"""Whether a total's parts are all there. A hub lets a team submit any of its locations."""

import warnings

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._distributions.moments import Mask
from tiltcast._frames.keys import Part

NATION = "US"
# The FIPS codes of the 50 states and the District of Columbia.
_STATES = frozenset(range(1, 57)) - {3, 7, 14, 43, 52}
# A table with this many of the states is about the United States, rather than about places numbered alike.
_FEWEST_STATES = 10
# In 57 weeks of the FluSight ensemble, the areas never came to under 0.91 of the nation's forecast.
_LEAST_SHARE, _DOUBTFUL_SHARE = 0.75, 0.9


def incomplete(part: Part, middles: Floats) -> Mask:
    """The aggregates that lack parts. `middles` are the forecasts' sizes, shaped (nodes, steps)."""
    hierarchy = part.hierarchy
    uppers, names = len(hierarchy.upper), hierarchy.nodes
    sums = hierarchy.aggregate(middles[uppers:])[:uppers]
    known = ~np.isnan(middles[:uppers] + sums)
    parts, wholes = (np.where(known, each, 0).sum(axis=1) for each in (sums, middles[:uppers]))
    shares = np.divide(parts, wholes, out=np.ones(uppers), where=wholes > 0)
    is_short = shares < _LEAST_SHARE
    states = _STATES & {int(name) for name in hierarchy.bottom if name.isdecimal()}
    evidence = ""
    if names[0] == NATION and len(states) >= _FEWEST_STATES:
        is_short[0] = known[0].any() and states != _STATES
        evidence = f"{len(states)} of the {len(_STATES)} states, and "
    title = part.title and f"For {part.title}: "
    for node in np.flatnonzero(is_short)[:1]:
        warnings.warn(
            f"{title}Only some parts of {names[node]!r} are present ({evidence}{shares[node]:.0%} of its "
            "forecast), so a remainder stands for those missing. Set `remainder` to confirm or refuse that",
            stacklevel=2,
        )
    if not (is_short.any() or evidence):
        for node in np.flatnonzero(shares < _DOUBTFUL_SHARE)[:1]:
            warnings.warn(
                f"{title}The parts of {names[node]!r} come to {shares[node]:.0%} of its forecast, and were "
                "taken to make up the whole. If some are missing, set `remainder`",
                stacklevel=2,
            )
    return np.asarray(is_short)
