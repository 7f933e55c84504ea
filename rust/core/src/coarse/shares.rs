//! From the masses that a distribution's points were given, back to a distribution.

use super::cells::Body;
use super::lines::{self, Line};
use super::listed::{Pieces, part};
use super::mesh::Axis;
use super::rule::Rule;
use super::{Cells, Pile};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::Lattice;
use crate::law::{Law, Piecewise, Table};
use crate::segment::{self, Segment};

/// What a distribution's points have been given so far.
pub(super) struct Shares {
    /// For a formula, the shares' density. For a list, the factor on its own masses, so that it keeps its shape.
    lines: Pile<Line>,
    /// The factor on each segment that is an atom of a density. Empty if there is none.
    on_segments: Vec<f64>,
    /// The shares of an inflated distribution's atoms.
    atoms: Vec<f64>,
}

impl Default for Shares {
    fn default() -> Self {
        Self { lines: Pile::new(lines::added), on_segments: Vec::new(), atoms: Vec::new() }
    }
}

impl Cells {
    /// Adds to the share of each point last chosen its mass times its weight.
    pub fn give(&mut self, mut weights: Vec<f64>) {
        weights.iter_mut().zip(&self.masses).for_each(|(weight, mass)| *weight *= mass);
        let (given, to_atoms) = weights.split_at(2 * self.cells.len());
        let (cells, step) = (self.cells.iter().zip(&self.rules).zip(given.as_chunks().0), self.axis.step);
        let mut lines: Vec<Line> = match self.body {
            Body::Formula(_) => {
                cells.map(|((&cell, rule), &given)| density(cell, step, rule, given)).collect()
            }
            _ => cells.map(|((&cell, rule), &given)| factor(cell, rule, given)).collect(),
        };
        if let Body::Pieces(pieces) = &self.body
            && step == 0.0
        {
            pieces.each_cell(&self.cells, |cell, held| {
                for index in held.filter(|&index| pieces.moved(&pieces.segments[index]).is_atom()) {
                    self.shares.on_segments.resize(pieces.segments.len(), 0.0);
                    self.shares.on_segments[index] +=
                        lines[cell].at(pieces.moved(&pieces.segments[index]).lo);
                }
            });
        }
        lines.retain(|line| line.span.width() > 0.0);
        self.shares.lines.add(lines);
        self.shares.atoms.resize(to_atoms.len(), 0.0);
        self.shares.atoms.iter_mut().zip(to_atoms).for_each(|(share, more)| *share += more);
    }

    /// The points last chosen, as segments of `X`. It is for cells that are given no shares otherwise.
    pub fn chosen_segments(&mut self) -> Vec<Segment> {
        self.give(vec![1.0; self.masses.len()]);
        self.take_shares()
    }

    /// The distribution proportional to the shares.
    pub fn into_law(mut self) -> Result<Law> {
        let Body::Entries(entries) = &self.body else {
            return Piecewise::law(self.take_shares(), self.axis.step > 0.0);
        };
        let (start, length) = (entries.table.lowest(), entries.table.probabilities().len());
        let mut lattice = Lattice { start, mass: vec![0.0; length] };
        for line in self.shares.lines.take() {
            let (own, slope) = (entries.within(line.span), line.rise / line.span.width());
            let first = line.level - 0.5 * (line.rise - slope);
            for (k, (mass, p)) in lattice.mass[entries.index(line.span.lo)..].iter_mut().zip(own).enumerate()
            {
                *mass = p * (first + slope * f64::from(k as i32)).max(0.0);
            }
        }
        for (&(x, _), share) in self.atoms.iter().zip(&self.shares.atoms) {
            lattice.add(Lattice { start: x as i64, mass: vec![share.max(0.0)] });
        }
        Table::law(&lattice)
    }

