//! A density of linear pieces and atoms.

use std::sync::Arc;

use super::search::REACHED;
use super::table::SUM_SLACK;
use super::{Distances, Family, LARGEST_COUNT, LARGEST_VALUE, Law, Point, Shape, Table, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST, cumulative};
use crate::segment::{self, GAUSS, Segment};

/// Sorted segments of positive mass.
#[derive(Clone, Debug)]
pub struct Piecewise {
    pub(super) segments: Arc<[Segment]>,
    /// Values are rounded to whole numbers: this is a count too wide for a unit grid.
    pub(super) whole: bool,
}

impl Piecewise {
    /// Checks segments from outside, whose masses must add up to about 1.
    pub fn checked(segments: Vec<Segment>, whole: bool) -> Result<Law> {
        let largest = if whole { 1e3 * LARGEST_COUNT } else { LARGEST_VALUE * LARGEST_COUNT };
        let mut reached = f64::NEG_INFINITY;
        for segment in &segments {
            check("a value", segment.lo, -largest, largest)?;
            check("a value", segment.hi, -largest, largest)?;
            check("a probability", segment.mass, 0.0, 1.0 + SUM_SLACK)?;
            if !(reached <= segment.lo && segment.lo <= segment.hi && segment.lean.abs() <= 1.0) {
                return Err(Error::invalid(format!(
                    "the values must not decrease, but do near {:?}",
                    segment.lo
                )));
            }
            reached = segment.hi;
        }
        let total = segment::total(&segments);
        if !((total - 1.0).abs() <= SUM_SLACK) {
            return Err(Error::invalid(format!(
                "the probabilities add up to {total:?}, but must add up to 1"
            )));
        }
        Self::law(segments, whole)
    }

    /// The distribution proportional to these segments; if `whole`, rounded, and tabled where it fits.
    pub fn law(mut segments: Vec<Segment>, whole: bool) -> Result<Law> {
        let total = segment::total(&segments);
        segments.retain(|segment| segment.mass > Truncation::FULL.cut * total);
        segments.dedup_by(|next, kept| {
            let same_atom = kept.lo == next.hi;
            kept.mass += if same_atom { next.mass } else { 0.0 };
            same_atom
        });
        let hull =
            segments.first().zip(segments.last()).map(|(first, last)| Interval::new(first.lo, last.hi));
        let Some(hull) = hull.filter(|hull| hull.width().is_finite()) else {
            return Err(Error::limit("the distribution is too extreme for floating point to hold"));
        };
        if whole && hull.width() <= WIDEST {
            return Table::law(&rounded(&segments, hull));
        }
        if hull.lo == hull.hi {
            return Ok(Point::law(hull.lo, false));
        }
        // Leaving a sum that is already 1 alone lets saved segments come back bit for bit.
        if (total - 1.0).abs() > 1e-13 {
            segments = segment::with_total(segments, 1.0);
        }
        Ok(Law::Piecewise(Self { segments: segments.into(), whole }))
    }

    /// The pieces.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    fn hull(&self) -> Interval {
        Interval::new(self.segments[0].lo, self.segments[self.segments.len() - 1].hi)
    }

    /// The tilted moments, and the normaliser divided by `exp(θ · the favoured end)`.
    fn tilt(&self, theta: f64) -> (f64, Moments) {
        let (end, inward) = (self.hull().end_towards(theta), if theta > 0.0 { -1.0 } else { 1.0 });
        Moments::of_mixture(self.segments.iter().map(|segment| {
            let (near, width) = (if theta > 0.0 { segment.hi } else { segment.lo }, segment.width());
            let (lean, powers) = (inward * segment.lean, decaying_powers(theta.abs() * width));
            let [mass, first, second] =
                [0, 1, 2].map(|k| (1.0 - lean) * powers[k] + 2.0 * lean * powers[k + 1]);
            let (centre, weight) = (first / mass, segment.mass * mass * (theta * (near - end)).exp());
            let var = width * width * (second / mass - centre * centre).max(0.0);
            (weight, Moments { mean: near + inward * width * centre, var })
        }))
    }

    /// The edge of the rounding cell, or the value itself, up to which a CDF counts.
    fn bound(&self, x: f64) -> f64 {
        if self.whole { x.floor() + 0.5 } else { x }
    }
}

/// The masses of the nearest whole numbers; a half rounds down.
fn rounded(segments: &[Segment], hull: Interval) -> Lattice {
    let mut lattice = Lattice::zeros(nearest_whole(hull.lo) as i64..nearest_whole(hull.hi) as i64 + 1);
    for segment in segments {
        let (first, last) = (nearest_whole(segment.lo), nearest_whole(segment.hi));
        let end_cell = |k: f64| segment.part(segment.lo.max(k - 0.5), segment.hi.min(k + 0.5)).mass;
        *lattice.at_mut(first as i64) += end_cell(first);
        if last > first {
            *lattice.at_mut(last as i64) += end_cell(last);
            let (at_first, slope) =
                (segment.density(first), 2.0 * segment.lean * segment.mass / segment.width().powi(2));
            let inner = (first as i64 + 1 - lattice.start) as usize..(last as i64 - lattice.start) as usize;
            for (k, mass) in lattice.mass[inner].iter_mut().enumerate() {
                *mass = (at_first + slope * f64::from(k as i32 + 1)).max(0.0);
            }
        }
    }
    lattice
}

