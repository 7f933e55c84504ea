//! The normal distribution.

use std::f64::consts::{PI, TAU};

use rand::RngExt;

use super::{Distances, Family, LARGEST_VALUE, Law, Point, Shape, check};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::{Arch, exp_each, vectorised};
use crate::lattice::Lattice;
use crate::random::Stream;
use crate::special::{normal_quantile, normal_tails};

/// From this standard deviation on, the series for the mass of a whole number is exact to rounding.
const NARROWEST_SERIES: f64 = 8.0;
const TERMS: usize = 9;

/// A normal distribution with a positive standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Normal {
    pub(super) mean: f64,
    pub(super) sd: f64,
}

impl Normal {
    /// Checks the parameters. A standard deviation of 0 gives a point mass.
    pub fn law(mean: f64, sd: f64) -> Result<Law> {
        check("the mean", mean, -LARGEST_VALUE, LARGEST_VALUE)?;
        check("the standard deviation", sd, 0.0, LARGEST_VALUE)?;
        Ok(if (sd * sd).is_normal() { Law::Normal(Self { mean, sd }) } else { Point::law(mean, false) })
    }

    /// The masses of the nearest whole number within `support`, with tails down to `cut`.
    ///
    /// `None` unless it is wide enough for a series, and has its mean in the support.
    pub fn rounded(&self, support: Interval, cut: f64) -> Option<Lattice> {
        let (reach, half) = ((-2.0 * cut.ln()).sqrt(), 0.5 / self.sd);
        if !(reach * half <= 1.0 && self.sd >= NARROWEST_SERIES && support.holds(self.mean)) {
            return None;
        }
        let [first, last] = [-reach, reach].map(|z| support.nearest((self.mean + z * self.sd).round()));
        let scores: Vec<f64> =
            (0..=(last - first) as i32).map(|k| (first + f64::from(k) - self.mean) * (2.0 * half)).collect();
        let mut mass: Vec<f64> = scores.iter().map(|z| -0.5 * z * z).collect();
        exp_each(Arch::new(), &mut mass, (self.sd * TAU.sqrt()).ln());
        // A cell's mass is the density at its middle times `Σ Heₙ(z) halfⁿ / (n + 1)!`, over even `n`.
        let (mut terms, mut factorial) = ([0.0; TERMS], 1.0);
        for n in (0..2 * TERMS).step_by(2) {
            let mut coefficient = 1.0 / factorial;
            for lowered in (0..=n).step_by(2) {
                terms[(n - lowered) / 2] += coefficient;
                let power = (n - lowered) as f64;
                coefficient *= -half * half * power * (power - 1.0) / (lowered + 2) as f64;
            }
            factorial *= ((n + 2) * (n + 3)) as f64;
        }
        vectorised(
            #[inline(always)]
            || {
                for (mass, z) in mass.iter_mut().zip(scores) {
                    let square = (z * half) * (z * half);
                    *mass *= terms.iter().rev().fold(0.0, |sum, term| sum * square + term);
                }
            },
        );
        Some(Lattice { start: first as i64, mass })
    }
}

impl Family for Normal {
    fn support(&self) -> Interval {
        Interval::ALL
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn moments(&self, theta: f64) -> Moments {
        let var = self.sd * self.sd;
        Moments { mean: self.mean + theta * var, var }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        theta * self.mean + 0.5 * (theta * self.sd).powi(2)
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        Some(Law::Normal(Self { mean: self.moments(theta).mean, sd: self.sd }))
    }

    fn width(&self, _theta: f64) -> f64 {
        18.0 * self.sd
    }

    fn shape(&self) -> Shape {
        Shape { spans: vec![Interval::ALL], ..Shape::default() }
    }

    fn ln_density(&self, values: &mut [f64]) {
        let (ln_peak, scale) = (-(self.sd * TAU.sqrt()).ln(), 1.0 / self.sd);
        values.iter_mut().for_each(|x| *x = ln_peak - 0.5 * ((*x - self.mean) * scale).powi(2));
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        normal_tails((x - self.mean) / self.sd)
    }

    fn quantiles(&self, levels: &mut [f64]) {
        levels.iter_mut().for_each(|level| *level = self.mean + self.sd * normal_quantile(*level));
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        out.fill_with(|| self.mean + self.sd * stream.sample::<f64, _>(rand_distr::StandardNormal));
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let (gap, (below, above)) = (value - self.mean, self.tails(value));
        let density = (-0.5 * (gap / self.sd).powi(2)).exp() / TAU.sqrt();
        Some(Distances {
            to_value: gap * (below - above) + 2.0 * self.sd * density,
            within: self.sd / PI.sqrt(),
        })
    }
}
