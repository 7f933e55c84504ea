//! The distribution of a sum with wide counts in it.

use super::mesh::CURVATURE_ERROR;
use super::rule::Rule;
use super::{
    Cells, Detail, Kernel, TRUNCATION, confined, division, dyadic, first_spacing, recentred,
    sixth_differences,
};
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::floor;
use crate::lattice::{Lattice, Truncation, WIDEST, total};
use crate::law::{Law, Piecewise};
use crate::segment::{Segment, with_total};
use crate::sum::{Accuracy, Sum, merge_all, most_points, refinement};

/// The error in the CDF near a corner or a jump, for each unit of the sixth difference.
const CORNER_ERROR: f64 = 0.015;
/// The share of the tolerance that the grid may use, and that each summand's cells may.
const GRID_SHARE: f64 = 0.25;
const CELL_SHARE: f64 = 0.25;
/// A sum of families also has each probability right to this share, down to `FAINTEST` of the largest,
/// since a parent may magnify its tails. So has one with gaps, whose edges must be found.
const RELATIVE_ERROR: f64 = 1e-3;
const FAINTEST: f64 = 1e-10;
/// A rough stretch is redone with this many positions on each side, as far as its ripples reach.
const RIPPLE: i64 = 4;
/// A sum that is no count is refined to this share of its first spacing or its origin, where floats grow sparse.
const FINEST: f64 = 1e-12;
/// A tilted count keeps its tails down to this mass, so that it can be tilted again.
const TILTED_CUT: f64 = 1e-30;

/// The summands of a count or a density, ready to be added up under any further tilt.
pub struct Summands {
    /// Each with its weight and its own tilt.
    terms: Vec<(Cells, f64, f64)>,
    /// The value of the sum at position 0.
    origin: f64,
    support: Interval,
    /// The distance between neighbouring values: 1 in a count, else 0.
    step: f64,
    is_relative: bool,
}

impl Summands {
    /// The summands of a sum that is a count, or has no atoms.
    pub fn of(sum: &Sum) -> Self {
        let (mut terms, mut origin) = (Vec::new(), sum.shift());
        for (law, weight, theta) in sum.summands() {
            let own = Cells::origin(law.moments(0.0), law.support(), law.is_whole());
            origin += weight * own;
            terms.push((Cells::new(&law, weight, own), weight, theta));
        }
        let is_relative = terms.iter().all(|(cells, ..)| !cells.is_listed()) || sum.may_have_gaps();
        Self { terms, origin, support: sum.support(), step: sum.is_whole().into(), is_relative }
    }

    /// The sum's distribution under the tilt `gamma`, where its standard deviation is `sd`.
    ///
    /// Each grid keeps what it has resolved, and leaves the stretch between its first and last rough
    /// positions to a finer one. So a pole at 0 costs a few short grids, and the last of them is exact.
    pub fn segments(&mut self, gamma: f64, sd: f64, accuracy: Accuracy) -> Result<Vec<Segment>> {
        let tolerance = accuracy.tolerance;
        let mut bounds: Vec<_> = self
            .terms
            .iter_mut()
            .map(|(cells, weight, theta)| cells.tilt(*theta + *weight * gamma))
            .collect();
        let widest = bounds.iter().fold(0.0, |widest, own| own.width().max(widest));
        let spacing = first_spacing(sd, bounds.len(), tolerance).min(accuracy.spacing);
        let mut spacing = dyadic(spacing.max(widest / most_points(tolerance)).max(self.step));
        let finest =
            if self.step > 0.0 { self.step } else { dyadic(FINEST * spacing.max(self.origin.abs())) };
        // The cells are only summed over, so their error falls as a higher power than a straight density's.
        let error = CELL_SHARE * tolerance * refinement(tolerance).max(1.0);
        let mut window = self.support + Interval::new(-self.origin, self.step - self.origin);
        let (mut scales, mut peak, mut below, mut above) = (Vec::new(), 0.0, Vec::new(), Vec::new());
        loop {
            let detail = Detail { spacing, error, slope: 0.0, cut: Truncation::USUAL.cut };
            let mut parts = Vec::with_capacity(bounds.len());
            for (index, own) in confined(&bounds, window, spacing).into_iter().enumerate() {
                accuracy.workers.check()?;
                let cells = &mut self.terms[index].0;
                cells.choose(own, detail)?;
                scales.extend((scales.len() == index).then(|| 1.0 / total(&cells.masses)));
                let mut part = Kernel::QUINTIC.deposit(&cells.positions, &cells.masses)?;
                part.scale(scales[index]);
                bounds[index] = Interval::new(part.start as f64, part.end() as f64).times(spacing);
                parts.push(part);
            }
            let points: usize = parts.iter().map(|part| part.mass.len()).sum();
            let sum = merge_all(parts.len(), |index| Ok(parts[index].clone()), TRUNCATION, accuracy.workers)?;
            peak = f64::max(peak, sum.peak() / spacing);
            let held = Interval::new(sum.start as f64, sum.end() as f64).times(spacing);
            window = Interval::new(window.nearest(held.lo), window.nearest(held.hi));
            let rough = (spacing > finest)
                .then(|| self.rough(&sum, window, spacing, GRID_SHARE * tolerance, FAINTEST * peak * spacing))
                .flatten();
            let finer = rough.map(|(rough, excess)| (rough, division(excess).min(spacing / finest)));
            let Some((rough, division)) =
                finer.filter(|&(_, division)| division * points as f64 <= 2.0 * WIDEST)
            else {
                below.extend(self.read(&sum, window, spacing));
                below.extend(above.into_iter().rev().flatten());
                return Ok(below);
            };
            below.extend(self.read(&sum, Interval::new(window.lo, rough.lo), spacing));
            above.push(self.read(&sum, Interval::new(rough.hi, window.hi), spacing));
            (window, spacing) = (rough, spacing / division);
        }
    }

