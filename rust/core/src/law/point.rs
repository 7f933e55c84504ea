//! A point mass, which every family becomes at a degenerate parameter.

use super::{Distances, Family, Law, Shape};
use crate::cumulants::Moments;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation};

/// All mass at one value.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// The value.
    pub value: f64,
    /// Whether it stands for a count.
    pub whole: bool,
}

impl Point {
    /// A point mass at `value`.
    pub fn law(value: f64, whole: bool) -> Law {
        Law::Point(Self { value: value + 0.0, whole })
    }
}

impl Family for Point {
    fn support(&self) -> Interval {
        Interval::point(self.value)
    }

    fn is_whole(&self) -> bool {
        self.whole
    }

    fn moments(&self, _theta: f64) -> Moments {
        Moments { mean: self.value, var: 0.0 }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        theta * self.value
    }

    fn tilted(&self, _theta: f64) -> Option<Law> {
        Some(Law::Point(*self))
    }

    fn width(&self, _theta: f64) -> f64 {
        0.0
    }

    fn lattice(&self, _theta: f64, _truncation: Truncation) -> Option<Lattice> {
        self.whole.then(|| Lattice::point(self.value as i64))
    }

    fn shape(&self) -> Shape {
        Shape { atoms: vec![(self.value, 1.0)], ..Shape::default() }
    }

    fn ln_density(&self, values: &mut [f64]) {
        values.fill(f64::NEG_INFINITY);
    }

    fn ln_mass(&self, values: &mut [f64]) {
        values.iter_mut().for_each(|x| *x = if *x == self.value { 0.0 } else { f64::NEG_INFINITY });
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        if x >= self.value { (1.0, 0.0) } else { (0.0, 1.0) }
    }

    fn quantiles(&self, levels: &mut [f64]) {
        levels.fill(self.value);
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        Some(Distances { to_value: (value - self.value).abs(), within: 0.0 })
    }
}
