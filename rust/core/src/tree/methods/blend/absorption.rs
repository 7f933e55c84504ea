//! Keeping a small, heavy-tailed child from swallowing its parent's gap.
//!
//! Under one common tilt, the child with the heaviest tail takes nearly all of a large move, however small
//! it is. So each has a limit, well past its share by variance, and one that would pass it gets a tilt of
//! its own that holds it there. The others, and every ordinary case, are left as they are.

use super::summand::{Rest, Summand, newton_steps, retilted};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::root::Root;
use crate::tree::upward::UpwardPass;

/// The three-point Gauss–Hermite rule, which stands in for a parent's distribution, as (score, weight).
const HERMITE: [(f64, f64); 3] =
    [(-1.732_050_807_568_877_2, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877_2, 1.0 / 6.0)];
/// Those points go at most this share of the way to an end of the support, where a tilt would be infinite.
const TO_THE_END: f64 = 0.9;
/// How near its aim, in standard deviations, the sum is tilted to see whether any limit binds.
const LEEWAY: f64 = 0.05;
/// A hold that leaves the sum under this share of its variance would put the whole move on a near-constant.
const COLLAPSE: f64 = 1e-6;
/// Newton's method seldom needs a quarter of these rounds. After half, its steps are halved to end any cycle.
const ROUNDS: usize = 40;

/// What one aggregate does about its summands.
pub(super) struct Limits {
    /// The move in each summand's fair mean, for each unit of its weight times its variance.
    slope: f64,
    /// Each (node, parent, tilt) that holds a summand.
    tilts: Vec<(usize, usize, f64)>,
    /// About the moments that each replaced aggregate among them ends with.
    aggregates: Vec<(usize, Moments)>,
}

/// Each aggregate's [`Limits::slope`].
pub(super) struct Limiter(Vec<f64>);

impl Limiter {
    pub fn new(upward: &UpwardPass) -> Self {
        Self(vec![0.0; upward.updates.len()])
    }

    /// The limits for an aggregate whose children's sum is tilted to `root`.
    pub fn on_the_way_up(&self, upward: &UpwardPass, node: usize, root: Root) -> Limits {
        self.limits(upward, node, &[(root, 1.0)])
    }

    /// Puts limits into effect. Returns whether any binds.
    pub fn apply(&mut self, upward: &mut UpwardPass, node: usize, limits: Limits) -> bool {
        self.0[node] = limits.slope;
        limits.tilts.iter().for_each(|&(node, parent, tilt)| upward.tilt_alone(node, parent, tilt));
        !limits.tilts.is_empty()
    }

    /// Limits the children of each replaced aggregate again, since its upper tail may be far past their sum's.
    pub fn on_the_way_down(&mut self, upward: &mut UpwardPass) -> Result<()> {
        if upward.updates.iter().all(|update| update.replacement.is_none()) {
            return Ok(());
        }
        let (step, inherited, mut expected) = (upward.step, upward.inherited(), vec![None; self.0.len()]);
        for level in step.structure().levels().iter().rev() {
            let nodes: Vec<usize> =
                level.iter().copied().filter(|&node| upward.updates[node].replacement.is_some()).collect();
            let found = step.map(&nodes, |node| {
                let own: Moments =
                    expected[node].unwrap_or_else(|| upward.message(node, inherited[node].tilt).moments(0.0));
                let (sum, start) = (upward.children_sum(node, 0.0), upward.inner_tilt(node, 0.0));
                let support = sum.support();
                let point = |(score, weight): (f64, f64)| {
                    let room = TO_THE_END * (support.end_towards(score) - own.mean).abs();
                    let total = own.mean + (score * own.sd()).clamp(-room, room);
                    let root = sum.solve_near(total, start, LEEWAY)?;
                    Some((Root { moments: Moments { mean: total, ..root.moments }, ..root }, weight))
                };
                // Only one child's tail may reach into a gap, and holding it would put the totals there out of reach.
                let is_solid = !sum.may_have_gaps() && sum.teeth().is_none();
                let points: Option<Vec<_>> = (own.var.is_finite() && is_solid)
                    .then(|| HERMITE.into_iter().map(point).collect())
                    .flatten();
                Ok(self.limits(upward, node, &points.unwrap_or_default()))
            })?;
            for (node, limits) in nodes.into_iter().zip(found) {
                limits.aggregates.iter().for_each(|&(node, moments)| expected[node] = Some(moments));
                self.apply(upward, node, limits);
            }
        }
        Ok(())
    }

