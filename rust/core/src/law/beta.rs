//! The beta distribution. It is not closed under a tilt, but its tilted moments are exact.

use std::f64::consts::PI;

use rand::RngExt;

use super::{Distances, Family, LARGEST_COUNT, LARGEST_VALUE, Law, Point, Shape, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::kernels::{Arch, add_ln_power};
use crate::random::Stream;
use crate::segment::GAUSS;
use crate::special::{beta_tails, half_gamma_ratio, ln_beta_kernel};

/// A beta distribution with mean `a / (a + b)`.
#[derive(Clone, Copy, Debug)]
pub struct Beta {
    pub(super) a: f64,
    pub(super) b: f64,
}

impl Beta {
    /// Checks the shapes.
    pub fn law(a: f64, b: f64) -> Result<Law> {
        check("the shape a", a, 1.0 / LARGEST_VALUE, LARGEST_COUNT)?;
        check("the shape b", b, 1.0 / LARGEST_VALUE, LARGEST_COUNT)?;
        Ok(Law::Beta(Self { a, b }))
    }

    /// The Beta with these moments. A standard deviation of 0 gives a point mass.
    pub fn from_moments(mean: f64, sd: f64) -> Result<Law> {
        check("the mean", mean, 0.0, 1.0)?;
        check("the standard deviation", sd, 0.0, LARGEST_VALUE)?;
        if sd == 0.0 {
            return Ok(Point::law(mean, false));
        }
        let widest = (mean * (1.0 - mean)).sqrt();
        if sd >= widest {
            return Err(Error::invalid(format!(
                "no Beta has mean {mean:?} and standard deviation {sd:?}: that must be below {widest:.6}"
            )));
        }
        let precision = (widest / sd).powi(2) - 1.0;
        check("the Beta's precision a + b", precision.min(f64::MAX), 0.0, LARGEST_COUNT)?;
        Self::law(mean * precision, (1.0 - mean) * precision)
    }

    fn centre(&self) -> f64 {
        (self.a / (self.a + self.b)).min(1.0 - f64::EPSILON)
    }

    /// Adds how far the log density at each point lies above that at the centre.
    fn add_rise(&self, sums: &mut [f64], points: &[f64]) {
        add_ln_power(Arch::new(), sums, points, self.a - 1.0, self.centre(), (0.0, 1.0));
        add_ln_power(Arch::new(), sums, points, self.b - 1.0, self.centre(), (1.0, -1.0));
        for (sum, x) in sums.iter_mut().zip(points) {
            *sum = if (0.0..=1.0).contains(x) { *sum } else { f64::NEG_INFINITY };
        }
    }

    /// `∫ mean(t) dt` from `from` to `to`, given its three-point estimate `whole`.
    fn integrate_mean(&self, from: f64, to: f64, whole: f64, slack: f64, halvings: u32) -> f64 {
        let middle = 0.5 * (from + to);
        let (left, right) = (self.estimate(from, middle), self.estimate(middle, to));
        let gain = left + right - whole;
        if halvings == 0 || !(gain.abs() > slack) {
            return left + right + gain / 63.0;
        }
        self.integrate_mean(from, middle, left, slack, halvings - 1)
            + self.integrate_mean(middle, to, right, slack, halvings - 1)
    }

    fn estimate(&self, from: f64, to: f64) -> f64 {
        (to - from) * GAUSS.iter().map(|(s, w)| w * self.moments(from + s * (to - from)).mean).sum::<f64>()
    }
}

/// `ln ₁F₁(a; c; z)` by its series, for positive arguments.
fn ln_kummer(a: f64, c: f64, z: f64) -> f64 {
    let (mut term, mut rest, mut ln_scale, mut k) = (1.0, 0.0, 0.0, 0.0);
    // The terms may dip and rise again, but never once `z` is below `c + k`, or `k` is past `z`.
    while term > 1e-18 * rest || (z > c + k && k < z) {
        term *= (a + k) * z / ((c + k) * (k + 1.0));
        (rest, k) = (rest + term, k + 1.0);
        if rest > 1e200 {
            (term, rest, ln_scale) =
                (term * 1e-200, rest * 1e-200, ln_scale + 200.0 * std::f64::consts::LN_10);
        }
    }
    if ln_scale == 0.0 { rest.ln_1p() } else { ln_scale + rest.ln() }
}

/// The tilted moments by Perron's continued fraction, which is reliable for `theta < a + b`.
///
/// Integration by parts links the ratios `ρₖ = E[Xᵏ⁺¹] / E[Xᵏ]`: `ρₖ (a + b + k − θ + θ ρₖ₊₁) = a + k`.
fn perron(a: f64, b: f64, theta: f64) -> Moments {
    let second_ratio = |terms: u32| {
        let (k, slope) = (f64::from(terms), a + b + f64::from(terms) - theta);
        let bend = 4.0 * (theta / slope) * ((a + k) / slope);
        let settled = 2.0 * (a + k) / (slope * (1.0 + (1.0 + bend).max(0.0).sqrt()));
        (1..terms).rev().map(f64::from).fold(settled, |next, k| (a + k) / (a + b + k - theta * (1.0 - next)))
    };
    let (mut terms, mut ratio) = (5, second_ratio(5));
    while terms < 1 << 17 {
        terms *= 2;
        let coarser = std::mem::replace(&mut ratio, second_ratio(terms));
        // Doubling the terms about squares the error.
        if (ratio - coarser).abs() <= if terms <= 40 { 1e-10 } else { 1e-12 } * ratio {
            break;
        }
    }
    let mean = a / (a + b - theta * (1.0 - ratio));
    Moments { mean, var: (mean * (ratio - mean)).max(0.0) }
}

impl Family for Beta {
    fn support(&self) -> Interval {
        Interval::new(0.0, 1.0)
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn moments(&self, theta: f64) -> Moments {
        let (a, b, sum) = (self.a, self.b, self.a + self.b);
        if theta == 0.0 {
            return Moments { mean: a / sum, var: (a / sum) * (b / sum) / (sum + 1.0) };
        }
        // Measuring from the end that the mass is near keeps the variance from cancelling.
        if if a <= b { theta < sum } else { theta <= -sum } {
            return perron(a, b, theta);
        }
        let mirrored = perron(b, a, -theta);
        Moments { mean: 1.0 - mirrored.mean, var: mirrored.var }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        if theta > 0.0 && theta < (self.a + self.b + 500.0).min(1e6) {
            return ln_kummer(self.a, self.a + self.b, theta);
        }
        let rough = self.estimate(0.0, theta);
        // Extrapolation leaves an error far below the slack.
        self.integrate_mean(0.0, theta, rough, (1e-9 * rough.abs()).min(1e-9 + 1e-13 * rough.abs()), 60)
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        (theta == 0.0).then_some(Law::Beta(*self))
    }

    fn width(&self, theta: f64) -> f64 {
        let Moments { mean, var } = self.moments(theta);
        (18.0 * var.sqrt() + 36.0 * var / mean.min(1.0 - mean)).min(1.0)
    }

    fn shape(&self) -> Shape {
        Shape { atoms: Vec::new(), spans: vec![self.support()], powers: Some((self.a, self.b)) }
    }

    fn ln_density(&self, values: &mut [f64]) {
        let (centre, points) = (self.centre(), values.to_vec());
        values.fill(ln_beta_kernel(self.a, self.b, centre, 1.0 - centre) - (centre * (1.0 - centre)).ln());
        self.add_rise(values, &points);
    }

    fn ln_relative_density(&self, values: &mut [f64]) {
        let points = values.to_vec();
        values.fill(0.0);
        self.add_rise(values, &points);
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        beta_tails(self.a, self.b, x, 1.0 - x)
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        match rand_distr::Beta::new(self.a, self.b) {
            // The rejection sampler loses its accuracy at extreme shapes.
            Ok(beta) if self.a.min(self.b) > 1e-2 && self.a + self.b < 1e12 => {
                out.fill_with(|| stream.sample(beta))
            }
            _ => super::family::draw_by_inversion(self, stream, out),
        }
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let (a, b, sum) = (self.a, self.b, self.a + self.b);
        let (below, above) = self.tails(value);
        let kernel = if below * above > 0.0 { ln_beta_kernel(a, b, value, 1.0 - value).exp() } else { 0.0 };
        Some(Distances {
            to_value: (value - a / sum) * (below - above) + 2.0 * kernel / sum,
            within: half_gamma_ratio(a) / half_gamma_ratio(sum) * half_gamma_ratio(b) / (sum * PI.sqrt()),
        })
    }
}
