//! Laying cells that are narrow enough to stand as two points each.
//!
//! A stretch is halved until a short run of equal cells will do for it. All edges are multiples of powers of 2 in
//! the weighted value, so the cells of different grids nest.

use std::f64::consts::{LN_2, LOG2_E};

use super::{MOST_POSITIONS, dyadic, too_fine};
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::{ceil, floor, rough_ln};

/// A straight density misses the CDF by this share of a cell's mass, times its relative curvature.
pub const CURVATURE_ERROR: f64 = 0.008;
/// No cell has a curvature over 1, at which its two points have its mass to 2e-4. But one that is lighter than this
/// times the error allowed may be twice as wide, since it matters only to totals that are far out and rare.
const FAINT: f64 = 1e-3;
/// The most cells in a run. Longer runs are quicker to plan, but all of one is as fine as its worst part needs.
const RUN: f64 = 8.0;
/// No cell is narrower than this share of its values, where floats are too sparse.
const NARROWEST: f64 = 1e-13;
/// The share of a cell's width by which rounding may carry it over an edge.
const SLACK: f64 = 1e-6;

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

/// Where a distribution's values lie. They are given as distances from `origin`.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub origin: f64,
    /// The distance between neighbouring values: 1 in a count, whose cells run between halves, and else 0.
    pub step: f64,
    pub weight: f64,
}

impl Axis {
    /// In a count, the half before the first value from `x` on.
    #[inline]
    pub fn edge_before(self, x: f64) -> f64 {
        if self.step > 0.0 { ceil(self.origin + x) - 0.5 - self.origin } else { x }
    }
}

/// A tilt, and about the log of the mass that it leaves.
#[derive(Clone, Copy, Default)]
pub(super) struct Tilt {
    pub theta: f64,
    pub ln_total: f64,
}

impl Tilt {
    /// The log of the factor on the mass at `x`.
    #[inline(always)]
    pub fn at(self, x: f64) -> f64 {
        self.theta * x - self.ln_total
    }
}

/// Cells in order, as they are laid.
pub(super) struct Mesh {
    pub cells: Vec<Interval>,
    pub axis: Axis,
    pub tilt: Tilt,
    pub error: f64,
    pub ln_cut: f64,
    window: Interval,
    /// The distance between the grid's lines.
    pitch: f64,
    /// The slope of the log weights, over one pitch.
    drift: f64,
}

/// The worst that a tilted density does over some stretch.
pub(super) struct Survey {
    pub ln_density: f64,
    /// The slope of its log, and the root of the slope of that.
    pub slope: f64,
    pub bend: f64,
    /// What to multiply the error by, for all that was not seen.
    pub caution: f64,
}

impl Mesh {
    /// No cells yet, for the values in `window`.
    pub fn new(axis: Axis, tilt: Tilt, window: Interval, detail: Detail, cells: Vec<Interval>) -> Self {
        let (pitch, drift) = (detail.spacing * axis.weight.abs().recip(), detail.slope * detail.spacing);
        Self { cells, axis, tilt, error: detail.error, ln_cut: detail.cut.ln(), window, pitch, drift }
    }

    /// The cells, unless there was no end to them.
    pub fn into_cells(self) -> Result<Vec<Interval>> {
        if self.is_overfull() { Err(too_fine()) } else { Ok(self.cells) }
    }

    #[inline]
    fn is_overfull(&self) -> bool {
        self.cells.len() > MOST_POSITIONS
    }

    /// Whether any of a stretch's values is in the window, and there is room for more cells.
    #[inline]
    pub fn is_wanted(&self, stretch: Interval) -> bool {
        let half = 0.5 * self.axis.step;
        !self.is_overfull() && stretch.hi - half >= self.window.lo && stretch.lo + half <= self.window.hi
    }

    /// Whether a stretch lies between two of the grid's lines.
    pub fn is_in_one_step(&self, stretch: Interval) -> bool {
        floor((stretch.lo + SLACK * stretch.width()) / self.pitch) + 1.0
            >= (stretch.hi - SLACK * stretch.width()) / self.pitch
    }

