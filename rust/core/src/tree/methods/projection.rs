//! `projection`: sums of the leaves, each under the tilt that [`crate::projection`] found for it.

use super::Method;
use crate::error::Result;
use crate::tree::upward::UpwardPass;

pub(super) const METHOD: Method = Method {
    name: "projection",
    needs_tree: false,
    is_coherent: true,
    cost: 12.0,
    exactness: 1.0,
    passes_updates_up: true,
    rule: take_leaf_tilts,
};

fn take_leaf_tilts(upward: &mut UpwardPass) -> Result<()> {
    let (problem, step) = (upward.step.problem, upward.step.index);
    upward.leaf_tilts = problem.leaf_tilts.iter().skip(step).step_by(problem.steps).copied().collect();
    Ok(())
}
