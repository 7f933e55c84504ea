//! The normal distribution.

use std::f64::consts::{PI, TAU};

use rand::RngExt;

use super::{Distances, Family, LARGEST_VALUE, Law, Point, Shape, check};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::random::Stream;
use crate::special::{normal_quantile, normal_tails};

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
