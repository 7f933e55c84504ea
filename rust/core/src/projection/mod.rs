//! The tilts of independent leaves that best meet the aggregates' forecasts, for any summing matrix.
//!
//! With `θ = Aᵀγ`, this minimises the convex `Σ Kᵢ(θᵢ) − γᵀt + ½ γᵀWγ`. Memory follows the edges.

mod batch;
mod dual;
mod line_search;
mod newton;
mod reach;
mod sums;
#[cfg(test)]
mod tests;

use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::parallel::Workers;
pub use batch::{Options, Projected, project};
use dual::Dual;
use newton::Finish;
use reach::Reach;
use sums::Sums;

/// Pins that disagree by less than this, relative to their size, count as consistent.
const AGREEMENT: f64 = 1e-9;
/// A leaf takes part in a conflict if the pulls on it fail to cancel by this share, which rounding never does.
const INVOLVED: f64 = 1e-3;

/// The leaves' base forecasts at one step.
trait Leaves: Sync {
    /// The mean and variance under a finite tilt, or `Moments::DIVERGED` past the family's limit.
    fn moments(&self, leaf: usize, theta: f64) -> Moments;
    /// The least and greatest values, which may be infinite.
    fn support(&self, leaf: usize) -> Interval;
}

/// What the aggregates' own forecasts say.
#[derive(Clone, Copy)]
struct Targets<'a> {
    /// Each aggregate's base mean, or NaN where it has no forecast.
    pub mean: &'a [f64],
    /// Its variance. 0 pins the mean, and NaN stands for the variance of the sum of its leaves.
    pub variance: &'a [f64],
    /// A row-major square matrix whose off-diagonal entries join the aggregates that are not pinned.
    pub covariance: Option<&'a [f64]>,
    /// The leaves that keep their base forecasts.
    pub pinned_leaves: &'a [usize],
}

/// The optimal tilts. An infinite one stands for a point mass on that edge of the support.
#[derive(Clone, Debug, PartialEq)]
pub struct Tilts {
    /// For each aggregate.
    pub gamma: Vec<f64>,
    /// For each leaf.
    pub theta: Vec<f64>,
    /// Pins and plain means beyond their leaves' support, which were left out.
    pub unreachable: Vec<usize>,
}

/// How a projection ended.
#[derive(Clone, Debug, PartialEq)]
enum Outcome {
    /// Every pin within reach is met.
    Solved(Tilts),
    /// These pins cannot all hold. Nodes are numbered aggregates first, then leaves.
    Contradiction(Vec<usize>),
}

/// Projects one step, to about 1e-13 of each aggregate's size.
fn solve(leaves: &impl Leaves, sums: &Sums, targets: &Targets, workers: &Workers) -> Result<Outcome> {
    let base: Vec<Moments> = (0..sums.leaves()).map(|leaf| leaves.moments(leaf, 0.0)).collect();
    if let Some(leaf) = base.iter().position(|c| !(c.mean.is_finite() && c.var.is_finite())) {
        return Err(
            Error::invalid("its mean or variance is too large to project").at(sums.aggregates() + leaf)
        );
    }
    let mut reach = Reach::new(leaves, &base, sums, targets);
    if let Some(row) = reach.settle_edges(workers)? {
        let involved = sums.down(|j| j == row, |held, _, above| held || above);
        return Ok(Outcome::Contradiction(reach.blame(vec![row], &involved)));
    }
    let dual = Dual::new(leaves, &base, &reach, targets.covariance, workers);
    match newton::minimise(&dual)? {
        Finish::Converged(point) => Ok(Outcome::Solved(reach.into_tilts(point.gamma, point.theta))),
        Finish::Stuck(pull) => {
            // A leaf takes part if the unmet pins' pulls on it do not cancel.
            let pulls =
                sums.down(|j| (pull[j], pull[j].abs()), |(a, b), w, (c, d)| (a + w * c, b + w.abs() * d));
            let involved: Vec<bool> = pulls.iter().map(|(net, gross)| net.abs() > INVOLVED * gross).collect();
            let unmet = || (0..pull.len()).filter(|&j| pull[j] != 0.0);
            let pins: Vec<usize> = unmet().filter(|&j| reach.variance[j] == 0.0).collect();
            let blamed = if pins.is_empty() { pins } else { reach.blame(pins, &involved) };
            // One pin within its support contradicts nothing, so what failed then is the precision.
            if blamed.len() > 1 {
                return Ok(Outcome::Contradiction(blamed));
            }
            let cause = "the projection did not converge: its base mean lies too far from what the other \
                         forecasts allow for floating point to follow";
            Err(Error { node: blamed.first().copied().or(unmet().next()), ..Error::invalid(cause) })
        }
    }
}
