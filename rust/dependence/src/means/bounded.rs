//! Least squares with each leaf's mean held in bounds, by Newton's method on the dual.
//!
//! With multipliers `γ`, a leaf's mean is `m + v (Aᵀγ)` moved into its bounds, and the optimum has
//! `t − A b − Wγ = 0`. So what one leaf cannot give, the others make up.

use tiltcast_core::cumulants::Moments;
use tiltcast_core::error::Result;
use tiltcast_core::interval::Interval;
use tiltcast_core::parallel::Workers;

use super::Means;
use super::evidence::{AGREEMENT, Evidence};
use super::linear::{add_scaled, conjugate_gradients, dot};
use crate::sums::Matrix;

/// The set of leaves on a bound settles within about ten rounds.
const MOST_ROUNDS: usize = 60;
/// Each round's direction is found only roughly, as the next round may change that set.
const REDUCTION: f64 = 1e-3;
/// The miss at which to stop, in an aggregate's standard deviations.
const PRECISION: f64 = 1e-10;
/// The miss, relative to an aggregate's size, that rounding alone can leave.
const ROUNDING: f64 = 1e-14;
/// A leaf on a bound keeps this share of its variance in the Hessian, so that a pin can pull it off again.
const ON_A_BOUND: f64 = 1e-9;

pub fn solve(matrix: &Matrix, given: &Evidence, workers: &Workers) -> Result<Means> {
    let mut means = Dual { matrix, given, bounds: &given.bounds }.maximise(workers)?;
    if !means.pins_hold {
        // A pin outranks the margins of its leaves.
        let mut bounds = given.bounds.clone();
        for (leaf, _) in matrix.under(|j| given.is_pin(j)).into_iter().enumerate().filter(|(_, under)| *under)
        {
            bounds[leaf] = if given.leaves[leaf].var > 0.0 { given.supports[leaf] } else { bounds[leaf] };
        }
        means = Dual { matrix, given, bounds: &bounds }.maximise(workers)?;
    }
    given.on_an_end.iter().for_each(|&(aggregate, side)| means.gamma[aggregate] = side * f64::INFINITY);
    means.pins_hold &= given.repeats_agree;
    Ok(means)
}

/// The leaves' means by plain least squares.
pub fn ignoring_bounds(matrix: &Matrix, given: &Evidence, workers: &Workers) -> Result<Vec<f64>> {
    let bounds = &vec![Interval::ALL; given.leaves.len()];
    Ok(Dual { matrix, given, bounds }.maximise(workers)?.leaves)
}

struct Dual<'a> {
    matrix: &'a Matrix,
    given: &'a Evidence<'a>,
    bounds: &'a [Interval],
}

