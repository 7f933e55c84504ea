"""R's fable, saved as text: `.model`, a distribution such as `N(169, 941)`, `.mean`, and `hilo()`'s columns.

The distribution is rounded to two or three digits and does not name its transformation, so intervals are
preferred: `80%` holding `[129.8, 208.4]80`, or `80%_lower` and `80%_upper`.
`generate()` writes `.rep` and `.sim`.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tiltcast._base.columns import Floats, Series, labels
from tiltcast._base.errors import InputError
from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, bound, end_level, number

AGGREGATED = "<aggregated>"  # the label that `aggregate_key` gives a total

_PAIR = r"\s*([-+.\de]+)\s*,\s*([-+.\de]+)\s*"


def claims(header: Header) -> Iterator[Claim]:
    yield from header.claims("model", ".model")
    if header.called(".sim") and header.called(".rep"):
        yield from header.claims("value", ".sim") + header.claims("sample_id", ".rep")
    if not (means := header.claims("mean", ".mean")):
        return
    yield from means
    found = [bound(name, m[2], m[1]) for name, m in header.matching(rf"X?{NUMBER}[%.]_(lower|upper)")]
    packed = {name: number(match[1]) / 100 for name, match in header.matching(rf"{NUMBER}%")}
    if all(coverage >= 0.5 for coverage in packed.values()):  # or else they are quantiles
        for name, coverage in packed.items():
            for side in (0, 1):
                found.append(Claim(name, "bound", "", end_level(coverage, side == 1), partial(_end, side)))
    yield from found
    # The distribution is named after the response, and stands before the mean.
    before = header.names[: header.names.index(means[0].column)][-1:]
    for name in header.called(".distribution") or [name for name in before if name != ".model"]:
        yield Claim(name, "ignored") if found else Claim(name, "se", parse=_normal_sd)


def _each(series: Series, parse: Callable[[str], float]) -> Floats:
    texts = labels(series)
    return np.array([*map(parse, texts.names), np.nan])[texts.codes]


def _end(side: int, series: Series) -> Floats:
    def parse(text: str) -> float:
        if match := re.fullmatch(rf"\[{_PAIR}\][\d.]*", text.strip()):
            return float(match[side + 1])
        raise InputError(
            f"Column {series.name!r} must hold fable's intervals, such as [3, 9]80, not {text!r}"
        )

    return _each(series, parse)


def _normal_sd(series: Series) -> Floats:
    def parse(text: str) -> float:
        if match := re.fullmatch(rf"N\({_PAIR}\)", text.strip()):
            return float(np.sqrt(float(match[2])))
        if re.fullmatch(r"\w+[(\[].*[)\]]", text.strip()):
            raise InputError(
                f"Column {series.name!r} holds {text!r}, which does not say how wide the forecast is. "
                "Add intervals with hilo() before saving the fable"
            )
        return np.nan

    return _each(series, parse)
