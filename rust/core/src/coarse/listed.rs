//! Cells and their points for a distribution that is given value by value, or piece by piece.

use std::sync::Arc;

use super::mesh::{Axis, Mesh, Survey};
use super::rule::Rule;
use crate::interval::Interval;
use crate::kernels::{rough_ln, vectorised};
use crate::lattice::total;
use crate::law::Table;
use crate::segment::{self, Segment};

/// A listed density has a slope of its own, unseen, which multiplies the curvature by up to about this.
const OWN_SLOPE: f64 = 3.0;
/// The heaviest cell of a run is taken to have this many times their average mass.
const UNEVENNESS: f64 = 1.5;

/// Lays cells over a stretch with this untilted mass, or else tells where to divide it.
#[inline]
fn lay_or_split(mesh: &mut Mesh, stretch: Interval, mass: f64) -> Option<f64> {
    let (width, climb) = (stretch.width(), mesh.tilt.theta.abs() * stretch.width());
    let ln_most = rough_ln(mass) + mesh.tilt.at(stretch.end_towards(mesh.tilt.theta));
    if !(mass > 0.0 && ln_most >= mesh.ln_cut && mesh.is_wanted(stretch)) {
        return None;
    }
    let ln_density = ln_most - 0.25 * climb - rough_ln(width / UNEVENNESS);
    let survey = Survey { ln_density, slope: mesh.tilt.theta, bend: 0.0, caution: OWN_SLOPE };
    if width > 0.0 && mesh.try_run(stretch, survey, false) { None } else { mesh.split(stretch) }
}

/// A table on an axis.
pub(super) struct Entries {
    pub table: Table,
    /// From the half before its first value to the half after its last.
    pub extent: Interval,
}

impl Entries {
    /// The place of the first value after a half.
    #[inline(always)]
    pub fn index(&self, edge: f64) -> usize {
        (edge - self.extent.lo + 0.5) as usize
    }

    /// The probabilities between two halves.
    #[inline(always)]
    pub fn within(&self, cell: Interval) -> &[f64] {
        &self.table.probabilities()[self.index(cell.lo)..self.index(cell.hi)]
    }

    pub fn lay(&self, mesh: &mut Mesh, stretch: Interval) {
        let mass = if mesh.is_wanted(stretch) { total(self.within(stretch)) } else { 0.0 };
        if let Some(split) = lay_or_split(mesh, stretch, mass) {
            self.lay(mesh, Interval::new(stretch.lo, split));
            self.lay(mesh, Interval::new(split, stretch.hi));
        }
    }

    pub fn fill(&self, cells: &[Interval], rules: &mut Vec<Rule>) {
        vectorised(
            #[inline(always)]
            || {
                for &cell in cells {
                    rules.push(match *self.within(cell) {
                        [first, second] => Rule { masses: [first, second], ..Rule::even(cell, 1.0) },
                        ref entries => {
                            Rule::of_powers(power_sums(entries), 0.5 * (cell.lo + cell.hi), cell.width())
                        }
                    });
                }
            },
        );
    }
}

/// The sums of the first four powers of each entry's distance from the middle, as a share of their length.
#[inline(always)]
fn power_sums(entries: &[f64]) -> [f64; 4] {
    let (step, (blocks, rest)) = (1.0 / entries.len() as f64, entries.as_chunks::<4>());
    let (mut lanes, mut places) = ([[0.0; 4]; 4], [0.5, 1.5, 2.5, 3.5].map(|k| k * step - 0.5));
    for block in blocks {
        let mut terms = *block;
        for sums in &mut lanes {
            for lane in 0..4 {
                sums[lane] += terms[lane];
                terms[lane] *= places[lane];
            }
        }
        for place in &mut places {
            *place += 4.0 * step;
        }
    }
    let mut sums = [0.0; 4];
    for (sum, [a, b, c, d]) in sums.iter_mut().zip(lanes) {
        *sum = (a + c) + (b + d);
    }
    for (p, u) in rest.iter().zip(places) {
        sums = [sums[0] + p, sums[1] + p * u, sums[2] + p * u * u, sums[3] + p * u * u * u];
    }
    sums
}

/// Segments on an axis.
pub(super) struct Pieces {
    pub segments: Arc<[Segment]>,
    pub axis: Axis,
}

impl Pieces {
    /// A segment as distances from the origin. A single value of a count is one wide.
    #[inline(always)]
    pub fn moved(&self, segment: &Segment) -> Segment {
        let (origin, pad) = (self.axis.origin, if segment.is_atom() { 0.5 * self.axis.step } else { 0.0 });
        Segment { lo: segment.lo - origin - pad, hi: segment.hi - origin + pad, ..*segment }
    }

