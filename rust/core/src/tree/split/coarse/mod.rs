//! Sharing out on coarse grids, each band with a spacing and a tilt of its own.

mod band;
mod child;
mod draws;
mod errors;
mod marginals;
mod nudge;
mod parent;
mod path;
mod shores;
mod teeth;

use child::Child;

use super::{Split, too_far};
use crate::coarse::{Detail, Kernel, TRUNCATION, confined, dyadic};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST};
use crate::sum::{MergeTree, most_points, refinement};

/// A child's cells lighter than this are left out, which is a millionth of the faintest total that is served.
const CUT: f64 = 1e-13;
/// A total whose mass is under this share of the peak has no more than rounding noise.
const NOISE: f64 = 1e-13;
/// A band keeps this many positions from an end of the support, where the sum may have a pole.
const END_MARGIN: f64 = 12.0;
/// Nearer to an end than this many standard deviations, totals are not told apart. That bounds the bands at a pole.
const NEAREST_END: f64 = 1e-30;
/// A band that is nearer to an end than this many standard deviations gets no finer a grid for it.
const POLE_DEPTH: f64 = 1e-3;
/// The least spacing, as a share of the values, at which floats still place them between positions.
const FINEST: f64 = 1e-13;

/// Positions in one standard deviation of the sum under linear weights, for each square root of a child.
/// They blur the total by about a sixtieth of a standard deviation.
const LINEAR_RESOLUTION: f64 = 24.0;

/// The children of a split, as cells that any band can use. Totals are distances from `origin`.
struct Grids<'a> {
    split: &'a Split<'a>,
    children: Vec<Child<'a>>,
    origin: f64,
    support: Interval,
    /// The distance between neighbouring totals: 1 in a count, else 0.
    step: f64,
}

impl<'a> Grids<'a> {
    fn new(split: &'a Split<'a>) -> Self {
        let children: Vec<_> = split.children.iter().map(|(sum, weight)| Child::new(sum, *weight)).collect();
        let origin: f64 = children.iter().map(Child::weighted_origin).sum();
        let support = split.support + Interval::point(-origin);
        Self { split, children, origin, support, step: split.total.is_whole().into() }
    }

    /// Tilts every child. Returns an interval for each that holds all but a negligible part of it.
    fn tilt(&mut self, gamma: f64) -> Result<Vec<Interval>> {
        self.children.iter_mut().map(|child| child.tilt(gamma, self.split.accuracy)).collect()
    }

    /// The spacing to use for `wanted`, about `total`.
    fn spacing(&self, wanted: f64, total: f64) -> f64 {
        let least = FINEST * total.abs().max((self.origin + total).abs());
        dyadic(wanted.max(least).max(self.split.least_spacing).max(1e-200))
    }

    /// The mass of the lightest cells that are kept.
    fn cut(&self) -> f64 {
        if self.split.has_gaps { Truncation::USUAL.cut } else { CUT }
    }

    /// Whether the sum is a comb that is no count. Under a parent with a density it is to pass for one too.
    fn is_blurred(&self) -> bool {
        self.step == 0.0 && self.split.total.is_discrete()
    }

    /// The spacing at which linear weights serve a sum of this `sd`, whose children lie in `bounds`.
    fn linear_spacing(&self, sd: f64, bounds: &[Interval]) -> f64 {
        let tolerance = self.split.accuracy.tolerance;
        let widest = bounds.iter().fold(18.0 * sd, |widest, own| own.width().min(36.0 * sd).max(widest));
        let resolution = LINEAR_RESOLUTION * refinement(tolerance) * (bounds.len() as f64).sqrt();
        // Heavy atoms must not share positions, or they would be mistaken for each other.
        if self.split.is_on_atoms { widest / most_points(tolerance) } else { sd / resolution }
    }

    /// Convolves the children, as far as `totals` needs them, and narrows their `bounds` to match.
    ///
    /// If one of them has no mass there, all are taken whole. `None` if they are too long for that.
    fn convolve(
        &mut self,
        bounds: &mut [Interval],
        totals: Interval,
        detail: Detail,
        kernel: Kernel,
    ) -> Result<Option<MergeTree>> {
        let whole = bounds.to_vec();
        if let Some(merges) = self.convolve_within(bounds, totals, detail, kernel)? {
            return Ok(Some(merges));
        }
        bounds.copy_from_slice(&whole);
        let hull: Interval = whole.into_iter().sum();
        if !(hull.width() <= most_points(self.split.accuracy.tolerance) * detail.spacing) {
            return Ok(None);
        }
        self.convolve_within(bounds, hull, detail, kernel)
    }

    fn convolve_within(
        &mut self,
        bounds: &mut [Interval],
        totals: Interval,
        detail: Detail,
        kernel: Kernel,
    ) -> Result<Option<MergeTree>> {
        let (workers, mut parts) = (self.split.accuracy.workers, Vec::with_capacity(bounds.len()));
        let margin = self.tooth_margin(detail.spacing);
        let windows = confined(bounds, totals + Interval::new(-margin, margin), detail.spacing);
        for (index, ((child, window), own)) in self.children.iter_mut().zip(windows).zip(bounds).enumerate() {
            let length = window.meet(*own).map_or(0.0, Interval::width) / detail.spacing;
            if !(length <= 4.0 * WIDEST) {
                return Err(too_far());
            }
            if index % 64 == 0 || length > 1e3 {
                workers.check()?;
            }
            let part = child.lay(window, detail, kernel)?;
            if part.mass.is_empty() {
                return Ok(None);
            }
            *own = Interval::new((part.start - 1) as f64, part.end() as f64).times(detail.spacing);
            parts.push(part);
        }
        MergeTree::new(parts, Truncation { is_signed: kernel != Kernel::LINEAR, ..TRUNCATION }, workers)
            .map(Some)
    }

    /// The distance from a total to the nearer end of the support.
    fn to_end(&self, total: f64) -> f64 {
        (total - self.support.lo).min(self.support.hi - total)
    }

    /// Whether a total is too near to the end of the support on this `side` to be told from it.
    fn is_on_end(&self, total: f64, side: f64, sd: f64) -> bool {
        self.step == 0.0 && (self.support.end_towards(side) - total).abs() <= self.nearest_to_end(side, sd)
    }

    /// How near to the end of the support on this `side` totals are still told apart.
    fn nearest_to_end(&self, side: f64, sd: f64) -> f64 {
        let end = self.split.support.end_towards(side);
        let size = end.abs().max((end - self.origin).abs());
        if end.is_finite() { (NEAREST_END * sd).max(1e4 * FINEST * size) } else { 0.0 }
    }
}

/// From the first to the last total whose mass is at least this `share` of the peak.
fn envelope(sum: &Lattice, share: f64, spacing: f64) -> Option<Interval> {
    let least = share * sum.peak();
    let mut held = sum.entries().filter(|&(_, mass)| mass > least).map(|(position, _)| position as f64);
    let first = held.next()?;
    Some(Interval::new(first, held.next_back().unwrap_or(first)).times(spacing))
}
