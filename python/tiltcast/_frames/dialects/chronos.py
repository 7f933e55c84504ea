"""Chronos's `predict_df`: `target_name`, `predictions`, and plain quantiles `0.1` to `0.9`.

`predictions` is the median for Chronos-2 and Bolt, and the mean of the draws for the first Chronos.
"""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header


def claims(header: Header) -> Iterator[Claim]:
    if header.called("target_name") or (any(header.matching(r"0[.,]\d+")) and not header.called("mean")):
        yield from header.claims("point", "predictions")
