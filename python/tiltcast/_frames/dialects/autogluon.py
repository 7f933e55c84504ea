"""AutoGluon: the plain columns `mean` and `0.1` to `0.9`, under the index `item_id` and `timestamp`."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header


def claims(header: Header) -> Iterator[Claim]:
    yield from header.claims("id", "item_id")
    yield from header.claims("time", "timestamp")
