//! Cells and their points for a family, whose density has a formula.

use std::f64::consts::LN_2;

use super::density::Density;
use super::mesh::{Axis, Mesh, Survey};
use super::rule::Rule;
use crate::cumulants::Moments;
use crate::interval::Interval;
use crate::kernels::rough_ln;
use crate::law::Law;

/// Within this many standard deviations of an end, a density is a pure power.
const PURE_POWER: f64 = 1e-3;
/// A pole is followed no nearer than this many standard deviations, which bounds the work at tiny shapes.
const NEAREST_POLE: f64 = 1e-40;

/// A family on an axis, under its last tilt.
pub(super) struct Formula {
    law: Law,
    density: Density,
    axis: Axis,
    support: Interval,
    /// The support on the axis, as far as its outermost cells reach.
    extent: Interval,
    /// How the mass grows from each end of a continuous support.
    powers: (f64, f64),
    /// The tilted moments, and the cells' edges that hold all but a negligible part of the tilted mass.
    moments: Moments,
    bounds: Interval,
}

impl Formula {
    pub fn new(law: &Law, axis: Axis, extent: Interval) -> Self {
        let powers = law.is_smooth().then(|| law.shape().powers).flatten().unwrap_or((1.0, 1.0));
        let (density, support, moments) = (Density::of(law), law.support(), Moments::default());
        Self { law: law.clone(), density, axis, support, extent, powers, moments, bounds: extent }
    }

    /// Sets the tilt. Returns where the mass then lies, and about the log of its total.
    pub fn tilt(&mut self, theta: f64) -> (Interval, f64) {
        let (Axis { origin, step, .. }, extent) = (self.axis, self.extent);
        self.moments = self.law.moments(theta);
        self.moments.mean -= origin;
        let (mean, reach) = (self.moments.mean, self.law.width(theta));
        let bounds = Interval::new(extent.nearest(mean - reach), extent.nearest(mean + reach));
        let [lo, hi] = [bounds.lo, bounds.hi + step].map(|x| extent.nearest(self.axis.edge_before(x)));
        self.bounds = Interval::new(lo, hi);
        let middle = if step > 0.0 { (mean + origin).round() - origin } else { mean };
        let spread = (2.5 * self.moments.sd()).max(step);
        (bounds, self.ln_density(middle) + theta * middle + spread.ln())
    }

    fn ln_density(&self, offset: f64) -> f64 {
        self.density.at(&self.law, self.support.nearest(self.axis.origin + offset))
    }

    pub fn lay(&self, mesh: &mut Mesh) {
        let ends = [self.bounds.lo, self.bounds.hi].map(|x| self.ln_density(x) + mesh.tilt.at(x));
        self.divide(mesh, self.bounds, ends);
    }

    /// Lays cells over a stretch, at whose `ends` the tilted density has these logs.
    fn divide(&self, mesh: &mut Mesh, stretch: Interval, ends: [f64; 2]) {
        let (width, middle) = (stretch.width(), 0.5 * (stretch.lo + stretch.hi));
        // A tilted density has one mode or none, so away from its mean it is highest at an end of the stretch.
        let is_held =
            ends[0].max(ends[1]) + rough_ln(width) >= mesh.ln_cut || stretch.holds(self.moments.mean);
        if !(is_held && mesh.is_wanted(stretch)) {
            return;
        }
        let (tilt, to_end) = (mesh.tilt, (stretch.lo - self.extent.lo).min(self.extent.hi - stretch.hi));
        let (tilted, mut ln_middle) = (|x: f64| self.ln_density(x) + tilt.at(x), None);
        if to_end >= 0.99 * width {
            let centre = *ln_middle.insert(tilted(middle));
            let (rise, bend) = ((ends[1] - ends[0]).abs(), 4.0 * (ends[0] + ends[1] - 2.0 * centre).abs());
            let survey = Survey {
                ln_density: ends[0].max(ends[1]).max(centre) + bend / 32.0,
                slope: (rise + 0.4 * bend) / width,
                // Beside a pole, the bend grows towards it.
                bend: (bend * (1.0 + width / to_end)).sqrt() / width,
                caution: 1.0,
            };
            if mesh.try_run(stretch, survey, ends[0].min(ends[1]) + rough_ln(width) >= mesh.ln_cut) {
                return;
            }
        } else if width <= mesh.few_values() {
            return mesh.run(stretch, 0.0);
        } else if let Some((power, _)) = self.end(stretch)
            && width <= PURE_POWER * self.moments.sd()
            && mesh.is_in_one_step(stretch)
            && ((tilted(middle) + width.ln()).exp() <= mesh.error.min(1e-3) * power.min(1.0)
                || width < NEAREST_POLE * self.moments.sd())
        {
            return mesh.cells.push(stretch);
        }
        let Some(split) = mesh.split(stretch) else { return };
        let ln_split = ln_middle.filter(|_| split == middle).unwrap_or_else(|| tilted(split));
        self.divide(mesh, Interval::new(stretch.lo, split), [ends[0], ln_split]);
        self.divide(mesh, Interval::new(split, stretch.hi), [ln_split, ends[1]]);
    }

    /// The power with which a density's mass grows from an end that the cell touches, and the way in from there.
    fn end(&self, cell: Interval) -> Option<(f64, f64)> {
        match () {
            () if self.axis.step > 0.0 => None,
            () if cell.lo <= self.extent.lo => Some((self.powers.0, 1.0)),
            () if cell.hi >= self.extent.hi => Some((self.powers.1, -1.0)),
            () => None,
        }
    }

    /// Each cell's rule, with masses that are yet to be multiplied by the exponentials of `logs`.
    pub fn fill(&self, cells: &[Interval], rules: &mut Vec<Rule>, logs: &mut Vec<f64>) {
        let Axis { origin, step, .. } = self.axis;
        rules.extend(cells.iter().map(|&cell| Rule::even(cell, step)));
        logs.resize(2 * rules.len(), 0.0);
        for (pair, rule) in logs.as_chunks_mut::<2>().0.iter_mut().zip(&*rules) {
            *pair = [origin + rule.points[0], origin + rule.points[1]];
        }
        self.density.at_each(&self.law, logs);
        for index in [0, cells.len().saturating_sub(1)].into_iter().take(cells.len()) {
            let cell = cells[index];
            if let Some((power, inward)) = self.end(cell) {
                let (end, width) = (cell.end_towards(-inward), cell.width());
                rules[index] =
                    Rule::of_powers([0.0, 1.0, 2.0, 3.0].map(|k| power / (power + k)), end, inward * width);
                let ln_mass = self.ln_density(end + 0.5 * inward * width) + width.ln() + (power - 1.0) * LN_2
                    - power.ln();
                logs[2 * index..][..2].fill(ln_mass);
            }
        }
    }
}
