//! Newton's method on the multipliers. The gradient is the features' mean, and the Hessian their covariance.

use super::features::Features;
use crate::conjugate::{self, add_scaled, dot};
use crate::error::Result;
use crate::parallel::Workers;
use crate::segment::{GAUSS, Segment};

/// Conditions that cannot be met never converge, so the search has a budget.
const MOST_TRIALS: usize = 400;
/// The largest change of a multiplier in one step.
const LONGEST_STEP: f64 = 20.0;
/// The ridge over the error: it steadies nearly dependent conditions, and fades as they are met.
const RIDGE: f64 = 1e-6;

pub struct Fit {
    pub lambda: Vec<f64>,
    pub segments: Vec<Segment>,
    /// The length of `gap`; infinite if no mass is left.
    pub error: f64,
    gap: Vec<f64>,
    covariance: Vec<f64>,
}

impl Fit {
    fn new(features: &Features, lambda: Vec<f64>, segments: Vec<Segment>) -> Self {
        let k = features.count();
        let nodes = || {
            segments.iter().flat_map(|s| {
                GAUSS.map(|(at, weight)| {
                    (s.lo + at * s.width(), s.mass * weight * (1.0 + s.lean * (2.0 * at - 1.0)))
                })
            })
        };
        let (mut gap, mut covariance, mut centred) = (vec![0.0; k], vec![0.0; k * k], vec![0.0; k]);
        for (x, mass) in nodes() {
            gap.iter_mut().zip(features.at(x)).for_each(|(gap, value)| *gap += mass * value);
        }
        for (x, mass) in nodes() {
            centred.iter_mut().zip(features.at(x)).zip(&gap).for_each(|((c, value), gap)| *c = value - gap);
            covariance.chunks_mut(k).zip(&centred).for_each(|(row, c)| add_scaled(row, mass * c, &centred));
        }
        let error = Some(dot(&gap, &gap).sqrt()).filter(|error| error.is_finite() && !segments.is_empty());
        Self { lambda, segments, error: error.unwrap_or(f64::INFINITY), gap, covariance }
    }

    fn direction(&self, workers: &Workers) -> Result<Vec<f64>> {
        let k = self.gap.len();
        // Conditions may repeat each other, as the intervals of a partition do.
        let ridge = |row: usize| 1e-10 * self.covariance[row * k + row] + RIDGE * self.error;
        let diagonal: Vec<f64> = (0..k).map(|row| self.covariance[row * k + row] + ridge(row)).collect();
        let times = |y: &[f64]| {
            self.covariance
                .chunks(k)
                .enumerate()
                .map(|(row, entries)| dot(entries, y) + ridge(row) * y[row])
                .collect()
        };
        let downhill: Vec<f64> = self.gap.iter().map(|gap| -gap).collect();
        conjugate::solve(times, &diagonal, &downhill, 1e-12, |_| false, workers)
    }
}

/// The multipliers at which `tilted`, a distribution of total mass 1, meets the conditions to within `goal`.
///
/// Returns the last point if it finds none.
pub fn fit(
    features: &Features,
    start: Vec<f64>,
    goal: f64,
    tilted: impl Fn(&[f64]) -> Vec<Segment>,
    workers: &Workers,
) -> Result<Fit> {
    let evaluate = |lambda: Vec<f64>| {
        let segments = tilted(&lambda);
        Fit::new(features, lambda, segments)
    };
    let (mut current, mut trials) = (evaluate(start), 0..MOST_TRIALS);
    while current.error > goal && current.error.is_finite() {
        let direction = current.direction(workers)?;
        let mut length = (LONGEST_STEP / dot(&direction, &direction).sqrt()).min(1.0);
        current = loop {
            workers.check()?;
            if trials.next().is_none() {
                return Ok(current);
            }
            let mut lambda = current.lambda.clone();
            add_scaled(&mut lambda, length, &direction);
            let trial = evaluate(lambda);
            let still_falling = trial.error.is_finite() && dot(&trial.gap, &direction) <= 0.0;
            if still_falling || trial.error < 0.5 * current.error {
                break trial;
            }
            length *= 0.5;
        };
    }
    Ok(current)
}
