"""The nodes that a table's level columns describe, and their names."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np

from tiltcast._base.columns import Frame, Indices, Labels, column, group, labels
from tiltcast._base.errors import InputError, LimitError, listing

Levels: TypeAlias = str | Sequence[str] | Sequence[Sequence[str]]

_MAX_LABELS = 500_000_000


@dataclass(frozen=True)
class Paths:
    """Nodes, aggregates first, as found in a table."""

    names: list[str]
    labels: dict[str, Labels]  # each node's label in each level column
    row_nodes: Indices  # the node that each row of the table is about
    ancestors: Indices  # (depths, leaves), from the top down; -1 where a leaf has no ancestor at that depth

    @property
    def uppers(self) -> int:
        return len(self.names) - len(self.ancestors.T)


@dataclass(frozen=True)
class LevelColumns:
    """A table's level columns, as chains of nested columns that are crossed with each other."""

    chains: list[list[str]]
    labels: dict[str, Labels]
    total: str | None

    @classmethod
    def read(cls, frame: Frame, levels: Levels, total: str | None) -> "LevelColumns":
        chains = level_chains(levels)
        found = {name: labels(column(frame, name)) for chain in chains for name in chain}
        for name, read in found.items():
            if total in read.names:
                found[name] = Labels(
                    read.names, np.where(read.codes == read.names.index(total), -1, read.codes)
                )
        return cls(chains, found, total)

    def paths(self, rows: Indices | slice = slice(None)) -> Paths:
        """A node is a row of label codes, with -1 in the columns that it sums over or does not have."""
        codes = [read.codes[rows] for read in self.labels.values()]
        row_keys, examples = group(codes)
        keys = np.stack([part[examples] for part in codes], axis=1)
        candidates = np.where(self._masks(keys.size)[:, None], keys, -1).reshape(-1, keys.shape[1])
        absent = candidates < 0
        numbers, examples = group([(~absent).sum(axis=1), *absent.T, *candidates.T])
        lineage = numbers.reshape(-1, len(keys))
        own = lineage[-1]
        is_upper = np.zeros(len(examples), bool)
        is_upper[lineage[lineage != own]] = True
        if not is_upper.any():
            raise InputError(f"The level columns {listing(self.labels)} hold no labels")
        # `own` follows the keys' order, which keeps each branch's leaves together.
        is_leaf = ~is_upper[own]
        order = np.concatenate([np.flatnonzero(is_upper), own[is_leaf]])
        position = np.argsort(order)
        ancestors = np.sort(position[lineage[:, is_leaf]], axis=0)
        ancestors[:-1][ancestors[:-1] == ancestors[1:]] = -1
        nodes = candidates[examples[order]]
        found = {name: Labels(read.names, nodes[:, i]) for i, (name, read) in enumerate(self.labels.items())}
        return Paths(_names(found, self.total or "Total"), found, position[own][row_keys], ancestors[:-1])

    def _masks(self, labels_a_mask: int) -> Indices:
        """For each combination of depths, which columns it keeps."""
        combinations = prod(len(chain) + 1 for chain in self.chains)
        if combinations * max(labels_a_mask, 1000) > _MAX_LABELS:
            raise LimitError(f"Crossing these columns gives {combinations:,} levels, too many for this table")
        cuts = [[np.arange(len(chain)) < depth for depth in range(len(chain) + 1)] for chain in self.chains]
        return np.array([np.concatenate(parts) for parts in product(*cuts)])


def level_chains(levels: Levels) -> list[list[str]]:
    if isinstance(levels, str):
        levels = [levels]
    if all(isinstance(level, str) for level in levels):
        chains = [list(map(str, levels))]
    else:
        chains = [[chain] if isinstance(chain, str) else list(chain) for chain in levels]
    if not all(chains):
        raise InputError("levels must name at least one column, and hold no empty list")
    counts = Counter(name for chain in chains for name in chain)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"levels names {listing(repeated)} more than once. Give nested columns once, from the top down, "
            "as in ['region', 'state']; a list of such lists crosses them"
        )
    return chains


def _names(nodes: Mapping[str, Labels], total: str) -> list[str]:
    """Labels joined by `/`. Nodes that would share a name get `column=label` in place of each label."""
    parts = []
    for read in nodes.values():
        used, codes = np.unique(read.codes, return_inverse=True)
        escaped = ["" if code < 0 else _escape(read.names[code]) for code in used.tolist()]
        parts.append(np.array(escaped, object)[codes].tolist())
    paths = list(zip(*parts, strict=True))
    names = ["/".join(filter(None, path)) or total for path in paths]
    plain = set(range(1, len(names)))
    while len(set(names)) < len(names):
        counts = Counter(names)
        clashing = {node for node in plain if counts[names[node]] > 1}
        if not clashing:
            raise InputError(f"The total's name, {total!r}, is also another node's")
        for node in clashing:
            pairs = zip(nodes, paths[node], strict=True)
            names[node] = "/".join(f"{_escape(level)}={label}" for level, label in pairs if label)
        plain -= clashing
    return names


def _escape(label: str) -> str:
    return label.replace("\\", "\\\\").replace("/", "\\/")
