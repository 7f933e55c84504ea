"""From what every dialect claims to the columns of one model's forecast."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tiltcast._base.errors import InputError, listing
from tiltcast._frames.dialects.claims import Claim, Header, Role, end_level, plain

_CENTRES = ("mean", "point")
_LONG = ("value", "output_type", "quantile_level", "sample_id")
_ASIDE = ("id", "time", "model", "ignored")
_ENDS = ("lower", "upper")
_SPREADS = ("sd", "se", "quantile", "bound", "draw", *_ENDS)
_OF_A_MODEL = (*_CENTRES, *_SPREADS)  # what naming a column keeps, as against a family's parameters
_SPREAD = re.compile(
    r"(?<![a-z])(lo|hi|lower|upper|lwr|upr|sd|std|stddev|stdev|se|stderr|sigma|var|variance|ci|pi|bound|interval"
    r"|quantile|percentile|ql?[_-]?0?\.\d+)(?![a-z])|_[qp]\d\d+$"
)


@dataclass(frozen=True)
class Columns:
    """A wide table has a column for each number. A long one has a `value`, and columns that describe it."""

    claims: list[Claim]
    model_column: str | None
    """Where each row names its model, that column; `model` is then the one whose rows are wanted."""
    model: str | None
    warnings: list[str]

    def of(self, *roles: Role) -> list[Claim]:
        return [claim for claim in self.claims if claim.role in roles]

    def named(self, *roles: Role) -> str | None:
        return next((claim.column for claim in self.of(*roles)), None)

    @property
    def texts(self) -> list[str]:
        """The columns that are needed as text."""
        parsed = [claim.column for claim in self.claims if claim.parse or claim.role in _LONG[1:]]
        return list(dict.fromkeys([*parsed, *filter(None, [self.model_column])]))

    @property
    def numbers(self) -> list[str]:
        texts = self.texts
        return [claim.column for claim in self.claims if claim.column not in texts]


def chosen(header: Header, claims: Sequence[Claim], model: str | None, coverage: float | None) -> Columns:
    model_column = next((claim.column for claim in claims if claim.role == "model"), None)
    by_row = model_column is not None and not header.called(model or "")
    given = [_with_level(claim, coverage) for claim in claims]
    models: dict[str, list[Claim]] = {}
    for claim in given:
        if claim.role not in _ASIDE:
            models.setdefault(claim.model.casefold(), []).append(claim)
    if long := [claim for claim in models.get("", []) if claim.role in _LONG]:
        models[""] = long
    own = _unnamed(models) if model is None or by_row else _named(header, models, model)
    used = [claim for claim in own if claim.role not in _ENDS]
    vague = [claim.column for claim in own if claim.role in _ENDS]
    if not used:
        raise InputError(
            f"The columns {listing(vague)} do not say how likely their interval is. Set `coverage`, as in 0.9"
            if vague
            else "No column holds forecasts. Expected parameters such as mean and size, quantiles such as "
            "q0.05, draws such as draw_1, or quantile and value; or name a column as the `model`. "
            f"Found {listing(header.names) or 'only keys'}"
        )
    _check_distinct(used)
    if coverage is not None and not any(claim.role in _ENDS for claim in claims):
        raise InputError(
            "`coverage` is for intervals whose columns do not name theirs, and the table has none"
        )
    return Columns(used, model_column, model if by_row else None, _warnings(header, given, used, vague))


def _with_level(claim: Claim, coverage: float | None) -> Claim:
    """An end of an interval becomes a bound, if the caller or its library gives the coverage."""
    if claim.role not in _ENDS or (level := coverage or claim.level) is None:
        return claim
    caveat = (
        f"The interval up to {claim.column!r} was taken to be its library's default one, of {level:.0%}. "
        "Set `coverage` to confirm that, or to give another"
    )
    is_upper = claim.role == "upper"
    return replace(
        claim, role="bound", level=end_level(level, is_upper), caveat=caveat * (is_upper and coverage is None)
    )


def _has_spread(claims: Sequence[Claim]) -> bool:
    spreads = [claim.role for claim in claims if claim.role not in (*_CENTRES, *_ENDS)]
    return bool(spreads) and spreads != ["quantile"]


def _unnamed(models: dict[str, list[Claim]]) -> list[Claim]:
    """A model's intervals come first, then plain columns, then any other model's spread, then a bare mean."""
    full = {name: claims for name, claims in models.items() if _has_spread(claims)}
    has_intervals = any(re.search("-(lo|hi)-", c.column.lower()) for claims in full.values() for c in claims)
    if has_intervals:
        full = {name: claims for name, claims in full.items() if name} or full
    candidates = full or models
    if "" in candidates:
        return candidates[""]
    if len(candidates) > 1:
        names = [claims[0].model for claims in candidates.values()]
        raise InputError(f"The table holds several models, {listing(names)}; choose one as the `model`")
    return next(iter(candidates.values()), [])


def _named(header: Header, models: dict[str, list[Claim]], model: str) -> list[Claim]:
    """`model` is a model's name or any one of its columns."""
    if model.casefold() in models:
        return models[model.casefold()]
    columns = [model] if model in header.names else header.called(model)
    if len(columns) != 1:
        raise InputError(f"The table has no column {model!r}; it has {listing(header.names, most=12)}")
    for claims in models.values():
        if any(claim.column == columns[0] and claim.role in _OF_A_MODEL for claim in claims):
            return [claim for claim in claims if claim.role in _OF_A_MODEL]
    loose = models.get("", [])
    is_taken = any(claim.role not in _SPREADS for claim in loose)
    return [Claim(columns[0], "point"), *([] if is_taken else loose)]


def _check_distinct(claims: Sequence[Claim]) -> None:
    alike = {"point": "mean", "sample_id": "quantile_level", "alpha": "a", "beta": "b"}
    keys = {
        claim: (alike.get(claim.role, claim.role), claim.level) for claim in claims if claim.role != "draw"
    }
    for key, count in Counter(keys.values()).items():
        if count > 1:
            names = listing(claim.column for claim in keys if keys[claim] == key)
            what = "mean the same" if key[1] is None else "are the same quantile"
            raise InputError(f"The columns {names} {what}; keep only one")
    for claim in claims:
        if claim.level is not None and not 0 < claim.level < 1:
            raise InputError(f"Column {claim.column!r} is a quantile at {claim.level:g}, not between 0 and 1")


def _warnings(
    header: Header, given: Sequence[Claim], used: Sequence[Claim], vague: Sequence[str]
) -> list[str]:
    found = [claim.caveat for claim in used if claim.caveat]
    if vague:
        found.append(
            f"The columns {listing(vague)} were not used, as they do not say how likely their interval is. "
            "Set `coverage`, as in 0.9"
        )
    # Another model's columns were left out on purpose. Plain ones may have been meant for this model.
    others = {
        claim.column for claim in given if claim.role in _ASIDE or (claim.model and claim.role not in _ENDS)
    }
    settled = {*others, *vague, *(claim.column for claim in used)}
    spreads = {claim.column for claim in given if claim.role in (*_SPREADS, "size")}
    unused = [n for n in header.names if n not in settled and (n in spreads or _SPREAD.search(plain(n)))]
    if unused:
        found.append(
            f"The columns {listing(unused)} look like a spread, but were not used. To use them, name them as "
            "in sd, q0.05 or lower_90"
        )
    return found
