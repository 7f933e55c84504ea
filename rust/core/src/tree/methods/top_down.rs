//! `top_down`: the base forecast replaces the children's sum.

use super::Method;
use crate::error::Result;
use crate::tree::upward::{Replacement, Status, Update, UpwardPass};

pub(super) const METHOD: Method = Method {
    name: "top_down",
    needs_tree: true,
    is_coherent: true,
    cost: 12.0,
    exactness: 8.0,
    passes_updates_up: true,
    rule: |upward| upward.apply(replace),
};

fn replace(upward: &UpwardPass, node: usize) -> Result<Update> {
    let Some(base) = upward.step.required_base(node)? else {
        return Ok(upward.unchanged(node, Status::Unused));
    };
    Ok(match upward.step.reachable(node, base, &upward.children_sum(node, 0.0))? {
        Some(law) => Update {
            gamma: 0.0,
            moments: law.moments(0.0),
            replacement: Some(Replacement { law, theta: 0.0, centring: 0.0 }),
            status: Status::Used,
        },
        None => upward.unchanged(node, Status::Unreachable),
    })
}
