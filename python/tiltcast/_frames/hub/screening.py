"""Which of a long table's rows are reconciled, and how. The rest are left as they are, and named."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, Labels, column, group, labels, ranks
from tiltcast._base.errors import InputError, listing
from tiltcast._distributions.moments import Mask
from tiltcast._frames.batch import Batch
from tiltcast._frames.hub import locations, targets
from tiltcast._frames.keys import Keys, is_weighted
from tiltcast._frames.sources import KINDS, Long, kind_codes

_NO_DATE = ("na", "nan", "null", "none")


class NothingToReconcile(InputError):
    """Every row was left as it is."""


@dataclass
class Skipped:
    """For each reason, the rows of the table that it keeps from being reconciled."""

    reasons: dict[str, list[Indices]] = field(default_factory=dict)

    def add(self, reason: str, rows: Indices) -> None:
        if len(rows):
            self.reasons.setdefault(reason, []).append(rows)

    def report(self, names: Labels | None, kept: Mask, is_all: bool) -> None:
        """One line for it all. `names` are the rows' targets, and `kept` those rewritten after all."""
        clauses = []
        for reason, parts in self.reasons.items():
            rows = np.concatenate(parts)
            if len(rows := rows[~kept[rows]]):
                found = (
                    [] if names is None else [names.names[c] for c in np.unique(names.codes[rows]) if c >= 0]
                )
                clauses.append(f"{len(rows):,} rows{' of ' * bool(found)}{listing(found)} ({reason})")
        if is_all:
            raise NothingToReconcile(f"No row can be reconciled: {'; '.join(clauses)}")
        if clauses:
            warnings.warn(
                f"Not reconciled: {'; '.join(clauses)}. The hub layout keeps those rows unchanged, and the "
                "others leave them out",
                stacklevel=2,
            )


def readable_rows(frame: Frame, kind: str, time: str | None, is_hub: bool, skipped: Skipped) -> Indices:
    """The rows of an output type that is read and, in a hub, with a date."""
    kinds = labels(frame[kind])
    is_read = (kind_codes(kinds) >= 0) | (kinds.codes < 0)
    for code in np.unique(kinds.codes[~is_read]):
        skipped.add(f"their {kind} is {kinds.names[code]}", np.flatnonzero(kinds.codes == code))
    if is_hub and time is not None:
        times = column(frame, time)
        is_dated = ~times.is_null().to_numpy()
        if not times.dtype.is_temporal():
            texts = labels(times)
            is_dated &= (texts.codes >= 0) & (kind_codes(texts, _NO_DATE) < 0)
        skipped.add("no date", np.flatnonzero(is_read & ~is_dated))
        is_read &= is_dated
    return np.flatnonzero(is_read)


def rows_with_parts(frame: Frame, keys: Keys) -> Mask:
    """False for the rows of a group that forecasts the total alone."""
    is_part, totals = np.zeros(len(frame), bool), {keys.total, *keys.other_totals}
    for level in keys.levels:
        found = labels(column(frame, level))
        is_part |= np.array([*(name not in totals for name in found.names), False])[found.codes]
    numbers, _ = group([np.zeros(len(frame), np.intp), *(ranks(column(frame, name)) for name in keys.by)])
    return np.asarray(np.bincount(numbers, is_part)[numbers] > 0)


def screened(
    batches: list[Batch], source: Long, names: Labels | None, remainder: bool | None, skipped: Skipped
) -> Iterator[Batch]:
    """A hub's groups, each with the support, the weights and the steps that suit its target."""
    judged = [_Target.of(batch, source, names) for batch in batches]
    is_mixed = any(target.kind == "rate" for target in judged) or batches[0].weight is None
    for batch, target in zip(batches, judged, strict=True):
        part, has_own_weights = batch.part, is_weighted(batch.part.hierarchy)
        kind = target.kind if is_mixed or target.kind == "peak" else "rate"
        if reason := _refusal(kind, batch.weight is not None, has_own_weights, judged):
            skipped.add(reason, batch.source_rows)
            continue
        if kind == "rate" and remainder is None and locations.absent_states(part.hierarchy):
            skipped.add("only some states' rates are present", batch.source_rows)
            continue
        support = targets.support_of(kind, target.numbers, target.is_whole, batch.support, is_mixed)
        batch = replace(batch, support=support, weight=batch.weight if kind == "rate" else None)
        if remainder is False or not part.labels:
            yield batch
            continue
        is_full = ~np.isnan(target.middles[len(part.hierarchy.upper) :].sum(axis=0))
        skipped.add("some locations lack that date", batch.source_rows[~is_full[batch.steps]])
        if not is_full.any():
            continue
        batch = batch if is_full.all() else batch.at(is_full)
        if remainder is None and kind == "sum" and part.hierarchy.is_tree:
            batch = replace(batch, incomplete=locations.incomplete(part, target.middles[:, is_full]))
        yield batch


def _refusal(kind: targets.Kind, has_weight: bool, has_own_weights: bool, judged: list["_Target"]) -> str:
    if kind == "peak":
        return "peaks do not add up"
    if kind == "rate" and not (has_weight or has_own_weights):
        return "rates need a `weight`"
    if kind == "sum" and has_own_weights and any(target.kind == "rate" for target in judged):
        return "the hierarchy's weights are for the rates"
    return ""


@dataclass(frozen=True)
class _Target:
    kind: targets.Kind
    numbers: Floats
    is_whole: bool
    middles: Floats
    """The mean of each cell's numbers, shaped (nodes, steps): enough to tell a sum from a rate."""

    @classmethod
    def of(cls, batch: Batch, source: Long, names: Labels | None) -> "_Target":
        numbers, kinds = source.numbers[batch.part.rows], source.kinds[batch.part.rows]
        is_size = ~np.isnan(numbers) & (kinds != KINDS.index("sd"))
        numbers, kinds, cells = numbers[is_size], kinds[is_size], batch.cells[is_size]
        size = batch.shape[0] * batch.shape[1]
        with np.errstate(invalid="ignore"):
            middles = (np.bincount(cells, numbers, size) / np.bincount(cells, minlength=size)).reshape(
                batch.shape
            )
            outcomes = numbers[np.isin(kinds, [KINDS.index("quantile"), KINDS.index("sample")])]
            is_whole = bool(len(outcomes) and not (outcomes % 1).any())
        if names is None or not len(numbers):
            return cls("sum", numbers, is_whole, middles)
        name = [*names.names, ""][names.codes[batch.source_rows[0]]]
        return cls(targets.kind_of(name, batch.part.hierarchy, middles, is_whole), numbers, is_whole, middles)
