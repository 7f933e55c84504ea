//! One child of a split on coarse grids.

use crate::coarse::{Cells, Detail, Kernel, Pile, Summands};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, total};
use crate::law::{Law, Piecewise, Point};
use crate::segment::{self, Segment};
use crate::sum::{Accuracy, Sum, compact};

/// A sum that was worked out under one tilt serves others that move it up to this many standard deviations,
/// and change its spread up to this factor. Further off, its cut tails would show.
const MOST_SHIFT: f64 = 1.0;
const MOST_STRETCH: f64 = 1.3;

/// A child as cells, with the share of the totals that it has been given so far.
pub(super) struct Child<'a> {
    sum: &'a Sum<'a>,
    weight: f64,
    origin: f64,
    pub cells: Cells,
    /// The tilt that makes the cells' distribution the child's.
    theta: f64,
    /// For a child that is itself a sum: its standard deviation as the cells hold it, or 0 before they do.
    held_sd: Option<f64>,
    summands: Option<Summands>,
    /// The shares that earlier cells were given.
    earlier: Pile<Segment>,
}

impl<'a> Child<'a> {
    pub fn new(sum: &'a Sum<'a>, weight: f64) -> Self {
        let origin = Cells::origin(sum.moments(0.0), sum.support(), sum.is_whole());
        let single = sum.as_single();
        let held_sd = single.is_none().then_some(0.0);
        let summands = (single.is_none() && sum.is_whole()).then(|| Summands::of(sum));
        let (law, theta) = single.unwrap_or_else(|| (Point::law(origin, sum.is_whole()), 0.0));
        let cells = Cells::new(&law, weight, origin);
        Self { sum, weight, origin, cells, theta, held_sd, summands, earlier: Pile::new(segment::added) }
    }

    pub fn weighted_origin(&self) -> f64 {
        self.weight * self.origin
    }

    /// Applies the parent's tilt. Returns an interval that holds all but a negligible part of the child.
    pub fn tilt(&mut self, gamma: f64, accuracy: Accuracy) -> Result<Interval> {
        let own = self.weight * gamma;
        if let Some(held) = self.held_sd {
            let sd = self.sum.moments(own).sd();
            if !((self.theta + own).abs() * sd <= MOST_SHIFT && sd.max(held) < MOST_STRETCH * sd.min(held)) {
                let law = match &mut self.summands {
                    Some(summands) => Piecewise::untabled(summands.segments(own, sd, accuracy)?, true)?,
                    None => self.sum.tilted(own).law(accuracy)?,
                };
                self.earlier.add(self.cells.take_shares());
                (self.cells, self.theta, self.held_sd) =
                    (Cells::new(&law, self.weight, self.origin), -own, Some(sd));
            }
        }
        Ok(self.cells.tilt(self.theta + own))
    }

    /// Its masses on a grid, as far as `window`. They add up to 1, unless there are none.
    pub fn lay(&mut self, window: Interval, detail: Detail, kernel: Kernel) -> Result<Lattice> {
        self.cells.choose(window, detail)?;
        let scale = 1.0 / total(&self.cells.masses);
        if !scale.is_normal() {
            return Ok(Lattice::default());
        }
        self.cells.masses.iter_mut().for_each(|mass| *mass *= scale);
        Ok(kernel.deposit(&self.cells.positions, &self.cells.masses)?.trimmed(0.0))
    }

    /// Adds to its share a point mass at `x`.
    pub fn add_atom(&mut self, x: f64, mass: f64) {
        let pad = if self.sum.is_whole() { 0.5 } else { 0.0 };
        self.add_shares(vec![Segment { lo: x - pad, hi: x + pad, mass, lean: 0.0 }]);
    }

    /// Adds to its share these segments of its own values.
    pub fn add_shares(&mut self, shares: Vec<Segment>) {
        self.earlier.add(shares);
    }

    /// The distribution that its shares make.
    pub fn into_law(mut self, accuracy: Accuracy) -> Result<Law> {
        if self.earlier.is_empty() && self.sum.is_whole() {
            return self.cells.into_law();
        }
        let support = self.sum.support()
            + if self.sum.is_whole() { Interval::new(-0.5, 0.5) } else { Interval::point(0.0) };
        self.earlier.add(self.cells.take_shares());
        let mut shares = compact(self.earlier.take(), accuracy);
        shares.iter_mut().for_each(|s| (s.lo, s.hi) = (support.nearest(s.lo), support.nearest(s.hi)));
        Piecewise::law(shares, self.sum.is_whole())
    }
}
