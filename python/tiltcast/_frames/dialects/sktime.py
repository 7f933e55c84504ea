"""sktime: the levels of its column index, joined. `y_0.9_lower` is a bound, and `y_0.05` a quantile."""

from collections.abc import Iterator
from typing import Any

from tiltcast._frames.dialects.claims import Claim, Header, end_level, number


def as_table(given: Any) -> Any:
    """Joins the levels of a pandas frame's column index. Anything else comes back as it is."""
    if getattr(getattr(given, "columns", None), "nlevels", 1) == 1:
        return given
    names = ["_".join(str(level) for level in name if level != "") for name in given.columns]
    return given.set_axis(names, axis=1)


def claims(header: Header) -> Iterator[Claim]:
    for name, match in header.matching(r"(.+?)_+(0[.,]\d+)(?:_+(lower|upper))?"):
        if match[3]:
            yield Claim(name, "bound", match[1], end_level(number(match[2]), match[3].lower() == "upper"))
        else:
            yield Claim(name, "quantile", match[1], number(match[2]))