fn nearest_whole(x: f64) -> f64 {
    (x - 0.5).ceil() + 0.0
}

/// `∫ sᵏ exp(−ts) ds` over [0, 1], for `k` from 0 to 3. Each recurrence runs the way that it is stable.
fn decaying_powers(t: f64) -> [f64; 4] {
    let end = (-t).exp();
    if t < 1.0 {
        let terms = if t < 0.1 { 13 } else { 20 };
        let third = end * (4..terms).rev().fold(0.0, |sum, k| (1.0 + t * sum) * (1.0 / f64::from(k)));
        let second = (t * third + end) / 3.0;
        let first = (t * second + end) / 2.0;
        return [t * first + end, first, second, third];
    }
    let zeroth = (1.0 - end) / t;
    let first = (zeroth - end) / t;
    let second = (2.0 * first - end) / t;
    [zeroth, first, second, (3.0 * second - end) / t]
}

impl Family for Piecewise {
    fn support(&self) -> Interval {
        let hull = self.hull();
        if self.whole { Interval::new(nearest_whole(hull.lo), nearest_whole(hull.hi)) } else { hull }
    }

    fn is_whole(&self) -> bool {
        self.whole
    }

    fn moments(&self, theta: f64) -> Moments {
        if theta == 0.0 { segment::summary(self.segments.iter()).1 } else { self.tilt(theta).1 }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        self.tilt(theta).0.ln() + theta * self.hull().end_towards(theta)
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        (theta == 0.0).then(|| Law::Piecewise(self.clone()))
    }

    fn width(&self, _theta: f64) -> f64 {
        self.hull().width()
    }

    fn shape(&self) -> Shape {
        let (atoms, spans): (Vec<&Segment>, Vec<_>) =
            self.segments.iter().partition(|segment| segment.is_atom());
        Shape {
            atoms: atoms.iter().map(|atom| (atom.lo, atom.mass)).collect(),
            spans: spans.iter().map(|span| Interval::new(span.lo, span.hi)).collect(),
            powers: None,
        }
    }

    fn ln_density(&self, values: &mut [f64]) {
        for x in values {
            let from = self.segments.partition_point(|segment| segment.hi < *x);
            let holder = self.segments[from..].iter().take_while(|s| s.lo <= *x).find(|s| !s.is_atom());
            *x = holder.map_or(0.0, |segment| segment.density(*x).max(0.0)).ln();
        }
    }

    fn ln_mass(&self, values: &mut [f64]) {
        for x in values {
            // A sum of fractional weights lands on its atom only to rounding.
            let slack = if self.whole && x.fract() == 0.0 { 0.5 } else { 1e-14 * x.abs() };
            let (lo, hi) = (*x - slack, *x + slack);
            let from = self.segments.partition_point(|segment| segment.hi < lo);
            let near = self.segments[from..].iter().take_while(|segment| segment.lo <= hi);
            let counted = near.filter(|segment| segment.is_atom() || (self.whole && slack == 0.5));
            *x = counted.map(|s| s.part(s.lo.max(lo), s.hi.min(hi)).mass).sum::<f64>().abs().ln();
        }
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        let x = self.bound(x);
        let (below, rest) = self.segments.split_at(self.segments.partition_point(|segment| segment.hi <= x));
        let inside = rest.first().map_or(0.0, |segment| segment.mass_to(x));
        ((segment::total(below) + inside).min(1.0), (segment::total(rest) - inside).min(1.0))
    }

    fn cdf(&self, values: &mut [f64]) {
        let sums = cumulative(self.segments.iter().map(|segment| segment.mass));
        for value in values {
            let x = self.bound(*value);
            let passed = |s: &Segment| s.hi <= x || (s.is_atom() && s.hi - x <= 1e-14 * s.hi.abs());
            let index = self.segments.partition_point(passed);
            let before = if index == 0 { 0.0 } else { sums[index - 1] };
            *value = self.segments.get(index).map_or(1.0, |segment| (before + segment.mass_to(x)).min(1.0));
        }
    }

    fn quantiles(&self, levels: &mut [f64]) {
        let sums = cumulative(self.segments.iter().map(|segment| segment.mass));
        for level in levels {
            let index = sums.partition_point(|&sum| sum < *level * REACHED).min(sums.len() - 1);
            let (segment, before) = (&self.segments[index], if index == 0 { 0.0 } else { sums[index - 1] });
            let x = segment.quantile((*level - before) / segment.mass);
            *level = if self.whole { nearest_whole(x) } else { x };
        }
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let (mut to_value, mut within, mut below, mut reached) = (0.0, 0.0, 0.0, self.segments[0].lo);
        for segment in self.segments.iter() {
            let distance = |part: Segment| part.mass * (part.moments().mean - value).abs();
            to_value += match segment.lo < value && value < segment.hi {
                true => distance(segment.part(segment.lo, value)) + distance(segment.part(value, segment.hi)),
                false => distance(*segment),
            };
            // ∫ F (1 − F): a constant over the gap before the segment, a quartic over the segment.
            within += (segment.lo - reached) * below * (1.0 - below);
            for (s, weight) in GAUSS {
                let cdf = below + segment.mass * s * (1.0 - segment.lean * (1.0 - s));
                within += weight * segment.width() * cdf * (1.0 - cdf);
            }
            (below, reached) = (below + segment.mass, segment.hi);
        }
        Some(Distances { to_value, within })
    }
}
