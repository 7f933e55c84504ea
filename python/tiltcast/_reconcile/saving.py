"""What a saved forecast holds, and the checks that its parts belong together."""

from typing import NamedTuple

import numpy as np

from tiltcast import _core
from tiltcast._base.errors import InputError
from tiltcast._base.limits import checked_tolerance
from tiltcast._base.problem import STATUSES, Problem
from tiltcast._hierarchy import Hierarchy
from tiltcast._hierarchy.edges import Edges, parents_of
from tiltcast._hierarchy.layout import Layout
from tiltcast._reconcile.methods import METHODS
from tiltcast._reconcile.solutions import SOLUTIONS, Aggregates, Solution
from tiltcast._reconcile.storage.container import Arrays, Header, corrupt
from tiltcast._reconcile.storage.fields import Fields, batch_arrays, edge_arrays, text_arrays


class Saved(NamedTuple):
    """A forecast, taken apart."""

    hierarchy: Hierarchy
    solution: Solution
    leaf_marginals: _core.Batch | None


def packed(saved: Saved) -> tuple[Header, Arrays]:
    hierarchy, solution, leaf_marginals = saved
    header, arrays = packed_solution(solution)
    arrays |= text_arrays("nodes", hierarchy.nodes) | text_arrays("levels", hierarchy.levels)
    if not all(map(np.array_equal, hierarchy._given, solution.problem.edges)):
        arrays |= edge_arrays("given_edges", hierarchy._given)
    if leaf_marginals is not None:
        arrays |= batch_arrays("bottom", leaf_marginals)
    return header | {"is_tree": hierarchy.is_tree}, arrays


def unpacked(header: Header, arrays: Arrays) -> Saved:
    fields = Fields(arrays)
    nodes = fields.texts("nodes")
    solution = unpacked_solution(header, fields, len(nodes))
    problem = solution.problem
    return Saved(
        _hierarchy(fields, nodes, Edges(*problem.edges), problem.steps, header.get("is_tree") is True),
        solution,
        fields.batch("bottom", len(problem.leaves)) if "bottom" in fields else None,
    )


def packed_solution(solution: Solution) -> tuple[Header, Arrays]:
    problem, (marginals, gamma, statuses, _) = solution.problem, solution.aggregates
    arrays = {
        **edge_arrays("edges", Edges(*problem.edges)),
        **batch_arrays("base_bottom", problem.leaves),
        **batch_arrays("upper", marginals),
        "base_means": problem.means,
        "gamma": gamma.reshape(problem.means.shape),
        "statuses": np.frombuffer(statuses, np.uint8).reshape(problem.means.shape),
        **solution.arrays(),
    }
    if problem.bases is not None:
        arrays |= batch_arrays("base_upper", problem.bases[0])
        arrays["base_upper.places"] = problem.bases[1].reshape(problem.means.shape)
    return {"method": problem.method, "solution": solution.kind, "tolerance": problem.tolerance}, arrays


def unpacked_solution(header: Header, fields: Fields, nodes: int) -> Solution:
    problem = _problem(header, fields, nodes)
    shape = problem.means.shape
    statuses = fields.array("statuses", np.uint8, *shape)
    if statuses.max() >= len(STATUSES) or np.isinf(problem.means).any():
        raise corrupt("a status or a base mean is out of range")
    gamma = fields.array("gamma", np.float64, *shape).ravel()
    aggregates = Aggregates(fields.batch("upper", gamma.size), gamma, statuses.tobytes())
    kind = str(header.get("solution", first_solution_of(problem.method)))
    for role, name, known in (("method", problem.method, METHODS), ("solution", kind, SOLUTIONS)):
        if name not in known:
            raise InputError(f"its {role} {name!r} is unknown; a newer tiltcast may have it")
    return SOLUTIONS[kind].restored(problem, aggregates, fields)


def first_solution_of(method: str) -> str:
    """Version 1 names no solution, as each method had only one."""
    return "projection" if method == "projection" else "tree"


def _problem(header: Header, fields: Fields, nodes: int) -> Problem:
    means = fields.by_step("base_means")
    aggregates, steps = len(means), means.shape[1] if means.ndim > 1 else 1
    if not 0 < aggregates < nodes or not steps:
        raise corrupt("base_means does not fit the nodes")
    edges = fields.edges("edges", aggregates, nodes, steps)
    bases = None
    if "base_upper" in fields:
        bases = fields.batch("base_upper"), fields.array("base_upper.places", np.int64, *means.shape)
        if bases[1].min() < -1 or bases[1].max() >= len(bases[0]):
            raise corrupt("base_upper.places points at no distribution")
    leaves = fields.batch("base_bottom", (nodes - aggregates) * steps)
    method, tolerance = str(header.get("method")), checked_tolerance(header.get("tolerance"))
    return Problem(edges, nodes, steps, leaves, means, bases, method, tolerance)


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
