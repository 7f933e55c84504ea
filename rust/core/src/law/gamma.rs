//! The gamma distribution.

use std::f64::consts::PI;

use rand::RngExt;

use super::{Distances, Family, LARGEST_COUNT, LARGEST_VALUE, Law, Shape, check};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::{Arch, add_ln_power};
use crate::random::Stream;
use crate::special::{gamma_tails, half_gamma_ratio, ln_poisson};

/// A gamma distribution with mean `shape · scale`.
#[derive(Clone, Copy, Debug)]
pub struct Gamma {
    pub(super) shape: f64,
    pub(super) scale: f64,
}

impl Gamma {
    /// Checks the parameters.
    pub fn law(shape: f64, scale: f64) -> Result<Law> {
        check("the shape", shape, 1.0 / LARGEST_VALUE, LARGEST_COUNT)?;
        check("the scale", scale, 1.0 / LARGEST_VALUE, LARGEST_VALUE)?;
        Ok(Law::Gamma(Self { shape, scale }))
    }

    fn tilted_scale(&self, theta: f64) -> f64 {
        self.scale / (1.0 - theta * self.scale).max(0.0)
    }
}

impl Family for Gamma {
    fn support(&self) -> Interval {
        Interval::NONNEGATIVE
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn tilt_limit(&self) -> f64 {
        1.0 / self.scale
    }

    fn moments(&self, theta: f64) -> Moments {
        Moments { mean: self.shape, var: self.shape }.times(self.tilted_scale(theta))
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        -self.shape * (-(theta * self.scale).min(1.0)).ln_1p()
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        Some(Law::Gamma(Self { shape: self.shape, scale: self.tilted_scale(theta) }))
    }

    fn width(&self, theta: f64) -> f64 {
        self.tilted_scale(theta) * (18.0 * self.shape.sqrt() + 36.0)
    }

    fn shape(&self) -> Shape {
        Shape { atoms: Vec::new(), spans: vec![Interval::NONNEGATIVE], powers: Some((self.shape, 1.0)) }
    }

    fn ln_density(&self, values: &mut [f64]) {
        let (mean, ln_at_mean) =
            (self.shape * self.scale, ln_poisson(self.shape, self.shape) - self.scale.ln());
        let points = values.to_vec();
        values.iter_mut().for_each(|x| *x = ln_at_mean - (*x - mean) / self.scale);
        add_ln_power(Arch::new(), values, &points, self.shape - 1.0, mean, (0.0, 1.0));
        values
            .iter_mut()
            .zip(points)
            .filter(|(ln, x)| *x < 0.0 || ln.is_nan())
            .for_each(|(ln, _)| *ln = f64::NEG_INFINITY);
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        gamma_tails(self.shape, x / self.scale)
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        let gamma = rand_distr::Gamma::new(self.shape, 1.0).expect("the shape is positive");
        out.fill_with(|| self.scale * stream.sample(gamma));
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let (mean, (below, above)) = (self.shape * self.scale, self.tails(value));
        let kernel = if below * above > 0.0 { ln_poisson(self.shape, value / self.scale).exp() } else { 0.0 };
        Some(Distances {
            to_value: (value - mean) * (below - above) + 2.0 * mean * kernel,
            within: self.scale * half_gamma_ratio(self.shape) / PI.sqrt(),
        })
    }
}