    /// The limits on the summands of `node`, when their sum takes each of these tilts with this chance.
    fn limits(&self, upward: &UpwardPass, node: usize, points: &[(Root, f64)]) -> Limits {
        let mut limits = Limits { slope: 0.0, tilts: Vec::new(), aggregates: Vec::new() };
        if points.is_empty() || points.iter().any(|(root, _)| !root.theta.is_finite()) {
            return limits;
        }
        let (mut summands, rest) = self.summands(upward, node);
        let fair: Moments = summands.iter().map(|s| Moments { mean: s.fair, ..s.own }.times(s.weight)).sum();
        let mean: f64 = points.iter().map(|(root, chance)| chance * root.moments.mean).sum();
        limits.slope = if fair.var > 0.0 { (mean - rest.fixed - fair.mean) / fair.var } else { 0.0 };
        summands.iter_mut().for_each(|s| s.fair += limits.slope * s.weight * s.own.var);

        let mut points = points.to_vec();
        for round in 0..ROUNDS {
            let steps = newton_steps(&summands, &points);
            if steps.is_empty() {
                break;
            }
            let before: Vec<f64> = summands.iter().map(|s| s.held_by).collect();
            for (index, step) in steps {
                let own = &mut summands[index];
                let side = own.limit().map_or(0.0, |(_, _, side)| side);
                own.held_by = side
                    * (side * (own.held_by + if 2 * round < ROUNDS { step } else { 0.5 * step })).min(0.0);
            }
            let has_room = |next: &Vec<(Root, f64)>| {
                next.iter().all(|(root, _)| root.moments.var >= COLLAPSE * fair.var)
            };
            let Some(next) = retilted(&summands, &points, &rest).filter(has_room) else {
                summands.iter_mut().zip(before).for_each(|(own, before)| own.held_by = before);
                break;
            };
            points = next;
        }
        limits.tilts =
            summands.iter().filter(|s| s.held_by != 0.0).map(|s| (s.node, s.parent, s.held_by)).collect();
        let aggregates = summands.iter().filter(|s| s.node < self.0.len() && points.len() > 1);
        limits.aggregates = aggregates.map(|s| (s.node, s.given(&points))).collect();
        limits
    }

    /// The summands beneath `node`, and what stands in for some of them in their sum.
    fn summands<'a>(&self, upward: &'a UpwardPass, node: usize) -> (Vec<Summand<'a>>, Rest<'a>) {
        let (mut summands, mut rest, mut pending) =
            (Vec::new(), Rest::default(), vec![(node, 1.0, 0.0, 0.0)]);
        while let Some((parent, scale, gamma, slope)) = pending.pop() {
            summands.reserve(upward.step.children(parent).len());
            let mut add = |summands: &mut Vec<_>, (node, own_weight): (usize, f64)| {
                let (weight, tilt, slope) = (scale * own_weight, own_weight * gamma, own_weight * slope);
                match upward.own_law(node, tilt) {
                    None => pending.push((node, weight, upward.inner_tilt(node, tilt), slope + self.0[node])),
                    Some((law, theta)) if theta.is_infinite() => {
                        rest.fixed += weight * law.support().end_towards(theta)
                    }
                    Some((law, theta)) => {
                        let own = upward.moments(node);
                        let fair = own.mean + slope * own.var;
                        summands.push(Summand { node, parent, law, weight, theta, own, fair, held_by: 0.0 });
                    }
                }
            };
            let Some(partial) = upward.partial_sums(parent).filter(|_| gamma.is_finite()) else {
                upward.step.children(parent).for_each(|child| add(&mut summands, child));
                continue;
            };
            for (leaves, sum) in partial.groups().zip(&partial.sums) {
                rest.sums.push((summands.len()..summands.len() + leaves.len(), sum));
                leaves.iter().for_each(|&leaf| add(&mut summands, (leaf, 1.0)));
            }
            partial.others.iter().for_each(|&child| add(&mut summands, child));
        }
        (summands, rest)
    }
}
