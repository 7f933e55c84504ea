//! A density of linear pieces and atoms.

mod tilt;
mod tilted_segment;
mod whole;

use std::sync::Arc;

use tilt::Summaries;
use whole::nearest_whole;

use super::search::REACHED;
use super::table::SUM_SLACK;
use super::{Distances, Family, LARGEST_COUNT, LARGEST_VALUE, Law, Point, Shape, Table, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST, cumulative};
use crate::segment::{self, Segment};

/// A count up to this wide is kept as a table, whose moments are quicker to find than its segments' are.
const WIDEST_TABLE: f64 = 4096.0;
/// A segment takes the memory of this many entries of a table.
const ENTRIES_A_SEGMENT: f64 = 4.0;
/// Searching for one level takes about as long as passing this many segments.
const SWEPT_A_LEVEL: usize = 32;

/// Sorted segments of positive mass.
///
/// In a count, each is an atom on a whole number or runs between two halves, so that the probability of a
/// value is the density there.
#[derive(Clone, Debug)]
pub struct Piecewise {
    pub(super) segments: Arc<[Segment]>,
    pub(super) whole: bool,
    /// Stand-ins for a long list of segments when its tilted moments are wanted.
    summaries: Option<Arc<Summaries>>,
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
    pub fn law(segments: Vec<Segment>, whole: bool) -> Result<Law> {
        Self::tabled(Self::untabled(segments, whole)?)
    }

    fn tabled(law: Law) -> Result<Law> {
        match law {
            Law::Piecewise(law) if law.suits_a_table() => {
                Table::law(&whole::listed(&law.segments, law.support()))
            }
            law => Ok(law),
        }
    }

    /// Whether it is a count that would be no larger or slower as a table.
    fn suits_a_table(&self) -> bool {
        let widest = WIDEST_TABLE.max(ENTRIES_A_SEGMENT * self.segments.len() as f64);
        self.whole && self.hull().width() <= widest.min(WIDEST)
    }

    /// Like `law`, but a count stays in segments however narrow it is.
    pub fn untabled(mut segments: Vec<Segment>, whole: bool) -> Result<Law> {
        if whole && segments.iter().all(|segment| segment.width().is_finite()) {
            segments = whole::rounded(&segments);
        }
        Self::of_rounded(segments, whole)
    }

    fn of_rounded(mut segments: Vec<Segment>, whole: bool) -> Result<Law> {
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
        if hull.lo == hull.hi {
            return Ok(Point::law(hull.lo, whole));
        }
        // Leaving a sum that is already 1 alone lets saved segments come back bit for bit.
        if (total - 1.0).abs() > 1e-13 {
            segments = segment::with_total(segments, 1.0);
        }
        Ok(Law::Piecewise(Self {
            summaries: Summaries::for_segments(segments.len(), whole),
            segments: segments.into(),
            whole,
        }))
    }

    /// The pieces.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// The pieces, without a copy.
    pub fn shared_segments(&self) -> Arc<[Segment]> {
        self.segments.clone()
    }

    /// The same pieces, reweighted to remove a small error in the mean.
    pub fn with_mean(&self, mean: f64) -> Result<Law> {
        let mut segments = self.shared_segments();
        let (total, moments) = segment::recentre(Arc::make_mut(&mut segments), self.step(), mean);
        if (total - 1.0).abs() > 1e-14
            || segments.iter().any(|segment| segment.mass <= 2.0 * Truncation::FULL.cut)
        {
            return Self::untabled(segments.to_vec(), self.whole);
        }
        let summaries = self.summaries.as_ref().map(|_| Summaries::with_moments(moments));
        Ok(Law::Piecewise(Self { segments, whole: self.whole, summaries }))
    }

    /// `Σ p(z)²`, if it is a count.
    pub fn squared_masses(&self) -> f64 {
        let own = |s: &Segment| {
            let Some(count) = Some(s.width()).filter(|&count| count > 0.0) else { return s.mass * s.mass };
            s.mass * s.mass / count * (1.0 + s.lean * s.lean * (1.0 - 1.0 / (count * count)) / 3.0)
        };
        self.segments.iter().map(own).sum()
    }

