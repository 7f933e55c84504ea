"""The children's sum and the base forecast meet at a weighted mean, and the wider shape prevails."""

from tiltcast._reconcile.methods.method import Method

BLEND = Method(name="blend", needs_tree=True)
