"""What a saved forecast holds, and the checks that its parts belong together."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from tiltcast import _core
from tiltcast._errors import InputError
from tiltcast._hierarchy import Hierarchy
from tiltcast._hierarchy.edges import Edges, parents_of
from tiltcast._hierarchy.layout import Layout
from tiltcast._limits import checked_tolerance
from tiltcast._options import Floats
from tiltcast._problem import Problem
from tiltcast._storage import container
from tiltcast._storage.container import Arrays, Path, corrupt
from tiltcast._storage.fields import Fields, batch_arrays, edge_arrays, text_arrays

_LAST_STATUS = 3


class Saved(NamedTuple):
    """A forecast, taken apart."""

    hierarchy: Hierarchy
    problem: Problem
    solution: tuple[_core.Batch, Floats, bytes]
    """The aggregates' marginals, tilts and statuses."""
    leaf_marginals: _core.Batch | None


def save(path: Path, saved: Saved) -> None:
    problem = saved.problem
    header = {"method": problem.method, "tolerance": problem.tolerance, "is_tree": saved.hierarchy.is_tree}
    with _naming("save", path):
        container.write(path, header, _arrays(saved))


def load(path: Path) -> Saved:
    with _naming("load", path):
        header, arrays = container.read(path)
        return _restored(header, Fields(arrays))


@contextmanager
def _naming(verb: str, path: Path) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a Path, not a {type(path).__name__}")
    try:
        yield
    except InputError as error:
        raise type(error)(f"Cannot {verb} {os.fspath(path)}: {error}") from None


def _arrays(saved: Saved) -> Arrays:
    hierarchy, problem, (marginals, gamma, statuses), leaf_marginals = saved
    arrays = {
        **text_arrays("nodes", hierarchy.nodes),
        **text_arrays("levels", hierarchy.levels),
        **edge_arrays("edges", Edges(*problem.edges)),
        **batch_arrays("base_bottom", problem.leaves),
        **batch_arrays("upper", marginals),
        "base_means": problem.means,
        "gamma": gamma.reshape(problem.means.shape),
        "statuses": np.frombuffer(statuses, np.uint8).reshape(problem.means.shape),
    }
    if not all(map(np.array_equal, hierarchy._given, problem.edges)):
        arrays |= edge_arrays("given_edges", hierarchy._given)
    if problem.bases is not None:
        arrays |= batch_arrays("base_upper", problem.bases[0])
        arrays["base_upper.places"] = problem.bases[1].reshape(problem.means.shape)
    if problem.leaf_tilts is not None:
        arrays["leaf_tilts"] = problem.leaf_tilts
    if leaf_marginals is not None:
        arrays |= batch_arrays("bottom", leaf_marginals)
    return arrays


def _restored(header: dict[str, Any], fields: Fields) -> Saved:
    means = fields.by_step("base_means")
    nodes, shape = fields.texts("nodes"), means.shape
    aggregates, steps = shape[0], shape[1] if len(shape) > 1 else 1
    if not 0 < aggregates < len(nodes) or not steps:
        raise corrupt("base_means does not fit the nodes")
    leaf_cells = (len(nodes) - aggregates) * steps
    edges = fields.edges("edges", aggregates, len(nodes), steps)
    bases = None
    if "base_upper" in fields:
        bases = fields.batch("base_upper"), fields.array("base_upper.places", np.int64, *shape)
        if bases[1].min() < -1 or bases[1].max() >= len(bases[0]):
            raise corrupt("base_upper.places points at no distribution")
    leaves, method = fields.batch("base_bottom", leaf_cells), str(header.get("method"))
    tilts = fields.array("leaf_tilts", np.float64, leaf_cells) if method == "projection" else None
    statuses = fields.array("statuses", np.uint8, *shape)
    if (
        statuses.max() > _LAST_STATUS
        or np.isinf(means).any()
        or (tilts is not None and np.isnan(tilts).any())
    ):
        raise corrupt("a status, a base mean or a tilt is out of range")
    tolerance = checked_tolerance(header.get("tolerance"))
    problem = Problem(edges, len(nodes), steps, leaves, means, bases, method, tolerance, tilts)
    _check_in_core(problem)
    gamma = fields.array("gamma", np.float64, *shape).ravel()
    return Saved(
        _hierarchy(fields, nodes, edges, steps, header.get("is_tree") is True),
        problem,
        (fields.batch("upper", means.size), gamma, statuses.tobytes()),
        fields.batch("bottom", leaf_cells) if "bottom" in fields else None,
    )


def _check_in_core(problem: Problem) -> None:
    """Asking for no draws has the core check the method and the edges, and do nothing else."""
    try:
        _core.sample(problem, 0, np.empty(0), 1)
    except _core.Failure as failure:
        raise corrupt(failure.args[1]) from None
    except ValueError:
        raise InputError(f"its method {problem.method!r} is unknown; a newer tiltcast may have it") from None


def _hierarchy(fields: Fields, nodes: list[str], edges: Edges, steps: int, is_tree: bool) -> Hierarchy:
    aggregates, given, nest_within = len(edges.offsets) - 1, edges, None
    if "given_edges" in fields:
        given = fields.edges("given_edges", aggregates, len(nodes), steps)
        nest_within = np.inf if is_tree else None  # a tree was found in these rows once, so it is there
    rows_of_leaves = [edges] if not is_tree else [given] if given is not edges else []
    if any(rows.parts.min() < aggregates for rows in rows_of_leaves):
        raise corrupt("a row of leaves holds an aggregate")
    levels = fields.texts("levels", len(nodes))
    links = parents_of(given), given.parts, given.weights
    hierarchy = object.__new__(Hierarchy)
    if not is_tree:
        # Working these out again could take far more memory than the file's size suggests.
        hierarchy._leaf_rows = edges
    Hierarchy.__init__(hierarchy, Layout(nodes[:aggregates], nodes[aggregates:], *links, levels, nest_within))
    if hierarchy.is_tree != is_tree:
        raise corrupt("is_tree does not fit the edges")
    return hierarchy
