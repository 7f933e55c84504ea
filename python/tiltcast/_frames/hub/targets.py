"""What kind of quantity a hub's target is. The table does not say, so its name and its numbers must."""

import re
from typing import Literal

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._hierarchy import Hierarchy

Kind = Literal["sum", "rate", "peak"]

_PEAK = re.compile(r"(?<![a-z])(peak|onset|max|maximum)(?![a-z])")
_RATE = re.compile(
    r"(?<![a-z])(rates?|prop|proportions?|pct|perc|percent|percentage|share|fraction|ratio|positivity|w?ili|rt"
    r"|log|per[ _]?(capita|million|\d[\d,]*k?))(?![a-z])|%"
)
# Parts within this ratio of their total add up to it. Under an average, even two parts come to twice it.
_WIDEST_RATIO = 1.5
# With this many parts, a total that is the size of one of them is an average, whatever its name and digits.
_MANY_PARTS = 4


def kind_of(name: str, hierarchy: Hierarchy, middles: Floats, is_whole: bool) -> Kind:
    """`middles` are the forecasts' sizes, shaped (nodes, steps), with NaN for none."""
    if _PEAK.search(name.casefold()):
        return "peak"
    is_named = bool(_RATE.search(name.casefold()))
    uppers = len(hierarchy.upper)
    members, leaves = hierarchy.summing_matrix(0)[:uppers].astype(bool), middles[uppers:]
    sums, counts, totals = (
        members @ np.nan_to_num(leaves),
        members @ (1.0 * ~np.isnan(leaves)),
        middles[:uppers],
    )
    telling = (counts > 1) & (sums > 0) & (totals > 0)
    if not telling.any():
        return "rate" if is_named or (not is_whole and np.nanmax(middles) < 1) else "sum"
    ratio, count = np.median(sums[telling] / totals[telling]), np.median(counts[telling])
    if is_named:
        return "sum" if 1 / _WIDEST_RATIO < ratio < min(_WIDEST_RATIO, count**0.5) and count > 2 else "rate"
    is_average = ratio > max(_WIDEST_RATIO, count**0.5)
    return "rate" if is_average and (count >= _MANY_PARTS or not is_whole) else "sum"


def support_of(kind: Kind, numbers: Floats, is_whole: bool, given: str | None, is_mixed: bool) -> str:
    """The caller's support, unless it cannot be meant for this target: a file may hold counts and rates."""
    suits = given != "count" if kind == "rate" else not (is_mixed and given == "proportion")
    if given is not None and suits:
        return given
    if (numbers < 0).any():
        return "real"
    if kind == "rate":
        return "nonnegative" if (numbers > 1).any() else "proportion"
    return "count" if is_whole else "nonnegative"
