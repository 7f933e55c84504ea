//! The objective: its gradient, its Hessian as an operator, and the scale of its rounding.

use super::reach::Reach;
use super::{Leaves, Sums};
use crate::conjugate::{add_scaled, dot};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::parallel::Workers;

/// Enough leaves that handing them to a thread costs little beside their moments.
const LEAVES_A_TASK: usize = 2048;
/// A variance under this share of its leaves' is as good as a pin.
const STIFF: f64 = 1e-9;

/// An iterate. `theta` is carried beside `gamma`, since `Aᵀγ` cancels badly where variances are tiny.
#[derive(Clone)]
pub struct Point {
    pub gamma: Vec<f64>,
    pub theta: Vec<f64>,
    pub tilted: Vec<Moments>,
}

pub struct Dual<'a, L> {
    pub sums: &'a Sums<'a>,
    pub workers: &'a Workers<'a>,
    leaves: &'a L,
    base: &'a [Moments],
    reach: &'a Reach<'a>,
    /// The diagonal of `W`, and 0 for aggregates with no target.
    variance: Vec<f64>,
    covariance: Option<&'a [f64]>,
}

impl<'a, L: Leaves> Dual<'a, L> {
    pub fn new(
        leaves: &'a L,
        base: &'a [Moments],
        reach: &'a Reach<'a>,
        covariance: Option<&'a [f64]>,
        workers: &'a Workers<'a>,
    ) -> Self {
        let variance =
            reach.target.iter().zip(&reach.variance).map(|(t, &v)| if t.is_nan() { 0.0 } else { v });
        let mut dual =
            Self { sums: reach.sums, workers, leaves, base, reach, variance: variance.collect(), covariance };
        if covariance.is_none() {
            dual.relax_stiff_rows();
        }
        dual
    }

    /// Near-pins that disagree would need a `γ` too large for its own rounding. Raising their variances by
    /// one factor keeps their weights against each other, and moves the answer by about `STIFF`.
    fn relax_stiff_rows(&mut self) {
        let precision = |leaf: usize| self.reach.held(leaf).map_or(1.0 / self.base[leaf].var, |_| 0.0);
        let sharpest = self.sums.up(precision, |most: f64, w, part| most.max(part / (w * w)));
        let shares = self.variance.iter().zip(sharpest).map(|(v, precision)| v * precision);
        let stiff: Vec<(usize, f64)> = shares.enumerate().filter(|&(_, s)| s > 0.0 && s < STIFF).collect();
        let largest = stiff.iter().fold(0.0, |most, &(_, share)| share.max(most));
        stiff.iter().for_each(|&(row, _)| self.variance[row] = self.variance[row] / largest * STIFF);
    }

    pub fn start(&self) -> Point {
        let at_rest = |(leaf, c): (usize, &Moments)| {
            self.reach.held(leaf).map_or(*c, |x| Moments { mean: x, var: 0.0 })
        };
        let tilted = self.base.iter().enumerate().map(at_rest).collect();
        Point { gamma: vec![0.0; self.variance.len()], theta: vec![0.0; self.base.len()], tilted }
    }

    /// The point `length` along `direction`, whose image under `Aᵀ` is `shift`.
    pub fn advance(&self, from: &Point, length: f64, direction: &[f64], shift: &[f64]) -> Result<Point> {
        self.workers.check()?;
        let mut to = from.clone();
        add_scaled(&mut to.gamma, length, direction);
        add_scaled(&mut to.theta, length, shift);
        self.workers.map_owned(to.tilted.chunks_mut(LEAVES_A_TASK).collect(), |task, chunk| {
            for (leaf, tilted) in (task * LEAVES_A_TASK..).zip(chunk) {
                let theta = to.theta[leaf];
                *tilted = match self.reach.held(leaf) {
                    _ if theta == from.theta[leaf] => continue,
                    _ if !theta.is_finite() => Moments::DIVERGED,
                    Some(_) => continue,
                    None => self.leaves.moments(leaf, theta),
                };
                // Any closer to a family's limit, the step back would be lost in the rounding of θ.
                if 1e-13 * tilted.var * theta.abs() > tilted.mean.abs() + self.base[leaf].mean.abs() {
                    *tilted = Moments::DIVERGED;
                }
            }
            Ok(())
        })?;
        Ok(to)
    }

