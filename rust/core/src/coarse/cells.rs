//! A distribution divided into nested cells, each made only when some grid or tilt first needs it.

use std::f64::consts::LOG2_E;

use super::dyadic;
use super::measure::{Cell, Measure};
use crate::cumulants::Moments;
use crate::interval::Interval;
use crate::kernels::{Arch, exp_each};
use crate::law::Law;

/// A straight density misses the CDF by this share of a cell's mass, times its relative curvature.
pub(super) const CURVATURE_ERROR: f64 = 0.008;
/// The most curvature in any cell, at which its two points have its mass to 2e-4.
const MOST_CURVATURE: f64 = 1.0;
/// The same in a cell lighter than `FAINT` times the error allowed, which matters only to totals that are far out and rare.
const MOST_FAINT_CURVATURE: f64 = 4.0;
const FAINT: f64 = 1e-3;
/// A listed density has a slope of its own, unseen, which multiplies the curvature by up to about this.
const OWN_SLOPE: f64 = 3.0;
/// Within this many standard deviations of an end, a density is a pure power.
const PURE_POWER: f64 = 1e-3;
/// A pole is followed no nearer than this many standard deviations, which bounds the work at tiny shapes.
const NEAREST_POLE: f64 = 1e-40;
/// A cell narrower than this share of its values is not divided: floats are too sparse.
const NARROWEST: f64 = 1e-13;
/// The share of a cell's width by which rounding may carry it over a grid line.
const SLACK: f64 = 1e-6;

/// About the cells that one band makes of a bell. Room is made for them at once, as they are large to move.
const USUAL_CELLS: usize = 256;

/// How finely a distribution is to be divided.
#[derive(Clone, Copy, Debug)]
pub struct Detail {
    /// The grid's spacing, a power of 2. No cell crosses one of its lines.
    pub spacing: f64,
    /// The error allowed in the CDF, if each cell's density is taken for straight.
    pub error: f64,
    /// About the slope of the log of the weights that the points will be given.
    pub slope: f64,
    /// Cells with less mass are left out.
    pub cut: f64,
}

/// `weight · (X − origin)` under any tilt, as weighted points.
pub struct Cells {
    pub(super) measure: Measure,
    pub(super) cells: Vec<Cell>,
    /// The cells with no parent, in order.
    pub(super) roots: Vec<u32>,
    /// The atoms of an inflated distribution, as (value, log mass, share).
    pub(super) atoms: Vec<(f64, f64, f64)>,
    /// The log mass of all but those atoms.
    ln_rest: f64,
    weight: f64,
    theta: f64,
    /// The measure's moments under `theta`, and about the log of the tilted mass.
    tilted: (Moments, f64),
    /// The cells last chosen. Their points come first, two each, and then the atoms.
    pub(super) chosen: Vec<u32>,
    /// The chosen points, in spacings.
    pub positions: Vec<f64>,
    /// Their tilted masses. Unless the tilt is 0, these add up only to something near 1.
    pub masses: Vec<f64>,
}

impl Cells {
    /// Nothing is divided yet.
    pub fn new(law: &Law, weight: f64, origin: f64) -> Self {
        let (body, atoms, rest) = match law {
            Law::Inflated(law) => {
                (law.base(), law.atoms().map(|(x, p)| (x, p.ln(), 0.0)).collect(), law.rest())
            }
            _ => (law, Vec::new(), 1.0),
        };
        let measure = Measure::new(body, origin);
        let mut cells = Vec::with_capacity(if matches!(body, Law::Point(_)) { 1 } else { USUAL_CELLS });
        cells.extend(measure.is_listed.then(|| measure.root(measure.extent)));
        Self {
            roots: (0..cells.len() as u32).collect(),
            cells,
            measure,
            atoms,
            ln_rest: rest.ln(),
            weight,
            theta: 0.0,
            tilted: Default::default(),
            chosen: Vec::new(),
            positions: Vec::new(),
            masses: Vec::new(),
        }
    }

    /// An origin that keeps the digits of what has these moments and support: a near end, or else the mean.
    pub fn origin(moments: Moments, support: Interval, whole: bool) -> f64 {
        let end = support.end_towards((moments.mean - support.lo) - (support.hi - moments.mean));
        let origin = if (end - moments.mean).abs() <= 1e3 * moments.sd() { end } else { moments.mean };
        if whole { origin.round() } else { origin }
    }

