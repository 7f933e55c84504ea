//! The downward pass at one aggregate: sharing its value out among its children.
//!
//! Given their total, the children's shares are the same under any common tilt. So a total that lies far
//! out in the tail of their sum is handled under a tilt that brings the sum's mass to it. A wide range of
//! totals takes several such *bands*, each accurate near its own centre, and nothing ever overflows.

mod bands;
mod draws;
mod marginals;
mod normal;
mod pair;

use super::upward::UpwardPass;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::interval::Interval;
use crate::lattice::WIDEST;
use crate::sum::{Accuracy, Piece, Sum, most_points, refinement};
use crate::tabulate::MeshTolerance;

/// Positions in one standard deviation of a continuous sum, for each square root of a child.
const RESOLUTION: f64 = 24.0;
/// Totals within this many positions of an end of the support are left to a finer grid.
const END_CELLS: f64 = 12.0;
/// How many times finer than usual that grid is, so that few such grids are needed.
const ZOOM: f64 = 3.0;

/// The children of one aggregate, ready to share out totals from some range.
pub(super) struct Split<'a> {
    /// What each child tells the aggregate, and its weight.
    children: Vec<(Sum<'a>, f64)>,
    total: Sum<'a>,
    /// Whether the sum is discrete, and the totals fall on its atoms.
    is_on_atoms: bool,
    /// The lowest value of the sum.
    floor: f64,
    /// The tilt that centres the sum on the totals.
    centre: f64,
    /// The children under that tilt, off the unit grid.
    centred: Vec<Piece>,
    /// The children's grids; empty for counts on the unit grid.
    grids: Vec<Grid>,
    grid: Grid,
    accuracy: Accuracy<'a>,
}

/// The totals that are to be shared out.
struct Totals {
    range: Interval,
    mean: f64,
    /// The finest scale on which their distribution matters.
    detail: f64,
}

impl Totals {
    /// How far inside the support their mean lies.
    fn depth(&self, support: Interval) -> f64 {
        (self.mean - support.lo).min(support.hi - self.mean).max(1e-300)
    }
}

impl<'a> Split<'a> {
    /// The children of `aggregate`, to which the tilt `inherited` comes down.
    pub fn new(upward: &'a UpwardPass<'a>, aggregate: usize, inherited: f64) -> Self {
        let (step, tilt) = (upward.step, upward.inner_tilt(aggregate, inherited));
        let child = |(child, weight)| (upward.message(child, weight * tilt), weight);
        let children: Vec<_> = step.children(aggregate).map(child).collect();
        let total = added(&children, step.is_whole(aggregate));
        let (own, grid) = (upward.own_law(aggregate, 0.0), Grid { origin: 0.0, spacing: 1.0 });
        Self {
            children,
            is_on_atoms: total.is_discrete() && own.is_none_or(|(law, _)| Sum::of(law, 0.0).is_discrete()),
            floor: total.support().lo,
            total,
            centre: 0.0,
            centred: Vec::new(),
            grids: Vec::new(),
            grid,
            accuracy: step.accuracy(),
        }
    }

    fn is_unit(&self) -> bool {
        self.grids.is_empty()
    }

    /// Each child's value when their sum is at the end of its support that `side` points to.
    fn at_end(&self, side: f64) -> impl Iterator<Item = f64> {
        self.children.iter().map(move |(child, weight)| child.support().end_towards(side * weight))
    }

    /// The side of the sum's support that `x` lies on the end of, if any.
    fn end_of(support: Interval, x: f64) -> Option<f64> {
        let slack = 1e-13 * x.abs();
        (x <= support.lo + slack).then_some(-1.0).or((x >= support.hi - slack).then_some(1.0))
    }

