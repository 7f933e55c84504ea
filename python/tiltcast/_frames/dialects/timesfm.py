"""TimesFM's `forecast_on_df`: `timesfm`, which repeats the median, and `timesfm-q-0.1` to `timesfm-q-0.9`."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, number


def claims(header: Header) -> Iterator[Claim]:
    found = {name: (m[1], number(m[2])) for name, m in header.matching(rf"(.+)-q-{NUMBER}")}
    scale = 100 if any(level > 1 for _, level in found.values()) else 1
    yield from (Claim(name, "quantile", model, level / scale) for name, (model, level) in found.items())
    for model in dict.fromkeys(model for model, _ in found.values()):
        yield from header.claims("point", model, model=model)
