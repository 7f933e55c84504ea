//! `independent`: each aggregate is the sum of its untilted leaves, tilted to its base mean.

use super::Method;
use super::sequential::tilt_to_base_mean;

pub(super) const METHOD: Method = Method {
    name: "independent",
    needs_tree: false,
    is_coherent: false,
    cost: 4.0,
    exactness: 1.0,
    passes_updates_up: false,
    rule: |upward| upward.apply(tilt_to_base_mean),
};
