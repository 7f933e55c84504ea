"""Which nodes add up to which."""

from tiltcast._hierarchy.edges import Edges
from tiltcast._hierarchy.hierarchy import Hierarchy
from tiltcast._hierarchy.layout import Layout

__all__ = ["Edges", "Hierarchy", "Layout"]