    /// The part of `window` that this grid is too coarse for, and how many times too large its error is.
    fn rough(
        &self,
        sum: &Lattice,
        window: Interval,
        spacing: f64,
        goal: f64,
        faint: f64,
    ) -> Option<(Interval, f64)> {
        let positions = (window.lo / spacing).floor() as i64..(window.hi / spacing).ceil() as i64 + 1;
        let (masses, per_goal) = (sum.padded(positions.start - 1..positions.end + 1), 1.0 / goal);
        let mut excesses = sixth_differences(sum, positions.clone());
        for (excess, near) in excesses.iter_mut().zip(masses.windows(3)) {
            let (corner, curvature) =
                (CORNER_ERROR * *excess, CURVATURE_ERROR * (near[0] + near[2] - 2.0 * near[1]).abs());
            let relative =
                if self.is_relative { corner / (RELATIVE_ERROR * near[1].abs().max(faint)) } else { 0.0 };
            *excess = ((corner + curvature) * per_goal).max(relative);
        }
        let mut rough = positions.zip(excesses).filter(|&(_, excess)| excess > 1.0);
        let (first, excess) = rough.next()?;
        let (last, worst) = rough.fold((first, excess), |(_, worst), (j, excess)| (j, worst.max(excess)));
        let [lo, hi] = [first - RIPPLE, last + RIPPLE].map(|j| window.nearest(j as f64 * spacing));
        Some((Interval::new(lo, hi), worst))
    }

    /// A segment for each step of the grid, over the values from `window.lo` up to but not at `window.hi`.
    fn read(&self, sum: &Lattice, window: Interval, spacing: f64) -> Vec<Segment> {
        let (mut cells, mut lo, per_spacing) = (Vec::new(), window.lo, 1.0 / spacing);
        while lo < window.hi {
            let hi = ((floor(lo * per_spacing) + 1.0) * spacing).min(window.hi);
            cells.push(Interval::new(lo - 0.5 * self.step, hi - 0.5 * self.step));
            lo = hi;
        }
        let positions: Vec<_> =
            cells.iter().map(|&cell| Rule::even(cell, self.step).points.map(|x| x * per_spacing)).collect();
        let densities = Kernel::QUINTIC.read(sum, positions.as_flattened());
        let segment = |((cell, [a, b]), [left, right]): ((Interval, [f64; 2]), &[f64; 2])| {
            let steps = cell.width() * per_spacing;
            let slant = if b > a { 0.5 * (right - left) * steps * steps / (b - a) } else { 0.0 };
            Segment::slanted(
                self.origin + cell.lo,
                self.origin + cell.hi,
                (0.5 * (left + right) * steps).max(0.0),
                slant,
            )
        };
        cells.into_iter().zip(positions).zip(densities.as_chunks().0).map(segment).collect()
    }
}

/// A wide count under a tilt, with its mean kept.
pub fn tilted(law: &Law, theta: f64, tolerance: f64) -> Result<Law> {
    let in_place = match law {
        Law::Piecewise(law) => law.reweighted(theta, CELL_SHARE * tolerance),
        _ => None,
    };
    let afresh = || Piecewise::law(segments(law, theta, tolerance, TILTED_CUT)?, true);
    recentred(in_place.map_or_else(afresh, Ok)?, law.moments(theta).mean)
}

/// A tilted count as segments that run between halves, without those lighter than `cut`.
pub fn segments(law: &Law, theta: f64, tolerance: f64, cut: f64) -> Result<Vec<Segment>> {
    let mut cells = Cells::new(law, 1.0, Cells::origin(law.moments(theta), law.support(), true));
    let spacing = 2.0 * dyadic(cells.tilt(theta).width().max(1.0));
    cells.choose(Interval::ALL, Detail { spacing, error: CELL_SHARE * tolerance, slope: 0.0, cut })?;
    Ok(with_total(cells.chosen_segments(), 1.0))
}
