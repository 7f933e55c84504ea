//! From the masses that a distribution's points were given, back to a distribution.

use super::Cells;
use super::measure::Cell;
use crate::error::Result;
use crate::lattice::Lattice;
use crate::law::{Family, Law, Piecewise, Table};
use crate::segment::{self, Segment};

/// The newton steps that put a table's mean right. Each squares an error that starts small.
const RECENTRING_STEPS: usize = 3;
/// A mean that misses by more standard deviations than this has no small error, and is left alone.
const MOST_MISS: f64 = 0.2;

/// A cell's share is its own distribution times `level + slope · (x − middle)`.
#[derive(Clone, Copy, Default)]
struct Line {
    level: f64,
    slope: f64,
}

impl Cells {
    /// Adds to the share of each point last chosen its mass times `weight(position)`.
    pub fn give(&mut self, mut weight: impl FnMut(f64) -> f64) {
        let shares = self.positions.iter().zip(&self.masses).map(|(&position, mass)| mass * weight(position));
        let mut shares = shares.fuse();
        for &index in &self.chosen {
            self.cells[index as usize]
                .shares
                .iter_mut()
                .zip(&mut shares)
                .for_each(|(share, more)| *share += more);
        }
        self.atoms.iter_mut().zip(shares).for_each(|(atom, more)| atom.2 += more);
    }

    /// The points last chosen, as segments of `X`. It is for cells that are given no shares otherwise.
    pub fn chosen_segments(&mut self) -> Vec<Segment> {
        self.give(|_| 1.0);
        let segments = self.shares();
        self.chosen.iter().for_each(|&index| self.cells[index as usize].shares = [0.0; 2]);
        self.atoms.iter_mut().for_each(|atom| atom.2 = 0.0);
        segments
    }

    /// The distribution proportional to the shares.
    pub fn shares_as_law(&self) -> Result<Law> {
        let Law::Table(table) = &self.measure.law else {
            return Piecewise::law(self.shares(), self.measure.step > 0.0);
        };
        let mut lattice = Lattice { start: table.lowest(), mass: vec![0.0; table.probabilities().len()] };
        self.each_cell(|cell, line| {
            let (own, scale) = (self.measure.entries(table, cell.lo, cell.hi), (-cell.ln_ends[0]).exp());
            let first = line.level - 0.5 * line.slope * (own.len() - 1) as f64;
            let out = &mut lattice.mass[(cell.lo - self.measure.extent.lo + 0.5) as usize..];
            for (k, (mass, p)) in out.iter_mut().zip(own).enumerate() {
                *mass = p * scale * (first + line.slope * f64::from(k as i32)).max(0.0);
            }
        });
        for &(x, _, share) in &self.atoms {
            lattice.add(Lattice { start: x as i64, mass: vec![share.max(0.0)] });
        }
        Table::law(&lattice)
    }

    /// The shares as segments of `X`. A single value of a count is a segment one wide.
    pub fn shares(&self) -> Vec<Segment> {
        let (measure, mut out) = (&self.measure, Vec::<Segment>::new());
        let (step, origin) = (measure.step, measure.origin);
        let mut push = |part: Segment, cell: &Cell, line: Line| {
            let (width, middle) = (part.width(), 0.5 * (part.lo + part.hi));
            let level = line.level + line.slope * (middle - 0.5 * (cell.lo + cell.hi));
            let mass = part.mass * (level + line.slope * (part.moments_at(step).mean - middle));
            let slant = part.mass * (level * part.lean + 0.5 * line.slope * width);
            // Adding the origin back may round an end across its neighbour's.
            let lo = (origin + part.lo).max(out.last().map_or(f64::NEG_INFINITY, |last| last.hi));
            if width == 2.0 * step && step > 0.0 {
                let halves = [(lo, -0.25), (lo + 1.0, 0.25)];
                out.extend(halves.map(|(lo, side)| {
                    Segment::slanted(lo, lo + 1.0, (0.5 * mass + side * slant).max(0.0), 0.0)
                }));
            } else if mass > 0.0 {
                out.push(Segment::slanted(lo, (origin + part.hi).max(lo), mass, slant));
            }
        };
        self.each_cell(|cell, line| {
            let scale = || (-cell.ln_ends[0]).exp();
            match &measure.law {
                Law::Piecewise(law) => {
                    let scale = scale();
                    measure
                        .parts(law, cell)
                        .for_each(|part| push(Segment { mass: scale * part.mass, ..part }, cell, line));
                }
                Law::Table(table) => {
                    for (k, p) in measure.entries(table, cell.lo, cell.hi).iter().enumerate() {
                        let lo = cell.lo + k as f64;
                        push(Segment { lo, hi: lo + 1.0, mass: scale() * p, lean: 0.0 }, cell, line);
                    }
                }
                _ => push(Segment { lo: cell.lo, hi: cell.hi, mass: 1.0, lean: 0.0 }, cell, line),
            }
        });
        let atom = |&(x, _, share): &(f64, f64, f64)| {
            Segment::slanted(x - 0.5 * step, x + 0.5 * step, share.max(0.0), 0.0)
        };
        segment::added(out, self.atoms.iter().map(atom).collect())
    }

