//! `blend`: the children's sum and the base forecast meet at a weighted mean, and the wider one is kept.

use super::Method;
use crate::error::Result;
use crate::law::Law;
use crate::sum::Sum;
use crate::tree::upward::{Replacement, Status, Update, UpwardPass};

/// The base forecast must be wider by more than rounding to replace the sum, which is cheaper to keep.
const WIDER: f64 = 1.0 + 1e-9;

pub(super) const METHOD: Method = Method {
    name: "blend",
    needs_tree: true,
    is_coherent: true,
    cost: 12.0,
    passes_updates_up: true,
    rule: |upward| upward.apply(blend),
};

fn blend(upward: &UpwardPass, node: usize) -> Result<Update> {
    let (step, target) = (upward.step, upward.step.target(node));
    if target.is_nan() {
        return Ok(upward.unchanged(node, Status::Unused));
    }
    let unreachable = || Ok(upward.unchanged(node, Status::Unreachable));
    let (sum, children) = (upward.children_sum(node, 0.0), upward.children_moments(node));
    let Some(base) = step.base(node) else {
        let midpoint = sum.solve(target.midpoint(children.mean));
        let is_possible = sum.support().holds(target) || sum.solve(target).is_some();
        return midpoint.filter(|_| is_possible).map_or_else(unreachable, |root| Ok(root.into()));
    };

    // The sum's true variance lies between that of independent children and that of children in lockstep.
    let lockstep: f64 =
        step.children(node).map(|(child, weight)| upward.moments(child).times(weight).sd()).sum();
    let own = base.moments(0.0);
    let bottom_up_var = own.var.min(lockstep * lockstep).max(children.var);
    let pull = if bottom_up_var > 0.0 { bottom_up_var / (bottom_up_var + own.var) } else { 0.0 };
    let mean = if pull == 1.0 { own.mean } else { children.mean + pull * (own.mean - children.mean) };

    let Some(tilted_sum) = sum.solve(mean) else {
        return unreachable();
    };
    // An exact tilt first puts the base forecast's mass where it is wanted, before any of it is tabulated.
    let moved = Sum::of(base, 0.0).solve(mean).filter(|root| root.theta.is_finite() && base.is_smooth());
    let moved: Option<Law> = moved.and_then(|root| base.tilted(root.theta)).filter(|_| children.var > 0.0);
    let Some(law) = step.reachable(node, moved.as_ref().unwrap_or(base), &sum)? else {
        return unreachable();
    };
    Ok(match Sum::of(&law, 0.0).solve(mean) {
        Some(root) if root.moments.var > WIDER * tilted_sum.moments.var && tilted_sum.theta.is_finite() => {
            Update {
                replacement: Some(Replacement { law, theta: root.theta, centring: tilted_sum.theta }),
                moments: root.moments,
                ..tilted_sum.into()
            }
        }
        _ => tilted_sum.into(),
    })
}
