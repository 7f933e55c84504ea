"""The base forecast replaces the children's sum."""

from tiltcast._reconcile.methods.method import Method

TOP_DOWN = Method(name="top_down", needs_tree=True, needs_distributions=True)