    /// Visits in order the finest cells that hold a share, passing each cell's own share down to its halves.
    fn each_cell(&self, mut visit: impl FnMut(&Cell, Line)) {
        let (is_listed, middle) = (self.measure.is_listed, |cell: &Cell| 0.5 * (cell.lo + cell.hi));
        let mut pending: Vec<_> =
            self.roots.iter().rev().map(|&index| (index as usize, Line::default())).collect();
        while let Some((index, mut line)) = pending.pop() {
            let cell = &self.cells[index];
            let own = self.own_line(cell);
            (line.level, line.slope) = (line.level + own.level, line.slope + own.slope);
            let is_empty = line.level == 0.0 && line.slope == 0.0;
            if cell.halves == 0 {
                if !is_empty {
                    visit(cell, line);
                }
                continue;
            }
            for index in [cell.halves as usize + 1, cell.halves as usize] {
                let half = &self.cells[index];
                let share = match () {
                    () if is_empty => 0.0,
                    () if is_listed => (half.ln_ends[0] - cell.ln_ends[0]).exp(),
                    () => (half.hi - half.lo) / (cell.hi - cell.lo),
                };
                let level = line.level + line.slope * (middle(half) - middle(cell));
                pending.push((index, Line { level: share * level, slope: share * line.slope }));
            }
        }
    }

    /// The line that gives a cell the mass and the mean of its points' shares.
    fn own_line(&self, cell: &Cell) -> Line {
        let Some([points, ln_masses]) = cell.rule.filter(|_| cell.shares != [0.0; 2]) else {
            return Line::default();
        };
        let (middle, total) = (0.5 * (cell.lo + cell.hi), cell.shares[0] + cell.shares[1]);
        let (mean, var) = if self.measure.is_listed {
            let (second, gap) = ((ln_masses[1] - cell.ln_ends[0]).exp(), points[1] - points[0]);
            (points[0] + second * gap, second * (1.0 - second) * gap * gap)
        } else {
            (middle, ((cell.hi - cell.lo).powi(2) - self.measure.step) / 12.0)
        };
        let moment = cell.shares[0] * (points[0] - mean) + cell.shares[1] * (points[1] - mean);
        let slope = if var > 0.0 && (moment / var).is_finite() { moment / var } else { 0.0 };
        Line { level: total - slope * (mean - middle), slope }
    }
}

/// A table or segments, reweighted to remove a small error in the mean.
pub fn recentred(mut law: Law, mean: f64) -> Result<Law> {
    for _ in 0..RECENTRING_STEPS {
        let found = law.moments(0.0);
        let miss = mean - found.mean;
        if !(miss.abs() > 1e-13 * mean.abs() && miss.abs() < MOST_MISS * found.sd()) {
            break;
        }
        law = match &law {
            Law::Table(table) => table.tilted(miss / found.var).unwrap_or(law),
            Law::Piecewise(own) => {
                let mut segments = own.segments().to_vec();
                let target = segment::summary(&segments).1.mean + miss;
                segment::recentre(&mut segments, target);
                Piecewise::untabled(segments, own.is_whole())?
            }
            _ => break,
        };
    }
    Ok(law)
}
