//! Noticing an aggregate's forecast that is in another unit than its leaves'.

use crate::error::Result;
use crate::law::Tilter;
use crate::tree::Problem;

/// Models of one series are seldom this far apart, and units mostly differ by 24, 60, 100 or 1,000.
const LEAST_RATIO: f64 = 20.0;
/// A gap of this many of the smaller forecast's standard deviations is not its own noise, however skewed.
const LEAST_GAP: f64 = 10.0;
/// Where values have either sign, a mean within this many standard deviations of 0 has no scale to compare.
const CLEAR_OF_ZERO: f64 = 3.0;

/// The sum of an aggregate's leaves, with the largest standard deviation that it can have.
#[derive(Clone, Copy)]
struct Total {
    mean: f64,
    sd: f64,
}

/// The flat position of each base mean that is on another scale than its leaves' sum, with that sum.
pub fn mismatches(problem: &Problem) -> Result<Vec<(usize, f64)>> {
    problem.check()?;
    let (structure, steps) = (&problem.structure, problem.steps);
    let aggregates = structure.aggregates();
    let (mut totals, mut found) = (vec![Total { mean: 0.0, sd: 0.0 }; structure.nodes()], Vec::new());
    let mut tilter = Tilter::default();
    for step in 0..steps {
        let leaves = || problem.leaves.iter().skip(step).step_by(steps);
        for (total, law) in totals[aggregates..].iter_mut().zip(leaves()) {
            let moments = tilter.moments(law, 0.0);
            *total = Total { mean: moments.mean, sd: moments.sd() };
        }
        for &node in structure.levels().iter().flatten() {
            let mut sum = Total { mean: 0.0, sd: 0.0 };
            for (child, weight) in structure.children(node, step) {
                sum.mean += weight * totals[child].mean;
                sum.sd += weight.abs() * totals[child].sd;
            }
            totals[node] = sum;
            let mean = problem.means[node * steps + step];
            let (smaller, larger) = (mean.abs().min(sum.mean.abs()), mean.abs().max(sum.mean.abs()));
            // No change of unit gives 0, and a NaN makes the two equal.
            if !(smaller > 0.0 && larger >= LEAST_RATIO * smaller) {
                continue;
            }
            let bare_sd = || if leaves().all(|law| law.is_whole()) { mean.abs().sqrt() } else { 0.0 };
            let sd = problem.base(node, step).map_or_else(bare_sd, |base| base.moments(0.0).sd());
            let (own_sd, other_sd) = if mean.abs() == smaller { (sd, sum.sd) } else { (sum.sd, sd) };
            let is_signed = || {
                structure.children(node, step).any(|(_, weight)| weight < 0.0)
                    || leaves().any(|law| law.support().lo < 0.0)
            };
            if larger - smaller > LEAST_GAP * own_sd && (larger > CLEAR_OF_ZERO * other_sd || !is_signed()) {
                found.push((node * steps + step, sum.mean));
            }
        }
    }
    found.sort_by_key(|&(position, _)| position);
    Ok(found)
}