    /// The segments that reach into a window.
    pub fn reaching(&self, window: Interval) -> &[Segment] {
        let rest = &self.segments[self.segments.partition_point(|s| self.moved(s).hi < window.lo)..];
        &rest[..rest.partition_point(|s| self.moved(s).lo <= window.hi)]
    }

    /// Lays cells over `segments`, of which the first and the last may reach out of the stretch.
    pub fn lay(&self, mesh: &mut Mesh, stretch: Interval, segments: &[Segment]) {
        let Some((first, rest)) = segments.split_first().filter(|_| mesh.is_wanted(stretch)) else { return };
        let first = part(self.moved(first), stretch);
        let (mass, hi) = rest.split_last().map_or((first.mass, first.hi), |(last, inner)| {
            let last = part(self.moved(last), stretch);
            (first.mass + segment::total(inner) + last.mass, last.hi)
        });
        // The stretch shrinks to what it holds, so that a lone atom needs no more dividing.
        let stretch = Interval::new(first.lo, hi);
        let Some(split) = lay_or_split(mesh, stretch, mass) else { return };
        let below = segments.partition_point(|s| self.moved(s).lo < split || self.moved(s).hi <= split);
        let is_cut = below > 0 && self.moved(&segments[below - 1]).hi > split;
        self.lay(mesh, Interval::new(stretch.lo, split), &segments[..below]);
        self.lay(mesh, Interval::new(split, stretch.hi), &segments[below - usize::from(is_cut)..]);
    }

    /// Calls `visit` with each cell's place, and the places of the segments in it. An atom goes to the first that holds it.
    #[inline(always)]
    pub fn each_cell(&self, cells: &[Interval], mut visit: impl FnMut(usize, std::ops::Range<usize>)) {
        let is_before = |s: &Segment, edge: f64| self.moved(s).hi <= edge && self.moved(s).lo < edge;
        let mut from =
            cells.first().map_or(0, |cell| self.segments.partition_point(|s| is_before(s, cell.lo)));
        for (index, cell) in cells.iter().enumerate() {
            while self.segments.get(from).is_some_and(|s| is_before(s, cell.lo)) {
                from += 1;
            }
            let mut done = from;
            while self.segments.get(done).is_some_and(|s| self.moved(s).hi <= cell.hi) {
                done += 1;
            }
            let is_cut = self.segments.get(done).is_some_and(|s| self.moved(s).lo < cell.hi);
            visit(index, from..done + usize::from(is_cut));
            from = done;
        }
    }

    pub fn fill(&self, cells: &[Interval], rules: &mut Vec<Rule>) {
        self.each_cell(cells, |index, held| rules.push(self.rule(cells[index], &self.segments[held])));
    }

    #[inline(always)]
    fn rule(&self, cell: Interval, segments: &[Segment]) -> Rule {
        if let [only] = segments
            && let only = self.moved(only)
            && only.lo <= cell.lo
            && cell.hi <= only.hi
            && !only.is_atom()
        {
            let (rule, per_width) = (Rule::even(cell, self.axis.step), 1.0 / only.width());
            let density = |x: f64| (1.0 + only.lean * (2.0 * (x - only.lo) * per_width - 1.0)).max(0.0);
            let half = only.mass * (rule.masses[0] * per_width);
            return Rule { masses: [half * density(rule.points[0]), half * density(rule.points[1])], ..rule };
        }
        let (width, middle, mut sums) = (cell.width(), 0.5 * (cell.lo + cell.hi), [0.0; 4]);
        let scale = if width > 0.0 { 1.0 / width } else { 0.0 };
        let step = self.axis.step * scale;
        for segment in segments {
            let part = part(self.moved(segment), cell);
            let (own, u) = (part.width() * scale, (0.5 * (part.lo + part.hi) - middle) * scale);
            let second = (own * own - step * step) * (1.0 / 12.0);
            let first = if second > 0.0 { 2.0 * part.lean * second / own } else { 0.0 };
            let third = first * (0.15 * own * own - 0.35 * step * step);
            sums[0] += part.mass;
            sums[1] += part.mass * (u + first);
            sums[2] += part.mass * (u * (u + 2.0 * first) + second);
            sums[3] += part.mass * (u * (u * (u + 3.0 * first) + 3.0 * second) + third);
        }
        Rule::of_powers(sums, middle, width)
    }
}

/// The part of a segment that is in a stretch.
#[inline(always)]
pub(super) fn part(segment: Segment, stretch: Interval) -> Segment {
    let is_inside = segment.is_atom() || (stretch.lo <= segment.lo && segment.hi <= stretch.hi);
    if is_inside { segment } else { segment.part(segment.lo.max(stretch.lo), segment.hi.min(stretch.hi)) }
}