    /// The distance between neighbouring values: 1 in a count, else 0.
    pub fn step(&self) -> f64 {
        self.whole.into()
    }

    fn hull(&self) -> Interval {
        Interval::new(self.segments[0].lo, self.segments[self.segments.len() - 1].hi)
    }

    /// The edge of the rounding cell, or the value itself, up to which a CDF counts.
    fn bound(&self, x: f64) -> f64 {
        if self.whole { x.floor() + 0.5 } else { x }
    }
}

/// How many of the sorted `sums` are short. Counting four at a time leaves fewer branches to guess wrong.
#[inline]
fn leading(sums: &[f64], is_short: impl Fn(&f64) -> bool) -> usize {
    let mut passed = 0;
    while let Some(four) = sums[passed..].first_chunk::<4>() {
        let short = four.iter().filter(|sum| is_short(sum)).count();
        passed += short;
        if short < 4 {
            return passed;
        }
    }
    passed + sums[passed..].partition_point(is_short)
}

impl Family for Piecewise {
    fn support(&self) -> Interval {
        let hull = self.hull();
        if self.whole { Interval::new((hull.lo + 0.5).floor(), nearest_whole(hull.hi)) } else { hull }
    }

    fn is_whole(&self) -> bool {
        self.whole
    }

    fn moments(&self, theta: f64) -> Moments {
        if theta == 0.0 { self.own_moments() } else { self.tilt(theta).1 }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        self.tilt(theta).0.ln() + theta * self.support().end_towards(theta)
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        (theta == 0.0).then(|| Law::Piecewise(self.clone()))
    }

    fn width(&self, _theta: f64) -> f64 {
        self.hull().width()
    }

    fn lattice(&self, theta: f64, truncation: Truncation) -> Option<Lattice> {
        let support = self.support();
        let room = if theta == 0.0 { truncation.room.floor().max(0.0) } else { f64::INFINITY };
        let window = Interval::new(support.lo, support.hi.min(support.lo + room));
        let listed =
            (self.whole && window.width() <= WIDEST).then(|| whole::listed(&self.segments, window))?;
        if theta == 0.0 {
            Some(listed.trimmed(truncation.cut))
        } else {
            Table::law(&listed).ok()?.lattice(theta, truncation)
        }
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
        let (is_sweep, mut passed) = (SWEPT_A_LEVEL * levels.len() > sums.len() && levels.is_sorted(), 0);
        for level in levels {
            let is_short = |sum: &f64| *sum < *level * REACHED;
            passed = match is_sweep {
                true => passed + leading(&sums[passed..], is_short),
                false => sums.partition_point(is_short),
            };
            let index = passed.min(sums.len() - 1);
            let (segment, before) = (&self.segments[index], if index == 0 { 0.0 } else { sums[index - 1] });
            let x = segment.quantile((*level - before) / segment.mass);
            *level = if self.whole { nearest_whole(x).max((segment.lo + 0.5).floor()) } else { x };
        }
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let (step, split) = (self.step(), self.bound(value));
        let (mut to_value, mut within, mut below, mut reached) = (0.0, 0.0, 0.0, self.segments[0].lo);
        for segment in self.segments.iter() {
            let distance = |part: Segment| part.mass * (part.moments_at(step).mean - value).abs();
            to_value += match segment.lo < split && split < segment.hi {
                true => distance(segment.part(segment.lo, split)) + distance(segment.part(split, segment.hi)),
                false => distance(*segment),
            };
            // ∫ F (1 − F): a constant over the gap before the segment, a quartic over the segment.
            let shift = if segment.is_atom() { 0.0 } else { 0.5 * step };
            within += (segment.lo + shift - reached).max(0.0) * below * (1.0 - below);
            if !segment.is_atom() {
                let (mass, [mean, square]) = (segment.mass, segment.mean_shares(step));
                within += segment.width()
                    * (below * (1.0 - below) + mass * ((1.0 - 2.0 * below) * mean - mass * square));
            }
            (below, reached) = (below + segment.mass, segment.hi + shift);
        }
        Some(Distances { to_value, within })
    }
}
