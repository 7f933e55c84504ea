//! Quantiles of families that have no formula for them.

use super::Family;
use crate::interval::Interval;
use crate::lattice::{Truncation, cumulative};
use crate::special::normal_quantile;

/// Counts up to this wide are quicker to list than to search.
pub(super) const WIDEST_LISTED: f64 = 8192.0;
/// A cumulative probability this close below a level has reached it, but for rounding.
pub(super) const REACHED: f64 = 1.0 - 1e-14;

pub(super) fn quantiles(law: &(impl Family + ?Sized), levels: &mut [f64]) {
    let rarest = levels.iter().fold(1.0f64, |rarest, &level| rarest.min(1.0 - level));
    // The upper tail is listed only as far as the levels need, where nothing is cut from the lower one.
    let cut = if law.moments(0.0).mean < 3.0 { 0.01 * rarest } else { Truncation::USUAL.cut };
    let listed = (law.width(0.0) <= WIDEST_LISTED)
        .then(|| law.lattice(0.0, Truncation { cut, ..Truncation::USUAL }))
        .flatten();
    let (start, sums) = listed.map_or((0, Vec::new()), |lattice| (lattice.start, cumulative(lattice.mass)));
    for level in levels {
        let index = sums.partition_point(|&sum| sum < *level * REACHED);
        let is_listed = index < sums.len() && (start == 0 || *level > 1e12 * cut);
        *level = if is_listed { (start + index as i64) as f64 } else { search(law, *level) };
    }
}

/// Newton's method on the log of the nearer tail, inside a bracket.
pub(super) fn search(law: &(impl Family + ?Sized), level: f64) -> f64 {
    let (moments, support, whole) = (law.moments(0.0), law.support(), law.is_whole());
    let Interval { mut lo, mut hi } = support;
    if whole {
        lo -= 1.0;
    }
    let mut next = moments.mean + moments.sd() * normal_quantile(level);
    for round in 0..200 {
        let x = if whole { next.round() } else { next };
        let x = if lo < x && x < hi && round < 40 { x } else { middle(lo, hi, whole) };
        if !(lo < x && x < hi) {
            break;
        }
        let (below, above) = law.tails(x);
        let reached = if level <= 0.5 { below >= level * REACHED } else { above * REACHED <= 1.0 - level };
        if reached {
            hi = x
        } else {
            lo = x
        }
        let mut ln_density = [x];
        law.ln_density(&mut ln_density);
        let (tail, wanted) = if level <= 0.5 { (below, level) } else { (-above, level - 1.0) };
        let step = (wanted / tail).ln() * tail / ln_density[0].exp();
        if !whole && x > 1e-300 && step.abs() <= 1e-14 * x.abs() && ln_density[0].is_finite() {
            return support.nearest(x + step);
        }
        next = match () {
            () if whole && step.abs() < 1.0 => x + if reached { -1.0 } else { 1.0 },
            // Towards 0, the mass of these families falls as a power.
            () if step < 0.0 && support.lo == 0.0 => x * (step / x).exp(),
            () => x + step,
        };
    }
    // Among the subnormal floats the search has too few digits to keep its order.
    if hi < 1e-300 { hi.min(0.0) } else { hi }
}

/// The middle by count of floats, so that a bracket of any size closes in 64 halvings.
fn middle(lo: f64, hi: f64, whole: bool) -> f64 {
    let x = f64::from_bits(lo.max(0.0).abs().to_bits().midpoint(hi.to_bits()));
    if whole { x.floor().max(lo + 1.0) } else { x }
}
