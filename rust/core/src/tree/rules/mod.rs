//! The rules: each says what an aggregate makes of its children's sum and its own base forecast.

mod blend;
mod conditioning;
mod saddle;

use super::ascent::{Ascent, Replacement, Status, Verdict};
use super::problem::{Method, Step};
use crate::error::{Error, Result};
use crate::lattice::Depth;
use crate::law::Law;
use crate::restrict::restrict;
use crate::root::Root;
use crate::sum::Sum;

/// Runs the upward pass of the problem's method.
pub(super) fn ascend<'a>(step: &'a Step<'a>) -> Result<Ascent<'a>> {
    let mut ascent = Ascent::new(step);
    match step.problem.method {
        Method::Convolution => {}
        Method::Projection => {
            let from_here = step.problem.leaf_tilts.iter().skip(step.index);
            ascent.leaf_tilts = from_here.step_by(step.problem.steps).copied().collect();
        }
        Method::Independent | Method::Sequential | Method::CoherentTilt => climb(&mut ascent, tilt)?,
        Method::TopDown => climb(&mut ascent, top_down)?,
        Method::Blend => climb(&mut ascent, blend::blend)?,
        Method::Conditioning => conditioning::condition(&mut ascent)?,
    }
    Ok(ascent)
}

/// Applies a rule to every aggregate, from the lowest up.
fn climb(ascent: &mut Ascent, rule: impl Fn(&Ascent, usize) -> Result<Verdict> + Sync) -> Result<()> {
    for level in ascent.step.structure().levels() {
        let verdicts = ascent.step.map(level, |node| rule(ascent, node))?;
        level.iter().zip(verdicts).for_each(|(&node, verdict)| ascent.verdicts[node] = verdict);
    }
    Ok(())
}

/// Tilts the children's sum to the base mean.
fn tilt(ascent: &Ascent, node: usize) -> Result<Verdict> {
    let target = ascent.step.target(node);
    if target.is_nan() {
        return Ok(Verdict::default());
    }
    let unreachable = Verdict { status: Status::Unreachable, ..Verdict::default() };
    Ok(ascent.children_sum(node, 0.0).solve(target).map_or(unreachable, Verdict::from))
}

impl From<Root> for Verdict {
    fn from(root: Root) -> Self {
        let status = if root.theta.is_finite() { Status::Used } else { Status::Edge };
        Self { gamma: root.theta, replacement: None, moments: root.moments, status }
    }
}

/// Puts the base forecast in place of the children's sum.
fn top_down(ascent: &Ascent, node: usize) -> Result<Verdict> {
    let Some(base) = whole_base(ascent.step, node)? else {
        return Ok(ascent.unchanged(node, Status::Unused));
    };
    Ok(match reachable(ascent.step, node, base, &ascent.children_sum(node, 0.0))? {
        Some(law) => Verdict {
            gamma: 0.0,
            moments: law.moments(0.0),
            replacement: Some(Replacement { law, theta: 0.0, frame: 0.0 }),
            status: Status::Used,
        },
        None => ascent.unchanged(node, Status::Unreachable),
    })
}

/// The base distribution, for a rule that cannot work from a mean alone.
fn whole_base<'a>(step: &Step<'a>, node: usize) -> Result<Option<&'a Law>> {
    match step.base(node) {
        None if !step.target(node).is_nan() => {
            Err(Error::invalid("this method needs the node's whole base distribution, but has only its mean")
                .at(node))
        }
        base => Ok(base),
    }
}

/// A base forecast on the values that the children's sum can take.
fn reachable(step: &Step, node: usize, base: &Law, sum: &Sum) -> Result<Option<Law>> {
    // Only a parent can pull a node far into its tails.
    let is_top = step.structure().levels().last().is_some_and(|top| top.len() == 1 && top[0] == node);
    restrict(base, sum, if is_top { 1e-25 } else { Depth::FULL.cut }, step.effort())
}
