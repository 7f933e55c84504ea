"""R's forecast: `Point Forecast`, `Lo 80` and `Hi 80`, with dots once `data.frame` has checked the names."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, bound


def claims(header: Header) -> Iterator[Claim]:
    if points := header.claims("point", "Point Forecast", "Point.Forecast"):
        yield from points
        yield from (bound(name, m[1], m[2]) for name, m in header.matching(rf"(lo|hi)[ ._]{NUMBER}"))
