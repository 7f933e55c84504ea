//! Sharing out a stretch of totals that is thousands of times longer than the children's sum is wide.
//!
//! Bands would be too many there, and are not needed: a total all but fixes each child at its mean under the
//! tilt that centres the sum on it. No child is misplaced by more than about the sum's standard deviation.

use super::Grids;
use super::band::Handover;
use super::parent::Parent;
use crate::error::Result;
use crate::root::Root;
use crate::segment::{self, Segment};
use crate::tabulate::{MeshTolerance, tabulate};
use crate::tree::split::{BAND_WIDTH, Split};

/// Means stand in for bands only this many of the sum's standard deviations from the middle of the parent.
const FAR: f64 = 1e3;
/// A tabulated parent keeps its tails down to this mass, well past those that are shared out.
pub(super) const PARENT_FLOOR: f64 = 1e-13;

/// A total, the tilt that centres the sum on it, and each child's mean under that tilt.
struct Knot {
    total: f64,
    root: Root,
    means: Vec<f64>,
}

impl Split<'_> {
    /// Whether the sum, as `root` centres it on `total`, is a mere point beside the distance to `middle`.
    pub(super) fn is_pointlike(&self, root: Root, total: f64, middle: f64) -> bool {
        FAR * self.grain(root) < (total - middle).abs()
    }

    /// The least distance that tells totals apart under a tilt.
    pub(super) fn grain(&self, root: Root) -> f64 {
        root.moments.sd().max(self.total.is_whole().into())
    }

    fn knot(&self, from: Root, total: f64) -> Knot {
        let root = self.moved(from, total);
        let means = self.children.iter().map(|(child, weight)| child.moments(weight * root.theta).mean);
        Knot { total, root, means: means.collect() }
    }

    /// How far the children's means at `middle` are from a straight line between two knots, in all.
    fn bend(&self, [from, middle, to]: [&Knot; 3]) -> f64 {
        let off = |child: usize| middle.means[child] - from.means[child].midpoint(to.means[child]);
        self.children.iter().enumerate().map(|(child, (_, weight))| (weight * off(child)).abs()).sum()
    }
}

impl Grids<'_> {
    /// Shares out the totals beyond `inner` by the children's means, for as long as the sum is pointlike.
    ///
    /// Returns where bands must take over again, and the tilt there.
    pub(super) fn follow(
        &mut self,
        parent: &Parent,
        inner: Handover,
        root: Root,
        middle: f64,
    ) -> Result<Option<(Handover, Root)>> {
        let (split, side, tolerance) = (self.split, inner.side(), self.split.accuracy.tolerance);
        let segments = match parent.law.is_whole() {
            true => crate::coarse::segments(parent.law, 0.0, tolerance, PARENT_FLOOR)?,
            false => tabulate(parent.law, 0.0, MeshTolerance::relative(tolerance, PARENT_FLOOR)),
        };
        let segments = segment::with_total(segments, parent.mass);
        let last = self.origin + parent.range.end_towards(side);
        let mut from = split.knot(root, self.origin + inner.start.midpoint(inner.end));
        let mut length = f64::INFINITY;
        while side * (last - from.total) > 0.0 {
            split.accuracy.workers.check()?;
            let (reach, grain) = ((from.total - middle).abs(), split.grain(from.root));
            let shortest = (BAND_WIDTH * grain).max(tolerance * reach);
            length = length.min(reach).max(shortest);
            let is_last = length >= side * (last - from.total);
            let to = split.knot(from.root, if is_last { last } else { from.total + side * length });
            let halfway = split.knot(from.root, from.total.midpoint(to.total));
            let is_pointlike = split.is_pointlike(to.root, to.total, middle);
            let is_straight = split.bend([&from, &halfway, &to]) <= grain + tolerance * reach;
            if length > shortest && !(is_pointlike && is_straight) {
                length *= 0.5;
                continue;
            }
            // The last stretch takes any atom on its end.
            let end = if is_last { last + side * 1e-14 * last.abs() } else { to.total };
            self.give_means(
                &segment::between(&segments, from.total.min(end), from.total.max(end)),
                &from,
                &to,
            );
            if !is_pointlike && !is_last {
                let handover = Handover::about(to.total - self.origin, side * split.grain(to.root));
                return Ok(Some((handover, to.root)));
            }
            (from, length) = (to, 2.0 * length);
        }
        Ok(None)
    }

    /// Gives each child its share of the parent's `totals`, which lie between two knots.
    fn give_means(&mut self, totals: &[Segment], from: &Knot, to: &Knot) {
        let (mass, moments) = segment::summary(totals);
        if !(mass > 0.0) {
            return;
        }
        for (index, (child, (sum, weight))) in self.children.iter_mut().zip(&self.split.children).enumerate()
        {
            let (first, moved) = (from.means[index], to.means[index] - from.means[index]);
            let slope = moved / (to.total - from.total);
            let (support, pad) = (sum.support(), if sum.is_whole() { 0.5 } else { 0.0 });
            let sd = sum.moments(weight * from.root.theta).sd();
            if moved.abs() > sd.max(2.0 * pad) {
                child.add_shares(segment::mapped(totals, slope, first - slope * from.total));
            } else {
                // A child that hardly moves keeps its spread, and a count is rounded so as to keep its mean.
                let mean = support.nearest(first + slope * (moments.mean - from.total));
                let half = (3f64.sqrt() * sd).min(mean - support.lo).min(support.hi - mean).max(pad);
                child.add_shares(vec![Segment { lo: mean - half, hi: mean + half, mass, lean: 0.0 }]);
            }
        }
    }
}
