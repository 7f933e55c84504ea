//! The children's marginals on coarse grids: bands that sweep outwards from the middle of the parent.

use super::Grids;
use super::band::{Handover, Parent};
use crate::coarse::Cells;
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
/// A tabulated parent keeps its tails down to this mass, well past those that are shared out.
const PARENT_FLOOR: f64 = 1e-13;
/// A parent that needs more bands is a hundred thousand times wider than its children's sum.
const MOST_BANDS: f64 = 2e4;
/// A parent that seems to need no more bands than this is shared out with no closer look.
const FEW_BANDS: f64 = 200.0;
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
        let (origin, centre) = (grids.origin, self.centred_on(law.moments(0.0).mean, 0.0));
        let most = MOST_BANDS.min(MOST_WORK / self.children.len() as f64);
        if range.width() > FEW_BANDS * BAND_WIDTH * centre.moments.sd().max(grids.step)
            && self.bands_needed(law, centre, grids.step) > most
        {
            return Err(too_far());
        }
        let mut cells = Cells::new(law, 1.0, origin);
        cells.tilt(0.0);
        let mut parent = Parent { law, cells, range: range + Interval::point(-origin), mass };
        let first = grids.band(&mut parent, centre, None, false)?.into_iter().flatten();
        let (mut pending, mut bands): (Vec<_>, _) = (first.map(|handover| (handover, centre)).collect(), 0.0);
        while let Some((inner, last)) = pending.pop() {
            bands += 1.0;
            if bands > most {
                return Err(too_far());
            }
            let at_edge = self.moved(last, origin + inner.start);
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

    /// About how many bands the parent `law` needs, going by the sum's spread at points along it.
    fn bands_needed(&self, law: &Law, centre: Root, step: f64) -> f64 {
        const STRETCHES: i32 = 16;
        let mut ends = [self.accuracy.tolerance, 1.0 - self.accuracy.tolerance];
        law.quantiles(&mut ends);
        let length = (ends[1] - ends[0]) / f64::from(STRETCHES);
        let sd =
            |k: i32| self.centred_on(ends[0] + f64::from(k) * length, centre.theta).moments.sd().max(step);
        let sds: Vec<f64> = (0..=STRETCHES).map(sd).collect();
        sds.windows(2).map(|pair| length / (BAND_WIDTH * pair[0].max(pair[1]))).sum()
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
    fn moved(&self, from: Root, total: f64) -> Root {
        let (Moments { mean, var }, tilts) = (from.moments, self.total.tilts());
        let limits = Interval::new(from.theta.midpoint(tilts.lo), from.theta.midpoint(tilts.hi));
        let start = limits.nearest(from.theta + (total - mean) / var);
        let root = self.centred_on(total, if start.is_finite() { start } else { from.theta });
        if root.moments.var.is_normal() { root } else { from }
    }
}
