"""Each aggregate is the sum of its leaves, and its own forecast is ignored."""

from tiltcast._reconcile.methods.method import Method

CONVOLUTION = Method(name="convolution", needs_tree=False)
