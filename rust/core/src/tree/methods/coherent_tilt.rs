//! `coherent_tilt`: like `sequential`, and the tilts carry down to the leaves.

use super::Method;
use super::sequential::tilt_to_base_mean;

pub(super) const METHOD: Method = Method {
    name: "coherent_tilt",
    needs_tree: true,
    is_coherent: true,
    cost: 4.0,
    exactness: 1.0,
    passes_updates_up: true,
    rule: |upward| upward.apply(tilt_to_base_mean),
};