    /// Chooses the first tilt and the grid: a unit one if it `may_be_unit` and the counts fit.
    fn prepare(&mut self, totals: &Totals, may_be_unit: bool) -> Result<()> {
        let whole = self.total.is_whole();
        let room = if whole && may_be_unit { (totals.range.hi - self.floor).max(1.0) } else { f64::INFINITY };
        if room.is_finite() {
            // A table's rare, far value would otherwise take all the mass of an upward tilt.
            for (child, weight) in self.children.iter_mut().filter(|(_, weight)| *weight > 0.0) {
                child.confine(room / *weight)?;
            }
            self.total = added(&self.children, whole);
        }
        self.grid.spacing = if whole {
            1.0
        } else {
            (1e-3 * self.total.moments(0.0).sd()).min(totals.depth(self.total.support()))
        };
        self.centre = self.tilt_towards(totals.mean, 0.0);
        let centred = self.total.tilted(self.centre);
        if may_be_unit && totals.range.width() <= WIDEST && centred.fits_unit_grid(room) {
            return Ok(());
        }
        let (tolerance, sd) = (self.accuracy.tolerance, centred.moments(0.0).sd());
        let pieces = self.pieces(self.centre)?;
        let width = pieces.iter().map(Piece::width).fold(totals.range.width().max(18.0 * sd), f64::max);
        let resolution = RESOLUTION * refinement(tolerance) * (pieces.len() as f64).sqrt();
        // Heavy atoms must not share positions, or they would be mistaken for each other.
        let is_comb = self.is_on_atoms && pieces.iter().map(Piece::heaviest_atom).product::<f64>() > 1e-4;
        let spacing = if is_comb { 0.0 } else { totals.detail.max(sd / 16.0).min(sd) / resolution };
        let spacing = spacing.max(width / most_points(tolerance));
        let spacing = spacing.max(1e-15 * totals.mean.abs()).max(1e-300);
        self.grids = pieces.iter().map(|piece| piece.grid(spacing)).collect();
        self.grid = Grid { origin: self.grids.iter().map(|grid| grid.origin).sum(), spacing };
        self.centred = pieces;
        Ok(())
    }

    /// The stretches at the ends of the support that the grid is too coarse for, if a finer one is possible.
    ///
    /// The sum or the totals may have a pole there. Totals in these get a grid of their own.
    fn coarse_ends(&self, totals: &Totals) -> Vec<(f64, Interval)> {
        let (support, reach) = (self.total.support(), END_CELLS * self.grid.spacing);
        let is_worthwhile = |&(side, _): &(f64, Interval)| {
            let end = support.end_towards(side);
            let farthest = (totals.range.end_towards(-side) - end).abs();
            !self.total.is_discrete()
                && end.is_finite()
                && reach < 0.5 * farthest
                && reach > (1e-9 * end.abs()).max(1e-30)
        };
        let ends = [
            (-1.0, Interval::new(support.lo, support.lo + reach)),
            (1.0, Interval::new(support.hi - reach, support.hi)),
        ];
        ends.into_iter().filter(is_worthwhile).collect()
    }

    /// A finite tilt that brings the sum's mean to `value`, or as near as it can.
    fn tilt_towards(&self, value: f64, start: f64) -> f64 {
        let support = self.total.support();
        let margin = 0.25 * self.grid.spacing.min(support.width());
        let root =
            self.total.solve_near((support + Interval::new(margin, -margin)).nearest(value), start, 0.2);
        root.map(|root| root.theta).filter(|theta| theta.is_finite()).unwrap_or(start)
    }

    fn pieces(&self, gamma: f64) -> Result<Vec<Piece>> {
        let mesh_tolerance = MeshTolerance::relative(self.accuracy.tolerance, 1e-16);
        let piece = |(child, weight): &(Sum, f64)| {
            let child = child.tilted(weight * gamma);
            let (law, theta) =
                child.as_single().map_or_else(|| child.law(self.accuracy).map(|law| (law, 0.0)), Ok)?;
            Ok(Piece::new(law, theta, *weight, mesh_tolerance))
        };
        self.children.iter().map(piece).collect()
    }
}

fn added<'a>(children: &[(Sum<'a>, f64)], whole: bool) -> Sum<'a> {
    let mut total = Sum::new(whole);
    children.iter().for_each(|(child, weight)| total.extend(child, *weight));
    total
}

fn too_far() -> Error {
    Error::limit(
        "its distribution is too much wider than its children's sum, or too far from it, to share out",
    )
}
