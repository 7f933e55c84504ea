"""What a method says about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tiltcast import _core
from tiltcast._base.problem import Problem
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.solutions import Aggregates, Solution
from tiltcast._reconcile.solutions.tree import TreeSolution

Options = Mapping[str, Any]
"""Those of `reconcile`'s arguments that only some methods take, where they were given."""


def by_rule(hierarchy: Hierarchy, problem: Problem, options: Options, threads: int) -> Solution:
    """Runs the core's rule that has the method's name."""
    return TreeSolution(problem, Aggregates(*_core.reconcile(problem, threads)))


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to reconcile."""

    name: str
    needs_tree: bool
    needs_distributions: bool = False
    """Whether an aggregate's bare mean will not do."""
    is_coherent: bool = True
    """Whether the marginals belong to one joint distribution that adds up."""
    takes: frozenset[str] = frozenset()
    """The `Options` that it can use, such as residuals."""
    solve: Callable[[Hierarchy, Problem, Options, int], Solution] = by_rule
