//! The stretches between a sum's peaks where it has next to no mass.
//!
//! Point masses far from a narrow density give a sum several peaks. No tilt lifts the gaps between
//! them out of the rounding noise, so a total there could not be shared out. They count as out of reach.

use crate::error::Result;
use crate::interval::Interval;
use crate::law::Law;
use crate::segment::Segment;
use crate::sum::{Accuracy, Sum};

/// A gap holds less than this in each standard deviation of its length.
const FAINT: f64 = 1e-9;
/// With less mass than this on one side, a faint stretch is only a tail.
const TAIL: f64 = 1e-8;
/// A gap narrower than this many standard deviations is only rounding between two segments.
const NARROWEST: f64 = 1e-6;

/// What is left of sorted `runs` without the gaps of `sum`.
pub(super) fn without_gaps(runs: Vec<Interval>, sum: &Sum, accuracy: Accuracy) -> Result<Vec<Interval>> {
    let (law, pad) = (sum.law_to_tolerance(accuracy)?, if sum.is_whole() { 0.5 } else { 0.0 });
    let mut segments = match &law {
        Law::Piecewise(law) => law.segments().to_vec(),
        Law::Table(_) => law.shape().atoms.into_iter().map(|(x, mass)| Segment::atom(x, mass)).collect(),
        _ => return Ok(runs),
    };
    segments.iter_mut().filter(|s| s.is_atom()).for_each(|s| (s.lo, s.hi) = (s.lo - pad, s.hi + pad));
    let sd = sum.moments(0.0).sd();
    let is_held = |segment: &&Segment| segment.mass * sd > FAINT * segment.width();
    let (mut modes, mut below) = (vec![Interval::new(f64::NEG_INFINITY, f64::NEG_INFINITY)], 0.0);
    for segment in segments.iter().filter(is_held) {
        let last = modes.len() - 1;
        if segment.lo - modes[last].hi > NARROWEST * sd && TAIL < below && below < 1.0 - TAIL {
            modes.push(Interval::new(segment.lo, segment.hi));
        } else {
            modes[last].hi = segment.hi;
        }
        below += segment.mass;
    }
    let last = modes.len() - 1;
    modes[last].hi = f64::INFINITY;
    Ok(runs
        .iter()
        .flat_map(|run| modes.iter().filter_map(|&mode| run.meet(mode + Interval::new(pad, -pad))))
        .collect())
}
