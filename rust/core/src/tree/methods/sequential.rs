//! `sequential`: each aggregate is the sum of its tilted children, tilted to its base mean.

use super::Method;
use crate::error::Result;
use crate::tree::upward::{Status, Update, UpwardPass};

pub(super) const METHOD: Method = Method {
    name: "sequential",
    needs_tree: true,
    is_coherent: false,
    cost: 4.0,
    exactness: 1.0,
    passes_updates_up: true,
    rule: |upward| upward.apply(tilt_to_base_mean),
};

pub(super) fn tilt_to_base_mean(upward: &UpwardPass, node: usize) -> Result<Update> {
    let target = upward.step.target(node);
    if target.is_nan() {
        return Ok(Update::default());
    }
    let unreachable = Update { status: Status::Unreachable, ..Update::default() };
    Ok(upward.children_sum(node, 0.0).solve(target).map_or(unreachable, Update::from))
}
