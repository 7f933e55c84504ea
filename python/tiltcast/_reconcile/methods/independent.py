"""The paper's method: each sum of untilted leaves is tilted to its base mean."""

from tiltcast._reconcile.methods.method import Method

INDEPENDENT = Method(name="independent", needs_tree=False, is_coherent=False)
