"""A leaf for the parts of an aggregate that a table does not hold."""

from dataclasses import dataclass, replace

import numpy as np

from tiltcast._base.columns import Floats, Indices, Labels
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution, concat
from tiltcast._distributions.moments import Mask, from_moments
from tiltcast._frames.keys import Keys, Part, is_weighted
from tiltcast._hierarchy import Hierarchy
from tiltcast._hierarchy.frame import paths_layout
from tiltcast._hierarchy.paths import LevelColumns
from tiltcast._reconcile.inputs import AlignedUpper

LABEL = "Remainder"


@dataclass(frozen=True)
class Extension:
    """A part whose hierarchy has gained leaves."""

    part: Part
    moved: Indices  # where each node of the old hierarchy is now
    owners: Indices  # the aggregates, in the old hierarchy, that have a remainder
    added: Indices  # where those remainders are

    def rows(self, table: Floats | None, *, inherit: bool) -> Floats | None:
        """From a row for each old node to one for each new node. A remainder gets its aggregate's, or NaN."""
        if table is None:
            return None
        wider = np.empty((len(self.moved) + len(self.added), table.shape[1]))
        wider[self.moved], wider[self.added] = table, table[self.owners] if inherit else np.nan
        return wider


def with_label(part: Part) -> Part:
    """A table's parts share the first one's list of labels, so that needs the remainder's too."""
    found = {level: Labels([*read.names, LABEL], read.codes) for level, read in part.labels.items()}
    return replace(part, labels=found)


def extended(part: Part, keys: Keys, wanted: Mask, has_weights: bool) -> Extension:
    """`wanted` marks the aggregates."""
    hierarchy, owners = part.hierarchy, np.flatnonzero(wanted)
    if has_weights or is_weighted(hierarchy) or len(keys.chains) > 1 or not hierarchy.is_tree:
        raise InputError("A `remainder` needs a tree of plain sums, with no weights and no crossed groups")
    if any(name.rpartition("/")[2] == LABEL for name in hierarchy.nodes):
        raise InputError(f"The table has a {LABEL!r} of its own, so it needs no `remainder`")
    if keys.chains:
        depths = np.sum([read.codes[owners] >= 0 for read in part.labels.values()], axis=0)
        found = {}
        for depth, (level, read) in enumerate(with_label(part).labels.items()):
            more = np.where(depths == depth, len(read.names) - 1, read.codes[owners])
            found[level] = Labels(read.names, np.concatenate([read.codes, more]))
        paths = LevelColumns(keys.chains, found, keys.total).paths()
        wider, nodes, labels = Hierarchy(paths_layout(paths)), paths.row_nodes, paths.labels
    else:
        names = {hierarchy.upper[owner]: f"{hierarchy.upper[owner]}/{LABEL}" for owner in owners}
        children = {
            name: [*hierarchy.children(name), *filter(None, [names.get(name)])] for name in hierarchy.upper
        }
        wider, labels = Hierarchy.from_children(children), {}
        nodes = np.array([wider._positions[name] for name in [*hierarchy.nodes, *names.values()]])
    moved, added = np.split(nodes, [len(hierarchy.nodes)])
    return Extension(Part(part.rows, moved[part.nodes], wider, labels, part.title), moved, owners, added)


def with_remainders(
    extension: Extension, upper: AlignedUpper, bottom: Distribution
) -> tuple[AlignedUpper, Distribution]:
    """A remainder's mean is what the other parts leave of its aggregate's. It has that share of the sd."""
    hierarchy, uppers, steps = extension.part.hierarchy, len(upper.means), upper.means.shape[1]
    moved, added, owners = extension.moved, extension.added - uppers, extension.owners
    means = np.zeros((len(hierarchy.bottom), steps))
    means[moved[uppers:] - uppers] = bottom.mean()
    sums = hierarchy.summing_matrix()[moved[:uppers]]
    depths = sums.sum(axis=0)[added]
    for depth in np.unique(depths)[::-1]:  # an aggregate's parts include the remainders below it
        own = depths == depth
        means[added[own]] = np.fmax(upper.means[owners[own]] - sums[owners[own]] @ means, 0)
    batch, places = upper.bases
    variances = np.append(Distribution._of(batch, (len(batch),)).var(), 0)[places[owners]]
    mean = means[added]
    share = np.divide(mean, upper.means[owners], out=np.zeros_like(mean), where=mean > 0)
    is_count = bool(np.all(bottom.is_count))
    sd = np.sqrt(np.maximum(variances * share**2, mean * is_count))
    remainders = _from_moments(mean.ravel(), sd.ravel(), "count" if is_count else "nonnegative")
    leaves = concat([bottom, remainders[np.arange(mean.size).reshape(mean.shape)]])
    order = np.argsort(moved[:uppers])
    leaf_order = np.argsort(np.concatenate([moved[uppers:], extension.added]))
    return AlignedUpper(upper.means[order], (batch, places[order])), leaves[leaf_order]


def _from_moments(mean: Floats, sd: Floats, support: str) -> Distribution:
    places, parts = np.full(len(mean), -1), []
    for wanted, family, arguments in from_moments(mean, sd, support):
        if len(cells := np.flatnonzero(wanted & (places < 0))):
            places[cells] = places.max() + 1 + np.arange(len(cells))
            parts.append(family(*(each[cells] for each in arguments)))
    return concat(parts)[places]
