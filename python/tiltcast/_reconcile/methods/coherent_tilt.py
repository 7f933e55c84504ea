"""The children's sum is tilted to the base mean, and the leaves move with it."""

from tiltcast._reconcile.methods.method import Method

COHERENT_TILT = Method(name="coherent_tilt", needs_tree=True)