    /// Sets the tilt on `X`. Returns an interval that holds all but a negligible part of the weighted values.
    pub fn tilt(&mut self, theta: f64) -> Interval {
        let (measure, origin) = (&self.measure, self.measure.origin);
        let (mut bounds, mut moments) = (measure.extent, Moments::default());
        let mut ln_total = 0.0;
        if !measure.is_listed {
            moments = measure.law.moments(theta);
            moments.mean -= origin;
            let reach = measure.law.width(theta);
            bounds =
                Interval::new(bounds.nearest(moments.mean - reach), bounds.nearest(moments.mean + reach));
            let middle =
                if measure.step > 0.0 { (moments.mean + origin).round() - origin } else { moments.mean };
            let spread = (2.5 * moments.sd()).max(measure.step);
            ln_total = measure.ln_density(middle) + theta * middle + spread.ln();
            self.cover(bounds);
        } else if theta != 0.0 {
            ln_total = measure.law.log_mgf(theta) - theta * origin;
        }
        ln_total += self.ln_rest;
        let values = self.measure.support + Interval::point(-origin);
        bounds = Interval::new(values.nearest(bounds.lo), values.nearest(bounds.hi));
        for &(x, ln_mass, _) in &self.atoms {
            ln_total = ln_total.max(ln_mass + theta * (x - origin));
            bounds = Interval::new(bounds.lo.min(x - origin), bounds.hi.max(x - origin));
        }
        (self.theta, self.tilted) = (theta, (moments, if theta == 0.0 { 0.0 } else { ln_total }));
        bounds.times(self.weight)
    }

    /// Adds roots until they cover `wanted`, at least doubling what they cover each time.
    fn cover(&mut self, wanted: Interval) {
        let edge = |cells: &Self, x: f64| cells.measure.extent.nearest(cells.edge_before(x));
        let step = self.measure.step;
        let add = |cells: &mut Self, lo: f64, hi: f64, index: usize| {
            cells.roots.insert(index, cells.cells.len() as u32);
            cells.cells.push(cells.measure.root(Interval::new(lo, hi)));
        };
        let (Some(&first), Some(&last)) = (self.roots.first(), self.roots.last()) else {
            return add(self, edge(self, wanted.lo), edge(self, wanted.hi + step), 0);
        };
        let (lo, hi) = (self.cells[first as usize].lo, self.cells[last as usize].hi);
        if wanted.hi > hi {
            add(self, hi, edge(self, (wanted.hi + step).max(2.0 * hi - lo)), self.roots.len());
        }
        if wanted.lo < lo {
            add(self, edge(self, (wanted.lo - step).min(2.0 * lo - hi)), lo, 0);
        }
    }

    /// In a count, the half before the first value from `x` on.
    fn edge_before(&self, x: f64) -> f64 {
        let origin = self.measure.origin;
        if self.measure.step > 0.0 { (origin + x).ceil() - 0.5 - origin } else { x }
    }

    /// Chooses the points that stand for the weighted values in `window`, under the last tilt.
    pub fn choose(&mut self, window: Interval, detail: Detail) {
        let (window, theta, half) = (window.times(1.0 / self.weight), self.theta, 0.5 * self.measure.step);
        let (scale, ln_total, ln_cut) =
            (self.weight / detail.spacing, self.tilted.1 - self.ln_rest, detail.cut.ln());
        self.chosen.clear();
        self.positions.clear();
        self.masses.clear();
        let (mut pending, is_listed): (Vec<u32>, _) =
            (self.roots.iter().rev().copied().collect(), self.measure.is_listed);
        while let Some(index) = pending.pop() {
            let cell = &self.cells[index as usize];
            let ends = [cell.ln_ends[0] + theta * cell.lo, cell.ln_ends[1] + theta * cell.hi];
            // A tilted density has one mode or none, so away from its mean it is highest at an end of the cell.
            let holds_mean = !is_listed && cell.lo <= self.tilted.0.mean && self.tilted.0.mean <= cell.hi;
            let ln_mass = if ends[0] > ends[1] { ends[0] } else { ends[1] } + cell.ln_width - ln_total;
            if (ln_mass < ln_cut && !holds_mean) || cell.hi - half < window.lo || cell.lo + half > window.hi {
                continue;
            }
            if !self.is_fine(index as usize, ends[1] - ends[0], ln_mass, scale.abs(), detail)
                && let Some(lower) = self.divided(index as usize)
            {
                pending.extend([lower + 1, lower]);
                continue;
            }
            let cell = &mut self.cells[index as usize];
            let [points, ln_masses] = cell.rule.unwrap_or_else(|| self.measure.rule(cell));
            cell.rule = Some([points, ln_masses]);
            self.chosen.push(index);
            self.positions.extend(points.map(|x| scale * x));
            self.masses.extend([0, 1].map(|k| ln_masses[k] + theta * points[k]));
        }
        for &(x, ln_mass, _) in &self.atoms {
            let offset = x - self.measure.origin;
            let ln_mass = ln_mass - self.ln_rest + theta * offset;
            // One that is left out stays in the list, beside another point so that it widens nothing.
            let is_wanted = window.holds(offset) && ln_mass - ln_total >= ln_cut;
            let beside = self.positions.last().copied().unwrap_or(scale * window.nearest(offset));
            self.positions.push(if is_wanted { scale * offset } else { beside });
            self.masses.push(if is_wanted { ln_mass } else { f64::NEG_INFINITY });
        }
        exp_each(Arch::new(), &mut self.masses, ln_total);
    }

