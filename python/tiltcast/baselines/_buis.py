"""Bottom-up importance sampling."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiltcast._base.arguments import Floats, seed_number
from tiltcast._base.errors import InputError, listing
from tiltcast._base.locations import OnUnreachable, check_policy, report_unreachable
from tiltcast._distributions.base import Distribution
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.inputs import aligned_bottom, aligned_upper
from tiltcast.baselines._ensemble import Ensemble, draw_count


def buis(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Distribution],
    *,
    draws: int = 20_000,
    on_unreachable: OnUnreachable = "warn",
    seed: int | None = None,
) -> Ensemble:
    """Bottom-up importance sampling (Zambon, Azzimonti and Corani 2024), which approximates `conditioning`.

    It draws the leaves. Then, smallest aggregate first whatever the order of the rows, it resamples each
    aggregate's leaves with weights from that aggregate's base density. Where aggregates overlap, leaves that
    were resampled together stay together, so any structure works.

    Args:
        hierarchy: How the leaves add up.
        bottom: The leaves' forecasts, as in `reconcile`.
        upper: Distributions for some or all of the aggregates.
        draws: How many draws to make.
        seed: Fixes the draws.
        on_unreachable: As in `reconcile`, for an aggregate whose forecast gives no draw any weight.

    Returns:
        Joint draws of every node, which add up.

    Raises:
        InputError: An aggregate has a mean and no distribution.

    Examples:
        >>> import tiltcast as tc
        >>> h = tc.Hierarchy.from_children({"total": ["a", "b"]})
        >>> buis(h, tc.Poisson([2.0, 4.0]), tc.Poisson([9.0]), seed=1).mean().round()
        array([7., 2., 5.])
    """
    check_policy(on_unreachable)
    leaves = aligned_bottom(hierarchy, bottom)
    means, bases = aligned_upper(hierarchy, upper, leaves.shape[1:])
    places = np.full(means.shape, -1) if bases is None else bases[1].reshape(means.shape)
    aggregates = len(places)
    bare = np.flatnonzero(((places < 0) & ~np.isnan(means)).reshape(aggregates, -1).any(axis=1))
    if bare.size:
        names = listing(hierarchy.upper[row] for row in bare)
        raise InputError(f"BUIS needs a whole distribution, not only a mean, for {names}")
    count = draw_count(draws, (len(hierarchy.nodes), *leaves.shape[1:]))
    random = np.random.default_rng(seed_number(seed))
    values = np.asarray(leaves.sample(count, seed=int(random.integers(2**63))), dtype=np.float64)

    missed = np.zeros(means.shape, dtype=bool)
    for step, step_places in enumerate(places.reshape(aggregates, -1).T):
        densities = {
            row: Distribution._of(bases[0].take(step_places[[row]]), ())
            for row in np.flatnonzero(step_places >= 0).tolist()
            if bases is not None
        }
        step_values = values.reshape(len(values), -1, count)[:, step]
        left_out = _resample(step_values, hierarchy.summing_matrix(step), densities, random)
        missed.reshape(aggregates, -1)[left_out, step] = True
    report_unreachable(missed, means, hierarchy.upper, on_unreachable)
    return Ensemble(hierarchy.aggregate(values), names=hierarchy.nodes)


def _resample(
    values: Floats, summing: Any, densities: dict[int, Distribution], random: np.random.Generator
) -> list[int]:
    """Resamples `values`, shaped (leaves, draws), in place. Returns the aggregates that were left out."""
    count, sizes = values.shape[1], np.diff(summing.indptr)
    # Leaves in different groups are still independent.
    groups = np.arange(len(values))
    left_out = []
    for row in sorted(densities, key=lambda row: sizes[row]):
        entries = slice(*summing.indptr[row : row + 2])
        parts = summing.indices[entries]
        logs = densities[row]._evaluate("ln_likelihood", summing.data[entries] @ values[parts])
        largest = logs.max()
        if largest == -np.inf:
            left_out.append(row)
            continue
        weights = np.exp(logs - largest) if largest < np.inf else logs == largest
        picks = random.permutation(
            np.repeat(np.arange(count), random.multinomial(count, weights / weights.sum()))
        )
        tied = np.isin(groups, groups[parts])
        values[tied] = values[tied][:, picks]
        groups[tied] = groups[parts[0]]
    return left_out
