//! `convolution`: each aggregate is the sum of its leaves, and its base forecast is not used.

use super::Method;

pub(super) const METHOD: Method = Method {
    name: "convolution",
    needs_tree: false,
    is_coherent: true,
    cost: 2.0,
    exactness: 1.0,
    passes_updates_up: true,
    rule: |_| Ok(()),
};
