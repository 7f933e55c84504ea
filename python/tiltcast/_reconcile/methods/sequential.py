"""The paper's method: from the bottom up, each sum of tilted children is tilted to its base mean."""

from tiltcast._reconcile.methods.method import Method

SEQUENTIAL = Method(name="sequential", needs_tree=True, is_coherent=False)
