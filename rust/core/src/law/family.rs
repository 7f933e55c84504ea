//! What the engine asks of a distribution.

use super::{Law, search};
use crate::cumulants::Moments;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation};
use crate::random::{Stream, uniform};

/// Where a density lives, for the quadrature that tabulates it.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// Sorted point masses, as (value, probability).
    pub atoms: Vec<(f64, f64)>,
    /// Sorted intervals on each of which the density is smooth.
    pub spans: Vec<Interval>,
    /// At a distance `d` from either end of the spans, the mass grows as `d` to this power.
    pub powers: Option<(f64, f64)>,
}

/// The two halves of the CRPS.
#[derive(Clone, Copy, Debug)]
pub struct Distances {
    /// `E|X − y|`.
    pub to_value: f64,
    /// `½ E|X − X′|`.
    pub within: f64,
}

/// A family of distributions. `theta` is always a finite tilt; slices are overwritten with the answers.
pub trait Family: Send + Sync {
    /// The least interval that holds all the mass.
    fn support(&self) -> Interval;

    /// Whether every value is a whole number.
    fn is_whole(&self) -> bool {
        false
    }

    /// Whether it has one smooth density and no atoms.
    fn is_smooth(&self) -> bool {
        false
    }

    /// The tilt at which the moments diverge.
    fn tilt_limit(&self) -> f64 {
        f64::INFINITY
    }

    /// The mean and variance after a tilt.
    fn moments(&self, theta: f64) -> Moments;

    /// The tilted moments of the density alone, without any atoms added to it.
    fn bulk(&self, theta: f64) -> Moments {
        self.moments(theta)
    }

    /// `log E[exp(θX)]`.
    fn log_mgf(&self, theta: f64) -> f64;

    /// The tilted distribution, where it has an exact form.
    fn tilted(&self, theta: f64) -> Option<Law>;

    /// Roughly the length of the window that holds the tilted mass.
    fn width(&self, theta: f64) -> f64;

    /// The tilted masses on a unit grid, if it is a count that has them. Check `width` first.
    fn lattice(&self, _theta: f64, _truncation: Truncation) -> Option<Lattice> {
        None
    }

    /// Its atoms and the spans of its density. Counts too wide for a unit grid pass for densities.
    fn shape(&self) -> Shape;

    /// The log density on the spans of `shape`.
    fn ln_density(&self, values: &mut [f64]);

    /// The log density plus some constant, where that is quicker.
    fn ln_relative_density(&self, values: &mut [f64]) {
        self.ln_density(values);
    }

    /// `log P(X = x)`.
    fn ln_mass(&self, values: &mut [f64]) {
        if !self.is_whole() {
            return values.fill(f64::NEG_INFINITY);
        }
        for x in values {
            if x.fract() == 0.0 && self.support().holds(*x) {
                self.ln_density(std::slice::from_mut(x));
            } else {
                *x = f64::NEG_INFINITY;
            }
        }
    }

    /// `P(X ≤ x)` and `P(X > x)`, the smaller to full relative accuracy.
    fn tails(&self, x: f64) -> (f64, f64);

    /// `P(X ≤ x)`.
    fn cdf(&self, values: &mut [f64]) {
        values.iter_mut().for_each(|x| *x = self.tails(*x).0);
    }

    /// The least `x` with `P(X ≤ x) ≥ level`, for levels strictly between 0 and 1.
    fn quantiles(&self, levels: &mut [f64]) {
        search::quantiles(self, levels);
    }

    /// Independent draws.
    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        draw_by_inversion(self, stream, out);
    }

    /// The halves of the CRPS at `value`, where they have an exact form.
    fn distances(&self, _value: f64) -> Option<Distances> {
        None
    }
}

pub(super) fn draw_by_inversion(law: &(impl Family + ?Sized), stream: &mut Stream, out: &mut [f64]) {
    out.fill_with(|| uniform(stream));
    law.quantiles(out);
}
