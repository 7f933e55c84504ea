//! `blend`: the children's sum and the base forecast meet at a weighted mean, and the wider one is kept.

mod absorption;
mod mixture;
mod summand;

use absorption::Limiter;

use super::Method;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::law::Law;
use crate::root::Root;
use crate::sum::Sum;
use crate::tree::upward::{Replacement, Status, Update, UpwardPass};

/// The base forecast must be wider by more than rounding to take any part, since the sum is cheaper to keep.
const WIDER: f64 = 1.0 + 1e-9;
/// With this many times the sum's variance it takes over wholly. In between the two are mixed, so that no
/// quantile jumps. A narrower range would make them too steep there.
const CLEARLY_WIDER: f64 = 1.1;
/// A forecast is compared with those up to this many only children down, so that a chain costs in step with its length.
const LONGEST_CHAIN: usize = 64;

pub(super) const METHOD: Method = Method {
    name: "blend",
    needs_tree: true,
    is_coherent: true,
    cost: 12.0,
    exactness: 1.0,
    passes_updates_up: true,
    rule: blend,
};

/// Where an aggregate's children and its base forecast meet.
#[derive(Clone, Copy)]
struct Meeting {
    mean: f64,
    /// The tilt that takes the children's sum there.
    root: Root,
    /// How far the base forecast may lend its shape, from 0 to 1.
    novelty: f64,
}

fn blend(upward: &mut UpwardPass) -> Result<()> {
    let (step, mut limiter) = (upward.step, Limiter::new(upward));
    for level in step.structure().levels() {
        let meetings = step.map(level, |node| {
            let meeting = meet(upward, node);
            Ok((meeting, meeting.ok().map(|meeting| limiter.on_the_way_up(upward, node, meeting.root))))
        })?;
        let mut found = Vec::with_capacity(level.len());
        for (&node, (meeting, limits)) in level.iter().zip(meetings) {
            found.push((meeting, limits.is_some_and(|limits| limiter.apply(upward, node, limits))));
        }
        let updates = step.workers.map(level.len(), |index| match found[index] {
            (Err(status), _) => Ok(upward.unchanged(level[index], status)),
            (Ok(meeting), is_limited) => {
                wider(upward, level[index], meeting, is_limited).map_err(|error| error.at(level[index]))
            }
        })?;
        level.iter().zip(updates).for_each(|(&node, update)| upward.updates[node] = update);
    }
    limiter.on_the_way_down(upward)
}

/// The weighted mean of the two views, or else why there is none.
fn meet(upward: &UpwardPass, node: usize) -> std::result::Result<Meeting, Status> {
    let (step, target) = (upward.step, upward.step.target(node));
    if target.is_nan() {
        return Err(Status::Unused);
    }
    let (sum, children) = (upward.children_sum(node, 0.0), upward.children_moments(node));
    let own = step.base(node).map(|base| base.moments(0.0));
    let pull = match own {
        Some(own) => {
            // The sum's true variance lies between that of independent children and that of children in lockstep.
            let lockstep: f64 =
                step.children(node).map(|(child, weight)| upward.moments(child).times(weight).sd()).sum();
            let bottom_up = own.var.min(lockstep * lockstep).max(children.var);
            if bottom_up > 0.0 { bottom_up / (bottom_up + own.var) } else { 0.0 }
        }
        None if sum.support().holds(target) || sum.solve(target).is_some() => 0.5,
        None => return Err(Status::Unreachable),
    };
    let target = own.map_or(target, |own| own.mean);
    let [of_mean, novelty] = novelty(upward, node, target, own, children.sd());
    let mean = match pull * of_mean {
        1.0 => target,
        0.5 if own.is_none() => target.midpoint(children.mean),
        pull => children.mean + pull * (target - children.mean),
    };
    sum.solve(mean).map(|root| Meeting { mean, root, novelty }).ok_or(Status::Unreachable)
}

/// How much a base forecast's mean, and its shape, add to those already used for the same series.
///
/// An only child is its parent over again, so the same forecast for both counts once. One that differs by a
/// standard deviation counts in full, and in between the weight rises smoothly.
fn novelty(upward: &UpwardPass, node: usize, mean: f64, own: Option<Moments>, sd: f64) -> [f64; 2] {
    let (step, mut least, mut below, mut scale, mut depth) = (upward.step, [1.0f64; 2], node, 1.0, 0);
    while step.children(below).len() == 1
        && let Some((child, weight)) =
            step.children(below).next().filter(|&(child, _)| step.leaf(child).is_none())
    {
        (below, scale) = (child, scale * weight);
        depth += 1;
        if depth > LONGEST_CHAIN {
            break;
        }
        if upward.updates[child].status != Status::Used {
            continue;
        }
        let squared = |gap: f64| if gap == 0.0 { 0.0 } else { (gap / sd).powi(2) };
        let in_mean = squared(mean - scale * step.target(child));
        let in_sd = own
            .zip(step.base(child))
            .map(|(own, base)| squared(own.sd() - base.moments(0.0).times(scale).sd()));
        least = [least[0].min(in_mean + in_sd.unwrap_or(0.0)), least[1].min(in_mean + in_sd.unwrap_or(1.0))];
    }
    least
}

/// The wider of the two views at the meeting's mean. If a child `is_limited`, the sum's tilt is found again.
fn wider(upward: &UpwardPass, node: usize, meeting: Meeting, is_limited: bool) -> Result<Update> {
    let (step, Meeting { mean, root, novelty }) = (upward.step, meeting);
    let unreachable = || Ok(upward.unchanged(node, Status::Unreachable));
    if step.base(node).is_none() && !is_limited {
        return Ok(root.into());
    }
    let sum = upward.children_sum(node, 0.0);
    let Some(tilted_sum) = (if is_limited { sum.solve(mean) } else { Some(root) }) else {
        return unreachable();
    };
    let Some(base) = step.base(node) else { return Ok(tilted_sum.into()) };

    // An exact tilt first puts the base forecast's mass where it is wanted, before any of it is tabulated.
    let can_move = base.is_smooth() && sum.support().width() > 0.0;
    let moved =
        can_move.then(|| Sum::of(base, 0.0).solve(mean)).flatten().filter(|root| root.theta.is_finite());
    let moved: Option<Law> = moved.and_then(|root| base.tilted(root.theta));
    let Some(law) = step.reachable(node, moved.as_ref().unwrap_or(base), &sum)? else { return unreachable() };
    let Some(own) = Sum::of(&law, 0.0).solve(mean).filter(|_| tilted_sum.theta.is_finite()) else {
        return Ok(tilted_sum.into());
    };
    let share = novelty
        * ((own.moments.var / tilted_sum.moments.var - WIDER) / (CLEARLY_WIDER - WIDER)).clamp(0.0, 1.0);
    let (law, theta, moments) = match share {
        1.0 => (law, own.theta, own.moments),
        _ if share > 0.0 => {
            let law =
                mixture::mixed(&sum.tilted(tilted_sum.theta), (&law, own.theta), share, step.accuracy())?;
            let moments = law.moments(0.0);
            (law, 0.0, moments)
        }
        _ => return Ok(tilted_sum.into()),
    };
    let replacement = Some(Replacement { law, theta, centring: tilted_sum.theta });
    Ok(Update { replacement, moments, ..tilted_sum.into() })
}