    /// The shares so far, as segments of `X`. A single value of a count is a segment one wide.
    pub fn take_shares(&mut self) -> Vec<Segment> {
        let mut shares = std::mem::take(&mut self.shares);
        let (lines, half) = (shares.lines.take(), 0.5 * self.axis.step);
        let mut out = Output { segments: Vec::with_capacity(lines.len() + 16), axis: self.axis };
        match &self.body {
            Body::Formula(_) => {
                for line in lines {
                    out.push(line.span, line.level * line.span.width(), 0.5 * line.rise * line.span.width());
                }
            }
            Body::Entries(entries) => {
                for line in lines {
                    for (k, p) in entries.within(line.span).iter().enumerate() {
                        let lo = line.span.lo + k as f64;
                        out.push(Interval::new(lo, lo + 1.0), p * line.at(lo + 0.5), 0.0);
                    }
                }
            }
            Body::Pieces(pieces) => self.scale_pieces(pieces, &lines, &shares.on_segments, &mut out),
        }
        let atom =
            |(&(x, _), share): (&(f64, f64), &f64)| Segment::slanted(x - half, x + half, share.max(0.0), 0.0);
        segment::added(out.segments, self.atoms.iter().zip(&shares.atoms).map(atom).collect())
    }

    fn scale_pieces(&self, pieces: &Pieces, mut lines: &[Line], on_atoms: &[f64], out: &mut Output) {
        for (index, segment) in pieces.segments.iter().enumerate() {
            let own = pieces.moved(segment);
            if own.is_atom() {
                let factor = on_atoms.get(index).unwrap_or(&0.0);
                out.push(Interval::point(own.lo), own.mass * factor, 0.0);
                continue;
            }
            while lines.first().is_some_and(|line| line.span.hi <= own.lo) {
                lines = &lines[1..];
            }
            for line in lines.iter().take_while(|line| line.span.lo < own.hi) {
                let own = part(own, line.span);
                let (line, lean) = (line.part(Interval::new(own.lo, own.hi)), own.lean);
                let shift = lean * own.evenness(self.axis.step) * (1.0 / 6.0);
                let slant = own.mass * (line.level * lean + 0.5 * line.rise);
                out.push(line.span, own.mass * (line.level + line.rise * shift), slant);
            }
        }
    }
}

/// The straight density that gives a cell the mass and the mean of what its points were given.
#[inline(always)]
fn density(span: Interval, step: f64, rule: &Rule, given: [f64; 2]) -> Line {
    let (middle, per_width) = (0.5 * (span.lo + span.hi), 1.0 / span.width());
    let moment = (given[0] * (rule.points[0] - middle) + given[1] * (rule.points[1] - middle)) * per_width;
    let rise = if span.width() > step { 12.0 * moment / (span.width() - step * per_width) } else { 0.0 };
    Line { span, level: (given[0] + given[1]) * per_width, rise }
}

/// The straight factor on a cell's own masses that does the same.
#[inline(always)]
fn factor(span: Interval, rule: &Rule, given: [f64; 2]) -> Line {
    let Rule { points, masses } = *rule;
    let (first, per_gap) = (given[0] / masses[0], 1.0 / (points[1] - points[0]));
    let change = given[1] / masses[1] - first;
    let rise = change * (span.width() * per_gap);
    if rise.is_finite() {
        return Line {
            span,
            level: first + change * ((0.5 * (span.lo + span.hi) - points[0]) * per_gap),
            rise,
        };
    }
    let mass = masses[0] + masses[1];
    Line { span, level: if mass > 0.0 { (given[0] + given[1]) / mass } else { 0.0 }, rise: 0.0 }
}

/// Segments of `X`, made from spans on its axis.
struct Output {
    segments: Vec<Segment>,
    axis: Axis,
}

impl Output {
    #[inline(always)]
    fn push(&mut self, span: Interval, mass: f64, slant: f64) {
        // Adding the origin back may round an end across its neighbour's.
        let lo =
            (self.axis.origin + span.lo).max(self.segments.last().map_or(f64::NEG_INFINITY, |last| last.hi));
        if self.axis.step > 0.0 && span.width() == 2.0 {
            // One of two values may hold more than a lean can give it.
            for (lo, side) in [(lo, -0.25), (lo + 1.0, 0.25)] {
                self.segments.push(Segment {
                    lo,
                    hi: lo + 1.0,
                    mass: (0.5 * mass + side * slant).max(0.0),
                    lean: 0.0,
                });
            }
        } else if mass > 0.0 {
            self.segments.push(Segment::slanted(lo, (self.axis.origin + span.hi).max(lo), mass, slant));
        }
    }
}
