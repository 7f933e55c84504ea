"""Columns named for what they hold: parameters, quantiles and draws."""

import re
from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, Role, number

_SPELLINGS: dict[Role, tuple[str, ...]] = {"mean": ("mean", "mu"), "sd": ("sd", "std", "sigma")}
_PAIRS: list[tuple[Role, Role]] = [
    ("mean", "mean"),
    ("mean", "sd"),
    ("mean", "size"),
    ("n", "p"),
    ("a", "b"),
    ("alpha", "beta"),
    ("a", "beta"),
    ("alpha", "b"),
    ("shape", "scale"),
]


def claims(header: Header) -> Iterator[Claim]:
    found = {role: header.claims(role, *_SPELLINGS.get(role, [role])) for pair in _PAIRS for role in pair}
    for role in dict.fromkeys(role for pair in _PAIRS if all(map(found.get, pair)) for role in pair):
        yield from found[role]
    yield from (Claim(name, "draw") for name, _ in header.matching(r"(draw|sample)[\s_-]?\d+"))
    levels = _quantile_levels(header)
    yield from (Claim(name, "quantile", level=level) for name, level in levels.items())
    if levels and 0.5 not in levels.values():
        yield from header.claims("quantile", "median", level=0.5)


def _quantile_levels(header: Header) -> dict[str, float]:
    """0.05, q0.05, quantile_0.05, q5, p5 and 5% are all the same level. So is q050, beside q950."""
    matches: dict[str, re.Match[str]] = dict(header.matching(rf"(q|p|quantile)?[\s_-]?{NUMBER}[\s_]?(%)?"))
    in_percent = any(match[1] and number(match[2]) > 4 for match in matches.values())  # q1 to q4 are quarters
    digits = {name: m[2] for name, m in matches.items() if m[1] and m[2].isdigit() and not m[3]}
    # q025 is 25% only if it is padded to the same width as the others, and none of them is over 100.
    is_padded = len(set(map(len, digits.values()))) == 1
    in_decimals = any(int(d) > 100 or (len(d) > 2 and d[0] == "0" and not is_padded) for d in digits.values())
    found = {}
    for name, match in matches.items():
        level = round(number(match[2]) / (100 if match[3] or (match[1] and in_percent) else 1), 12)
        if in_decimals and len(digits.get(name, "")) > 2:
            level = float(f"0.{digits[name]}")
        if 0 < level < 1:
            found[name] = level
    return found
