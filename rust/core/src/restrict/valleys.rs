//! The stretches between a sum's peaks where it has next to no mass.
//!
//! Point masses far from a narrow density give a sum several peaks. No tilt lifts the valleys between
//! them out of the rounding noise, so a total there could not be shared out. They count as out of reach.

use crate::error::Result;
use crate::interval::Interval;
use crate::law::Law;
use crate::segment::Segment;
use crate::sum::{Effort, Sum};

/// A valley holds less than this in each standard deviation of its length.
const FAINT: f64 = 1e-9;
/// With less mass than this on one side, a faint stretch is only a tail.
const TAIL: f64 = 1e-8;

/// What is left of sorted `runs` without the valleys of `sum`.
pub(super) fn without_valleys(runs: Vec<Interval>, sum: &Sum, effort: Effort) -> Result<Vec<Interval>> {
    let Law::Piecewise(law) = sum.law(effort)? else { return Ok(runs) };
    let sd = sum.moments(0.0).sd();
    let is_held = |segment: &&Segment| segment.mass * sd > FAINT * segment.width();
    let (mut hills, mut below) = (vec![Interval::new(f64::NEG_INFINITY, f64::NEG_INFINITY)], 0.0);
    for segment in law.segments().iter().filter(is_held) {
        let last = hills.len() - 1;
        if segment.lo - hills[last].hi > 1e-6 * sd && TAIL < below && below < 1.0 - TAIL {
            hills.push(Interval::new(segment.lo, segment.hi));
        } else {
            hills[last].hi = segment.hi;
        }
        below += segment.mass;
    }
    let last = hills.len() - 1;
    hills[last].hi = f64::INFINITY;
    Ok(runs.iter().flat_map(|run| hills.iter().filter_map(|&hill| run.meet(hill))).collect())
}
