//! One summand's limit, and the tilts that hold summands to theirs.

use std::ops::Range;

use crate::cumulants::Moments;
use crate::law::{Law, Tilter};
use crate::root::Root;
use crate::sum::Sum;

/// A child may pass its share by variance by this much of its own size, which ordinary tilts stay well within,
/// or by this many of its standard deviations, which spares those with a mean near 0.
const SLACK_IN_MEAN: f64 = 0.7;
const SLACK_IN_SD: f64 = 0.25;
/// A count with no more values than this has no tail to speak of.
const FEW_VALUES: f64 = 16.0;
/// The search ends within this share of each limit, too little to show as a jump.
const CLOSE: f64 = 1e-3;
/// How near its aim, in standard deviations, the sum is tilted once a limit binds: well within `CLOSE`.
const LEEWAY: f64 = 1e-4;

/// A leaf or a replaced aggregate, as a summand of some ancestor.
pub(super) struct Summand<'a> {
    pub node: usize,
    pub parent: usize,
    pub law: &'a Law,
    pub weight: f64,
    /// Its tilt, before the ancestor's own.
    pub theta: f64,
    /// Its moments as it first gave them.
    pub own: Moments,
    /// Its mean, had every move so far been shared by variance.
    pub fair: f64,
    /// The tilt that holds it to its limit.
    pub held_by: f64,
}

/// What a sum takes besides its summands, or in their place.
#[derive(Default)]
pub(super) struct Rest<'a> {
    /// The sum of those that are pinned to an end.
    pub fixed: f64,
    /// Runs of summands in order, each with their sum, which serves while none of them is held.
    pub sums: Vec<(Range<usize>, &'a Law)>,
}

impl Summand<'_> {
    fn tilt(&self, gamma: f64) -> f64 {
        self.theta + self.held_by + self.weight * gamma
    }

    /// The end of its support that it lies near, how far from there its mean may go, and in which direction.
    pub fn limit(&self) -> Option<(f64, f64, f64)> {
        let support = self.law.support();
        let side = if self.own.mean - support.lo <= support.hi - self.own.mean { 1.0 } else { -1.0 };
        let end = support.end_towards(-side);
        let fair = (side * (self.fair - end)).max(side * (self.own.mean - end));
        let has_tail =
            end.is_finite() && self.own.var > 0.0 && !(self.law.is_whole() && support.width() <= FEW_VALUES);
        has_tail.then(|| (end, fair + (SLACK_IN_MEAN * fair).max(SLACK_IN_SD * self.own.sd()), side))
    }

    /// About its moments when the sum is known to be at each point with its chance.
    pub fn given(&self, points: &[(Root, f64)]) -> Moments {
        let at = |&(root, chance): &(Root, f64)| {
            let own = self.law.moments(self.tilt(root.theta));
            (
                chance,
                Moments {
                    var: own.var * (1.0 - own.times(self.weight).var / root.moments.var).max(0.0),
                    ..own
                },
            )
        };
        Moments::of_mixture(points.iter().map(at)).1
    }
}

/// Newton's step in the tilt of each summand that is held, or past its limit. Empty if all are right.
pub(super) fn newton_steps(summands: &[Summand], points: &[(Root, f64)]) -> Vec<(usize, f64)> {
    let (mut active, mut is_right, mut tilters) = (Vec::new(), true, <[Tilter; 3]>::default());
    for (index, own) in summands.iter().enumerate() {
        let Some((end, limit, side)) = own.limit() else { continue };
        let (mut distance, mut vars) = (0.0, [0.0; 3]);
        for ((&(root, chance), var), tilter) in points.iter().zip(&mut vars).zip(&mut tilters) {
            let moments = tilter.moments(own.law, own.tilt(root.theta));
            (distance, *var) = (distance + chance * side * (moments.mean - end), moments.var);
        }
        let var: f64 = points.iter().zip(vars).map(|((_, chance), var)| chance * var).sum();
        if (distance > limit || own.held_by != 0.0) && var.is_normal() {
            is_right &= (distance - limit).abs() <= CLOSE * limit;
            // From below, a step in the reciprocal cannot overshoot the pole in a heavy tail's mean.
            active.push((index, side * (limit - distance) * (distance / limit).min(1.0), var, vars));
        }
    }
    if is_right {
        return Vec::new();
    }
    // What the held summands give up, the sum's tilt at each point must make good.
    let mut system = [[0.0; 4]; 3];
    for (k, row) in system.iter_mut().enumerate() {
        row[k] = points.get(k).map_or(1.0, |(root, _)| root.moments.var);
        for &(index, miss, var, vars) in &active {
            let weight = summands[index].weight;
            row[3] -= weight * vars[k] * miss / var;
            (0..points.len()).for_each(|j| row[j] -= weight * weight * vars[k] * points[j].1 * vars[j] / var);
        }
    }
    let moves = solved(system);
    let step = |(index, miss, var, vars): (usize, f64, f64, [f64; 3])| {
        let felt: f64 = (0..points.len()).map(|k| points[k].1 * vars[k] * moves[k]).sum();
        (index, (miss - summands[index].weight * felt) / var)
    };
    active.into_iter().map(step).filter(|(_, step)| step.is_finite()).collect()
}

/// The tilts that take the sum of the summands, as they are now held, to the same points.
pub(super) fn retilted(
    summands: &[Summand],
    points: &[(Root, f64)],
    rest: &Rest,
) -> Option<Vec<(Root, f64)>> {
    let (mut sum, mut next) = (Sum::new(false), 0);
    let mut sums = rest
        .sums
        .iter()
        .filter(|(run, _)| summands[run.clone()].iter().all(|own| own.held_by == 0.0))
        .peekable();
    while let Some(own) = summands.get(next) {
        let (end, law) = sums
            .next_if(|(run, _)| run.start == next)
            .map_or((next + 1, own.law), |(run, law)| (run.end, law));
        sum.push(law, own.weight, own.theta + own.held_by);
        next = end;
    }
    let point = |&(before, chance): &(Root, f64)| {
        let start = if sum.tilts().holds(before.theta) { before.theta } else { 0.0 };
        let root = sum
            .solve_near(before.moments.mean - rest.fixed, start, LEEWAY)
            .filter(|root| root.theta.is_finite())?;
        Some((Root { moments: Moments { var: root.moments.var, ..before.moments }, ..root }, chance))
    };
    points.iter().map(point).collect()
}

/// Gauss–Jordan elimination. The system is a scaled positive definite one, so it needs no pivoting.
fn solved(mut system: [[f64; 4]; 3]) -> [f64; 3] {
    for k in 0..3 {
        let pivot = system[k].map(|entry| entry / system[k][k]);
        system = system.map(|row| std::array::from_fn(|j| row[j] - row[k] * pivot[j]));
        system[k] = pivot;
    }
    system.map(|row| row[3])
}
