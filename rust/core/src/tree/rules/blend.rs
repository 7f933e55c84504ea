//! `blend`: the children's sum and the base forecast meet at a weighted mean, and the wider one is kept.

use super::reachable;
use crate::error::Result;
use crate::law::Law;
use crate::sum::Sum;
use crate::tree::ascent::{Ascent, Replacement, Status, Verdict};

/// The base forecast must be wider by more than rounding to replace the sum, which is cheaper to keep.
const WIDER: f64 = 1.0 + 1e-9;

pub(super) fn blend(ascent: &Ascent, node: usize) -> Result<Verdict> {
    let (step, target) = (ascent.step, ascent.step.target(node));
    if target.is_nan() {
        return Ok(ascent.unchanged(node, Status::Unused));
    }
    let unreachable = || Ok(ascent.unchanged(node, Status::Unreachable));
    let (sum, children) = (ascent.children_sum(node, 0.0), ascent.children_moments(node));
    let Some(base) = step.base(node) else {
        let midpoint = sum.solve(target.midpoint(children.mean));
        let is_possible = sum.support().holds(target) || sum.solve(target).is_some();
        return midpoint.filter(|_| is_possible).map_or_else(unreachable, |root| Ok(root.into()));
    };

    // The sum's true variance lies between that of independent children and that of children in lockstep.
    let lockstep: f64 =
        step.children(node).map(|(child, weight)| ascent.moments(child).times(weight).sd()).sum();
    let own = base.moments(0.0);
    let doubt = own.var.min(lockstep * lockstep).max(children.var);
    let pull = if doubt > 0.0 { doubt / (doubt + own.var) } else { 0.0 };
    let mean = if pull == 1.0 { own.mean } else { children.mean + pull * (own.mean - children.mean) };

    let Some(tilted_sum) = sum.solve(mean) else {
        return unreachable();
    };
    // An exact tilt first puts the base forecast's mass where it is wanted, before any of it is tabulated.
    let moved = Sum::of(base, 0.0).solve(mean).filter(|root| root.theta.is_finite() && base.is_smooth());
    let moved: Option<Law> = moved.and_then(|root| base.tilted(root.theta)).filter(|_| children.var > 0.0);
    let Some(law) = reachable(step, node, moved.as_ref().unwrap_or(base), &sum)? else {
        return unreachable();
    };
    Ok(match Sum::of(&law, 0.0).solve(mean) {
        Some(root) if root.moments.var > WIDER * tilted_sum.moments.var && tilted_sum.theta.is_finite() => {
            Verdict {
                replacement: Some(Replacement { law, theta: root.theta, frame: tilted_sum.theta }),
                moments: root.moments,
                ..tilted_sum.into()
            }
        }
        _ => tilted_sum.into(),
    })
}
