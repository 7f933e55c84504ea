"""The children's sum is multiplied by the base forecast: what BUIS approximates."""

from tiltcast._reconcile.methods.method import Method

CONDITIONING = Method(name="conditioning", needs_tree=True, needs_distributions=True)
