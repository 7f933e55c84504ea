"""Long tables: `value`, with a hub's `output_type` and `output_type_id`, a level or a draw's number."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header


def claims(header: Header) -> Iterator[Claim]:
    indexes = header.claims("quantile_level", "output_type_id", "quantile", "quantile_level")
    indexes += header.claims("sample_id", "sample", "sample_id", "draw")
    if indexes and (values := header.claims("value", "value")):
        yield from values + indexes + header.claims("output_type", "output_type", "type")
