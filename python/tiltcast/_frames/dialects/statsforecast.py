"""statsforecast: `AutoETS`, `AutoETS-lo-90` and `AutoETS-hi-90`, for Normal and conformal intervals alike.

mlforecast writes the very same columns. hierarchicalforecast adds `-sample-0` and so on.
"""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, bound


def claims(header: Header) -> Iterator[Claim]:
    found = [bound(name, m[2], m[3], m[1]) for name, m in header.matching(rf"(.+)-(lo|hi)-{NUMBER}")]
    found += [Claim(name, "draw", m[1]) for name, m in header.matching(r"(.+)-sample-\d+")]
    yield from found
    for model in dict.fromkeys(claim.model for claim in found):
        yield from header.claims("point", model, model=model)