    /// Whether nothing but the leaves keeps this row of the Hessian from being singular.
    pub fn may_be_singular(&self, row: usize) -> bool {
        self.variance[row] == 0.0 || self.covariance.is_some()
    }

    /// `W y`, with each entry of `W` passed through `entry`.
    fn weigh_by(&self, y: &[f64], entry: impl Fn(f64) -> f64) -> Vec<f64> {
        let Some(covariance) = self.covariance else {
            return self.variance.iter().zip(y).map(|(v, y)| v * y).collect();
        };
        let soft: Vec<f64> =
            self.variance.iter().zip(y).map(|(&v, &y)| if v > 0.0 { y } else { 0.0 }).collect();
        let product = |(row, &v): (&[f64], &f64)| {
            if v > 0.0 { row.iter().zip(&soft).map(|(&c, y)| entry(c) * y).sum() } else { 0.0 }
        };
        covariance.chunks_exact(y.len()).zip(&self.variance).map(product).collect()
    }

    /// `yᵀ W y`.
    pub fn penalty(&self, y: &[f64]) -> f64 {
        dot(y, &self.weigh_by(y, |c| c))
    }

    /// `A μ + W y`, for the rows that have a target.
    fn response(&self, leaf: impl Fn(usize) -> f64, y: &[f64]) -> Vec<f64> {
        let rows = self.sums.apply(leaf).into_iter().zip(self.weigh_by(y, |c| c)).zip(&self.reach.target);
        rows.map(|((sum, pull), target)| if target.is_nan() { 0.0 } else { sum + pull }).collect()
    }

    pub fn gradient(&self, at: &Point) -> Vec<f64> {
        let rows = self.response(|leaf| at.tilted[leaf].mean, &at.gamma).into_iter().zip(&self.reach.target);
        rows.map(|(reached, target)| if target.is_nan() { 0.0 } else { reached - target }).collect()
    }

    pub fn hessian_times(&self, at: &Point, y: &[f64]) -> Vec<f64> {
        let shift = self.sums.transpose(y);
        self.response(|leaf| at.tilted[leaf].var * shift[leaf], y)
    }

    pub fn hessian_diagonal(&self, at: &Point) -> Vec<f64> {
        let mut diagonal = self.sums.variances(|leaf| at.tilted[leaf].var);
        add_scaled(&mut diagonal, 1.0, &self.variance);
        diagonal
    }

    /// The size of the terms in each row of the gradient, which its error is measured against.
    pub fn scale(&self, at: &Point) -> Vec<f64> {
        let size = |leaf: usize| {
            let Moments { mean, var } = at.tilted[leaf];
            // Near a family's limit the last bit of θ moves the mean by more than the mean's own last bit.
            let resolution = 0.01 * var * at.theta[leaf].abs();
            mean.abs() + resolution.min(1e3 * mean.abs() + self.base[leaf].mean.abs())
        };
        let sizes = self.sums.up(size, |total, w, part| total + w.abs() * part);
        let magnitudes: Vec<f64> = at.gamma.iter().map(|gamma| gamma.abs()).collect();
        let rows = sizes.into_iter().zip(self.weigh_by(&magnitudes, f64::abs)).zip(&self.reach.target);
        // A miss this far inside a forecast's own spread is nothing, and its square would underflow.
        let floors = self.variance.iter().map(|v| (1e-100 * v.sqrt()).max(f64::MIN_POSITIVE));
        rows.zip(floors)
            .map(|(((size, pull), target), floor)| (size + pull + target.abs()).max(floor))
            .collect()
    }
}
