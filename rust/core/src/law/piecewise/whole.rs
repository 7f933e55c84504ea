//! Segments that stand for a count.

use crate::interval::Interval;
use crate::kernels::{ceil, floor};
use crate::lattice::Lattice;
use crate::segment::Segment;

/// From here on a float has no halves, so there is nothing left to round.
const NO_HALVES: f64 = (1u64 << 52) as f64;

/// The nearest whole number; a half rounds down.
pub(super) fn nearest_whole(x: f64) -> f64 {
    ceil(x - 0.5)
}

/// The distribution of the nearest whole number, as atoms and segments that run between halves.
pub(super) fn rounded(segments: &[Segment]) -> Vec<Segment> {
    let mut out: Vec<Segment> = Vec::with_capacity(segments.len() + 2);
    let mut push = |next: Segment| match out.last_mut() {
        Some(last) if last.lo == next.hi => last.mass += next.mass,
        _ => out.push(next),
    };
    for segment in segments {
        let (first, last) = (floor(segment.lo + 0.5), nearest_whole(segment.hi));
        if segment.lo.abs().max(segment.hi.abs()) >= NO_HALVES {
            push(*segment);
            continue;
        }
        if segment.lo == first - 0.5 && segment.hi == last + 0.5 && last > first {
            push(*segment);
            continue;
        }
        if last <= first {
            push(Segment::atom(last, segment.mass));
            continue;
        }
        let lo = if segment.lo == first - 0.5 { segment.lo } else { first + 0.5 };
        let hi = if segment.hi == last + 0.5 { segment.hi } else { last - 0.5 };
        if segment.lo < lo {
            push(Segment::atom(first, segment.part(segment.lo, lo).mass));
        }
        if lo < hi {
            let inner = segment.part(lo, hi);
            push(if hi - lo > 1.0 { inner } else { Segment::atom(lo + 0.5, inner.mass) });
        }
        if hi < segment.hi {
            push(Segment::atom(last, segment.part(hi, segment.hi).mass));
        }
    }
    out
}

/// The probability of each value from the lowest to the end of `window`, for segments that are `rounded`.
pub(super) fn listed(segments: &[Segment], window: Interval) -> Lattice {
    let mut lattice = Lattice::zeros(window.lo as i64..window.hi as i64 + 1);
    for segment in segments.iter().take_while(|segment| segment.lo <= window.hi) {
        if segment.is_atom() {
            *lattice.at_mut(segment.lo as i64) += segment.mass;
            continue;
        }
        let (first, width) = (segment.lo + 0.5, segment.width());
        let (at_first, slope) = (segment.density(first), 2.0 * segment.lean * segment.mass / (width * width));
        let values = lattice.mass.iter_mut().skip((first - window.lo) as usize).take(width as usize);
        values.enumerate().for_each(|(k, mass)| *mass = (at_first + slope * f64::from(k as i32)).max(0.0));
    }
    lattice
}
