//! The children's marginals on coarse grids: bands that sweep outwards from the middle of the parent.

use super::Grids;
use super::band::Handover;
use super::parent::Parent;
use super::path::PARENT_FLOOR;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::law::{Law, Piecewise};
use crate::root::Root;
use crate::segment::{self, Segment};
use crate::tabulate::{MeshTolerance, tabulate};
use crate::tree::split::{BAND_WIDTH, Split, too_far};

/// A band is centred this many standard deviations past the last one's edge, which it then still covers.
const AHEAD: f64 = 3.8;
/// A side of the parent that needs more bands than this is followed by the children's means instead.
const MANY_BANDS: f64 = 1e3;
/// That is looked into once in this many bands.
const LOOK_EVERY: usize = 16;
/// No sweep takes more bands.
const MOST_BANDS: f64 = 2e4;
/// The most bands times children, which take a few minutes.
const MOST_WORK: f64 = 5e7;

impl Split<'_> {
    /// Each child's marginal, when the aggregate's is `parent`, which has all that matters of its mass in `range`.
    pub(in crate::tree::split) fn coarse_marginals(&self, parent: &Law, range: Interval) -> Result<Vec<Law>> {
        let (mut grids, mean) = (Grids::new(self), parent.moments(0.0).mean);
        match self.without_ends(parent, &mut grids) {
            None => self.sweep(&mut grids, parent, 1.0, range)?,
            Some(inside) if inside.is_empty() => {}
            Some(inside) => {
                let (mass, law) = (segment::total(&inside), Piecewise::law(inside, false)?);
                let support = law.support();
                self.sweep(
                    &mut grids,
                    &law,
                    mass,
                    Interval::new(support.nearest(range.lo), support.nearest(range.hi)),
                )?
            }
        }
        let laws =
            grids.children.into_iter().map(|child| child.into_law(self.accuracy).map_err(|_| too_far()));
        self.with_means_adding_up(laws.collect::<Result<_>>()?, mean)
    }

    /// A total on an end of the support puts every child on an end of its own. Returns the rest, if there are any.
    fn without_ends(&self, parent: &Law, grids: &mut Grids) -> Option<Vec<Segment>> {
        let mut ends = [parent.support().lo, parent.support().hi]
            .map(|x| if self.end_at(x).is_some() { x } else { f64::INFINITY });
        ends.iter_mut().filter(|x| x.is_finite()).for_each(|x| parent.ln_mass(std::slice::from_mut(x)));
        if self.total.is_whole() || !ends.iter().any(|ln| ln.is_finite()) {
            return None;
        }
        let mut segments =
            tabulate(parent, 0.0, MeshTolerance::relative(self.accuracy.tolerance, PARENT_FLOOR));
        segments.retain(|segment| {
            let Some(side) = self.end_at(segment.lo).filter(|_| segment.is_atom()) else { return true };
            grids
                .children
                .iter_mut()
                .zip(self.at_end(side))
                .for_each(|(child, x)| child.add_atom(x, segment.mass));
            false
        });
        Some(segments)
    }

    fn sweep(&self, grids: &mut Grids, law: &Law, mass: f64, range: Interval) -> Result<()> {
        let (origin, middle) = (grids.origin, law.moments(0.0).mean);
        let centre = self.centred_on(middle, 0.0);
        let most = MOST_BANDS.min(MOST_WORK / self.children.len() as f64);
        let mut parent = Parent::new(law, mass, range, origin);
        let first = grids.band(&mut parent, centre, None, false)?.into_iter().flatten();
        let (mut pending, mut bands): (Vec<_>, _) = (first.map(|handover| (handover, centre)).collect(), 0);
        while let Some((inner, last)) = pending.pop() {
            bands += 1;
            if bands as f64 > most {
                return Err(too_far());
            }
            let edge = origin + inner.start;
            if grids.is_on_end(inner.end, inner.side(), parent.sd) {
                let rest = mass * parent.beyond(inner.start.midpoint(inner.end), inner.side());
                grids
                    .children
                    .iter_mut()
                    .zip(self.at_end(inner.side()))
                    .for_each(|(child, x)| child.add_atom(x, rest));
                continue;
            }
            let at_edge = self.moved(last, edge);
            let are_many = || {
                self.bands_needed(at_edge, edge, range.end_towards(inner.side())) > MANY_BANDS.min(0.2 * most)
            };
            let is_followed = self.is_pointlike(at_edge, edge, middle)
                && (self.teeth.is_some() || bands % LOOK_EVERY == 0 && are_many());
            if is_followed || inner.dwarfs(self.grain(at_edge)) {
                pending.extend(grids.follow(&parent, inner, at_edge, middle)?);
                continue;
            }
            let mut root = self.ahead(at_edge, inner, origin, range);
            let mut outer = grids.band(&mut parent, root, Some(inner), true)?;
            if outer.is_none() {
                root = at_edge;
                outer = grids.band(&mut parent, root, Some(inner), false)?;
            }
            pending.extend(outer.into_iter().flatten().map(|handover| (handover, root)));
        }
        Ok(())
    }

    /// About how many bands lead `from` a total, where `root` centres the sum, `to` another.
    fn bands_needed(&self, root: Root, from: f64, to: f64) -> f64 {
        const STRETCHES: i32 = 16;
        let length = (to - from) / f64::from(STRETCHES);
        let sd = |k: i32| self.grain(self.moved(root, from + f64::from(k) * length));
        let sds: Vec<f64> = (0..=STRETCHES).map(sd).collect();
        sds.windows(2).map(|pair| length.abs() / (BAND_WIDTH * pair[0].max(pair[1]))).sum()
    }

    /// The tilt for the band beyond `inner`, given the one that centres the sum there.
    fn ahead(&self, at_edge: Root, inner: Handover, origin: f64, range: Interval) -> Root {
        let (side, from, sd) = (inner.side(), origin + inner.start, at_edge.moments.sd());
        let to_end = side * (self.support.end_towards(side) - from);
        // Towards an end the sum narrows, and a step in its mean is a longer step in the tilt.
        let step = AHEAD * sd / (1.0 + AHEAD * sd / to_end);
        self.moved(at_edge, from + side * step.min(0.6 * side * (range.end_towards(side) - from)))
    }

    /// The tilt that centres the sum on `total`, searching from where Newton's method points.
    pub(super) fn moved(&self, from: Root, total: f64) -> Root {
        let (Moments { mean, var }, tilts) = (from.moments, self.total.tilts());
        let limits = Interval::new(from.theta.midpoint(tilts.lo), from.theta.midpoint(tilts.hi));
        let start = limits.nearest(from.theta + (total - mean) / var);
        let root = self.centred_on(total, if start.is_finite() { start } else { from.theta });
        if root.moments.var.is_normal() { root } else { from }
    }
}