    /// Whether a cell, across which the tilted log density climbs by `rise`, can stand as two points.
    #[inline]
    fn is_fine(&mut self, index: usize, rise: f64, ln_mass: f64, scale: f64, detail: Detail) -> bool {
        let (measure, cell) = (&self.measure, &mut self.cells[index]);
        let (width, step) = (cell.hi - cell.lo, measure.step);
        if width <= step {
            return true;
        }
        let reach = scale * (width - step);
        if reach > 1.0 + SLACK {
            return false;
        }
        let first = scale * (cell.lo + 0.5 * step) + SLACK * reach;
        if (first as i64 - i64::from(first < 0.0) + 1) as f64 <= first + (1.0 - 2.0 * SLACK) * reach {
            return false;
        }
        let (is_listed, drift) = (measure.is_listed, detail.slope * self.weight * width);
        if !is_listed && width < 2.5 * step {
            return true;
        }
        if !is_listed && let Some((power, _)) = measure.end(cell) {
            let sd = self.tilted.0.sd();
            if step > 0.0 || width > PURE_POWER * sd {
                return false;
            }
            measure.bend(cell);
            let ln_own = cell.ln_middle.unwrap_or(0.0) + self.theta * cell.lo + cell.ln_width + self.ln_rest;
            return (ln_own - self.tilted.1).exp() <= detail.error.min(1e-3) * power.min(1.0)
                || width < NEAREST_POLE * sd;
        }
        // The next power of 2 will do for the mass, and costs no exponential.
        let mass = f64::from_bits((((ln_mass * LOG2_E).clamp(-1000.0, 0.0) + 1023.5) as u64) << 52);
        let most = if mass < FAINT * detail.error { MOST_FAINT_CURVATURE } else { MOST_CURVATURE };
        let allowed =
            |curvature: f64| curvature <= most && CURVATURE_ERROR * curvature * mass <= detail.error;
        let curvature = rise * rise + drift * drift;
        if is_listed {
            return curvature <= most && CURVATURE_ERROR * OWN_SLOPE * curvature * mass <= detail.error;
        }
        allowed(curvature) && allowed(curvature + measure.bend(cell).abs())
    }

    /// The index of a cell's lower half. It is divided at the roundest weighted value in it, if it can be.
    #[inline]
    fn divided(&mut self, index: usize) -> Option<u32> {
        if self.cells[index].halves == 0 {
            let (cell, step, scale) = (self.cells[index], self.measure.step, self.weight.abs());
            let slack = if step > 0.0 { 0.25 } else { SLACK * (cell.hi - cell.lo) };
            let (lo, hi) = (
                scale * (cell.lo + 0.5 * step + slack),
                scale * (cell.hi - 0.5 * step + if step > 0.0 { slack } else { -slack }),
            );
            let next = |unit: f64| ((lo / unit).floor() + 1.0) * unit;
            let unit = dyadic(hi - lo);
            let roundest = if next(2.0 * unit) <= hi { next(2.0 * unit) } else { next(unit) };
            let split = self.edge_before(roundest / scale).min(cell.hi - step).max(cell.lo + step);
            let size = (self.measure.origin + cell.lo).abs().max(cell.lo.abs());
            let is_sparse = step == 0.0 && cell.hi - cell.lo <= NARROWEST * size;
            if !(cell.lo < split && split < cell.hi) || is_sparse {
                return None;
            }
            self.cells[index].halves = self.cells.len() as u32;
            self.cells.extend(self.measure.halves(&cell, split));
        }
        Some(self.cells[index].halves)
    }
}
