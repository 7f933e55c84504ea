"""Prophet: `yhat`, `yhat_lower` and `yhat_upper`, beside the bounds of each of its components."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header

_INTERVAL_WIDTH = 0.8  # Prophet's default


def claims(header: Header) -> Iterator[Claim]:
    if not (header.called("yhat") and header.called("yhat_lower", "yhat_upper")):
        return
    yield from header.claims("mean", "yhat", model="yhat")
    for name, match in header.matching(r"(.+)_(lower|upper)"):
        if match[1].lower() == "yhat":
            yield Claim(name, "lower" if match[2].lower() == "lower" else "upper", "yhat", _INTERVAL_WIDTH)
        elif header.called(match[1]):
            yield Claim(name, "ignored")
