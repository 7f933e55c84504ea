"""The sum of some of a labelled forecast's rows."""

import numpy as np

from tiltcast._base.columns import Indices
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution, Samples
from tiltcast._frames.labelled.contents import ORDER, Contents
from tiltcast._reconcile import Forecast


def total_of(contents: Contents, rows: Indices, draws: int, seed: int) -> Distribution:
    for group, own in contents.by_group(rows):
        _check_disjoint(contents, group.forecast, rows[own])
    marginals = contents.marginals(rows)
    if len(rows) == 1:
        return marginals[0]
    sums = contents.draws(rows, draws, seed).sum(axis=0)
    is_signed = bool((marginals.quantile(0) < 0).any())
    return Samples(sums, "real" if is_signed else "count" if marginals.is_count.all() else "nonnegative")


def _name(contents: Contents, row: int) -> str:
    roles, keys = contents.roles, contents.keys
    name = "The series" if roles.id is None else repr(keys[roles.id][row])
    return f"{name} of order {keys[ORDER][row]}" if roles.has_orders else name


def _check_disjoint(contents: Contents, forecast: Forecast, rows: Indices) -> None:
    from scipy import sparse

    hierarchy, steps = forecast.hierarchy, int(np.prod(forecast.shape[1:]))
    nodes, at = np.divmod(contents.positions[rows], steps)
    holds = hierarchy.summing_matrix(0).astype(bool)
    chosen = sparse.csr_array((np.ones(len(nodes)), (at, nodes)), (steps, len(forecast)))
    uses = (chosen @ holds).tocoo()
    for index in np.flatnonzero(uses.data > 1)[:1]:
        own = nodes[at == uses.row[index]]
        pair = rows[at == uses.row[index]][holds[own][:, [uses.col[index]]].nonzero()[0][:2]]
        first, second = (_name(contents, int(row)) for row in pair)
        raise InputError(
            f"{first} and {second} overlap, so their sum would count some things twice. "
            "Select one node, or one level and order, first"
        )