    /// Lays a run over a stretch, unless that would waste cells. With `is_even`, the survey suits all of it.
    #[inline]
    pub fn try_run(&mut self, stretch: Interval, survey: Survey, is_even: bool) -> bool {
        let curvature =
            (survey.slope * self.pitch).powi(2) + (survey.bend * self.pitch).powi(2) + self.drift.powi(2);
        // All these are logs, with widths in pitches.
        let (ln_curvature, ln_mass) = (rough_ln(curvature), survey.ln_density + rough_ln(self.pitch));
        let is_faint = ln_mass - 0.5 * ln_curvature + LN_2 < rough_ln(FAINT * self.error);
        let by_curvature = -0.5 * ln_curvature + if is_faint { LN_2 } else { 0.0 };
        let by_error =
            (rough_ln(self.error / (CURVATURE_ERROR * survey.caution)) - ln_curvature - ln_mass) / 3.0;
        let halvings = ceil(-by_curvature.min(by_error) * LOG2_E).clamp(0.0, 1000.0) as u64;
        let mut unit = self.pitch * f64::from_bits((1023 - halvings) << 52);
        let least = self.narrowest(stretch);
        if unit < least {
            unit = self.pitch * 2.0 * dyadic(least / self.pitch);
        }
        let is_short = stretch.width() <= ((RUN + SLACK) * unit).max(self.few_values());
        let is_laid = is_short || (is_even && halvings == 0);
        if is_laid {
            self.run(stretch, unit);
        }
        is_laid
    }

    /// How many of a count's values may be taken without a look at each. On a finer grid, a needless one is dear.
    pub fn few_values(&self) -> f64 {
        self.axis.step * if self.pitch < 1.0 { 1.0 } else { 2.0 * RUN }
    }

    /// Lays cells of this width. A count may have two values in each at no loss, since its points are those values.
    pub fn run(&mut self, stretch: Interval, unit: f64) {
        let (axis, unit) = (self.axis, unit.max(self.few_values().min(2.0)));
        let slack = if axis.step > 0.0 { 0.0 } else { SLACK * unit.min(stretch.width()) };
        let (mut lo, mut line) = (stretch.lo, floor(stretch.lo.max(self.window.lo - unit) / unit));
        lo = lo.max(axis.edge_before(line * unit));
        loop {
            line += 1.0;
            let edge = axis.edge_before(line * unit);
            // Without the second test, floats too sparse to count the lines would never get to the end.
            let is_last = !(edge < stretch.hi - slack && line + 1.0 > line);
            if is_last || edge > lo + slack {
                let cell = Interval::new(lo, if is_last { stretch.hi } else { edge });
                if self.is_wanted(cell) {
                    self.cells.push(cell);
                }
                if is_last || edge > self.window.hi || self.is_overfull() {
                    return;
                }
                lo = edge;
            }
        }
    }

    /// The roundest weighted value in a stretch. If it cannot be divided, it becomes one cell.
    #[inline]
    pub fn split(&mut self, stretch: Interval) -> Option<f64> {
        let step = self.axis.step;
        // Far out in a count's tail, floats are more than a whole number apart.
        let sparse = NARROWEST * stretch.width();
        let [after, before] =
            if step > 0.0 { [0.75 + sparse, 0.25 + sparse] } else { [SLACK * stretch.width(); 2] };
        let (lo, hi) = ((stretch.lo + after) / self.pitch, (stretch.hi - before) / self.pitch);
        let next = |unit: f64| (floor(lo / unit) + 1.0) * unit;
        let unit = dyadic(hi - lo);
        let roundest = if next(2.0 * unit) <= hi { next(2.0 * unit) } else { next(unit) };
        let split =
            self.axis.edge_before(roundest * self.pitch).min(stretch.hi - step).max(stretch.lo + step);
        let is_inside = stretch.lo < split && split < stretch.hi && stretch.width() > self.narrowest(stretch);
        if !is_inside {
            self.cells.push(stretch);
        }
        is_inside.then_some(split)
    }

    #[inline]
    fn narrowest(&self, stretch: Interval) -> f64 {
        let size = (self.axis.origin + stretch.lo).abs().max(stretch.lo.abs());
        if self.axis.step > 0.0 { 0.0 } else { NARROWEST * size }
    }
}