impl Dual<'_> {
    fn maximise(&self, workers: &Workers) -> Result<Means> {
        let Self { matrix, given, bounds } = *self;
        let (count, leaves) = (given.targets.len(), &given.leaves);
        let sds: Vec<f64> = matrix.independent(|leaf| leaves[leaf].var).into_iter().map(f64::sqrt).collect();
        let sizes = matrix.fold(|leaf| leaves[leaf].mean.abs(), |total, w, size| total + w.abs() * size);
        let size = |j: usize| sizes[j] + given.targets[j].abs();
        let mut gamma = vec![0.0; count];
        let mut unbounded: Vec<f64> = leaves.iter().map(|leaf| leaf.mean).collect();
        let mut misses = self.misses(&unbounded, &gamma);
        for _ in 0..MOST_ROUNDS {
            if (0..count).all(|j| !(misses[j].abs() > PRECISION * sds[j] + ROUNDING * size(j))) {
                break;
            }
            let direction = self.direction(&unbounded, &misses, workers)?;
            let pulls = matrix.transpose(&direction);
            let length = self.step_length(&unbounded, &direction, &pulls, dot(&direction, &misses));
            if !(length > 0.0) {
                break;
            }
            add_scaled(&mut gamma, length, &direction);
            for ((mean, leaf), pull) in unbounded.iter_mut().zip(leaves).zip(&pulls) {
                *mean += length * leaf.var * pull;
            }
            misses = self.misses(&unbounded, &gamma);
        }
        let holds = |j: usize| !given.is_pin(j) || misses[j].abs() <= AGREEMENT * (size(j) + sds[j]);
        let snapped = |((mean, bounds), leaf): ((&f64, &Interval), &Moments)| {
            let is_near = |end: &f64| (mean - end).abs() <= PRECISION * (leaf.mean - end).abs();
            [bounds.lo, bounds.hi]
                .into_iter()
                .find(|end| end.is_finite() && is_near(end))
                .unwrap_or(bounds.nearest(*mean))
        };
        Ok(Means {
            leaves: unbounded.iter().zip(bounds).zip(leaves).map(snapped).collect(),
            pins_hold: (0..count).all(holds),
            gamma,
            unreachable: given.unreachable.clone(),
        })
    }

    /// The dual's gradient, `t − A b − Wγ`.
    fn misses(&self, unbounded: &[f64], gamma: &[f64]) -> Vec<f64> {
        let mut misses = self.matrix.apply(|leaf| self.bounds[leaf].nearest(unbounded[leaf]));
        self.add_weights_times(&mut misses, gamma);
        for (miss, target) in misses.iter_mut().zip(&self.given.targets) {
            *miss = if target.is_nan() { 0.0 } else { target - *miss };
        }
        misses
    }

    /// `to += W y`.
    fn add_weights_times(&self, to: &mut [f64], y: &[f64]) {
        let weights = &self.given.weights;
        let Some(covariance) = self.given.covariance else {
            return to.iter_mut().zip(weights.iter().zip(y)).for_each(|(to, (w, y))| *to += w * y);
        };
        let unpinned: Vec<f64> =
            y.iter().zip(weights).map(|(&y, &w)| if w > 0.0 { y } else { 0.0 }).collect();
        for ((to, row), _) in
            to.iter_mut().zip(covariance.chunks(y.len())).zip(weights).filter(|(_, w)| **w > 0.0)
        {
            *to += dot(row, &unpinned);
        }
    }

    fn direction(&self, unbounded: &[f64], misses: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let given = self.given;
        let share = |leaf: usize| if self.bounds[leaf].holds(unbounded[leaf]) { 1.0 } else { ON_A_BOUND };
        let variances: Vec<f64> =
            (0..unbounded.len()).map(|leaf| given.leaves[leaf].var * share(leaf)).collect();
        let mut diagonal = self.matrix.independent(|leaf| variances[leaf]);
        for (j, entry) in diagonal.iter_mut().enumerate() {
            *entry = if given.targets[j].is_nan() { 0.0 } else { *entry + given.weights[j] };
        }
        let times = |y: &[f64]| {
            let mut image = self.matrix.covariance_times(&variances, y);
            self.add_weights_times(&mut image, y);
            image
        };
        conjugate_gradients(times, &diagonal, misses, misses.len(), REDUCTION, workers)
    }

    /// The whole step, or else as far along it as the dual rises.
    fn step_length(&self, unbounded: &[f64], direction: &[f64], pulls: &[f64], rise: f64) -> f64 {
        let mut weighted = vec![0.0; direction.len()];
        self.add_weights_times(&mut weighted, direction);
        let curvature = dot(direction, &weighted);
        let slope = |length: f64| {
            let moved = (0..pulls.len()).map(|leaf| {
                let (bounds, from) = (self.bounds[leaf], unbounded[leaf]);
                let to = from + length * self.given.leaves[leaf].var * pulls[leaf];
                pulls[leaf] * (bounds.nearest(to) - bounds.nearest(from))
            });
            rise - length * curvature - moved.sum::<f64>()
        };
        // A whole step lands on the top only to within the direction's own precision.
        let rises = |length: &f64| slope(*length) >= -REDUCTION * rise;
        let Some(mut low) = (0..64).map(|halvings| 0.5f64.powi(halvings)).find(rises) else { return 0.0 };
        let mut high = (2.0 * low).min(1.0);
        while high - low > REDUCTION * low {
            let middle = 0.5 * (low + high);
            *if rises(&middle) { &mut low } else { &mut high } = middle;
        }
        high
    }
}
