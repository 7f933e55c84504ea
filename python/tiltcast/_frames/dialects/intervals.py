"""Intervals as people name them: `lower`, `lo80`, `upper_95`, `ci_lower`, `forecast_upper_bound`."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, end_level, number

_GAP = r"[\s._-]"
_SIDE = rf"(lo|low|lower|hi|high|upper)(?:{_GAP}?bound)?"
_BOUND = rf"(?:(.+?){_GAP})??(?:{NUMBER}%?{_GAP})?{_SIDE}(?:{_GAP}?{NUMBER}%?)?"


def claims(header: Header) -> Iterator[Claim]:
    models = []
    for name, match in header.matching(_BOUND):
        stem, side, size = match[1], match[3].lower(), match[2] or match[4]
        owners = header.called(stem) if stem and stem.lower() != "mean" else []
        if not owners and (stem or "ci").lower() not in ("ci", "pi", "mean", "interval"):
            continue
        model, is_upper = "".join(owners[:1]), not side.startswith("l")
        models.append(model)
        if size is None:
            yield Claim(name, "upper" if is_upper else "lower", model)
        elif (coverage := number(size) / (100 if number(size) >= 1 else 1)) < 1:
            yield Claim(name, "bound", model, end_level(coverage, is_upper))
    for model in dict.fromkeys(models):
        yield from [Claim(model, "point", model)] if model else header.claims("quantile", "median", level=0.5)
