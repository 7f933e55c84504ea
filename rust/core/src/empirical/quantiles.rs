//! A CDF that runs straight between given points, with Gaussian tails beyond them.

use super::Support;
use crate::error::{Error, Result};
use crate::law::{Law, Piecewise};
use crate::segment::{self, Segment};
use crate::special::{normal_quantile, normal_tails};

/// The standard score at which a tail ends. Less than 1e-15 lies beyond it.
const LAST_SCORE: f64 = 8.0;
const SCORE_STEP: f64 = 0.4;
/// A count's tail runs nearly to −½, so that 0 gets as wide a rounding cell as the other values do.
const LOWEST_COUNT: f64 = -0.499;

/// The distribution with these quantiles at increasing `levels`. Values that cross are sorted.
pub fn from_quantiles(levels: &[f64], values: &[f64], support: Support) -> Result<Law> {
    let is_sound = levels.len() == values.len()
        && levels.len() > 1
        && levels.is_sorted_by(|a, b| a < b)
        && levels.iter().all(|level| (0.0..=1.0).contains(level));
    if !is_sound {
        return Err(Error::invalid("the levels must increase from 0 to 1, with one value for each"));
    }
    let values = support.sorted(values, "a quantile")?;
    Piecewise::law(through(levels, &values, support, 1), support == Support::Count)
}

/// Segments through the points. Each tail takes its slope from a point at least `span` indices inside.
pub(super) fn through(levels: &[f64], values: &[f64], support: Support, span: usize) -> Vec<Segment> {
    let bounds = support.interval();
    let lowest = if support == Support::Count { LOWEST_COUNT } else { bounds.lo };
    let points = || values.iter().copied().zip(levels.iter().copied());
    let lower = tail(points().map(|(x, level)| (-x, level)), span, -lowest);
    let mut segments = segment::mapped(&lower, -1.0, 0.0);
    segments.extend(points().zip(points().skip(1)).map(|((lo, below), (hi, level))| Segment {
        lo,
        hi,
        mass: level - below,
        lean: 0.0,
    }));
    segments.extend(tail(points().rev().map(|(x, level)| (x, 1.0 - level)), span, bounds.hi));
    segments
}

/// An upper tail, cut off at `bound`, from the points as (value, probability above it), outermost first.
fn tail(mut points: impl Iterator<Item = (f64, f64)>, span: usize, bound: f64) -> Vec<Segment> {
    let Some((start, mass)) = points.next().filter(|&(_, mass)| mass > 0.0) else { return Vec::new() };
    let score = |above: f64| -normal_quantile(above.clamp(1e-300, 1.0 - 1e-15));
    let first = score(mass);
    let inner = points.skip(span - 1).find(|&(x, _)| x < start);
    let slope = inner.map_or(0.0, |(x, above)| (start - x) / (first - score(above)));
    let last = LAST_SCORE.max(first + 1.0).min(first + (bound - start) / slope);
    if !(slope > 0.0 && last > first + 1e-9) {
        return vec![Segment::atom(start, mass)];
    }
    let steps = ((last - first) / SCORE_STEP).ceil();
    let knot = |k: usize| {
        let z = first + (last - first) * (k as f64 / steps);
        (z, (start + slope * (z - first)).min(bound))
    };
    let piece = |k: usize| {
        let ((a, lo), (b, hi)) = (knot(k), knot(k + 1));
        // This lean gives the two ends the ratio of densities that the Gaussian has.
        Segment { lo, hi, mass: normal_tails(a).1 - normal_tails(b).1, lean: (0.25 * (a * a - b * b)).tanh() }
    };
    segment::with_total((0..steps as usize).map(piece).collect(), mass)
}
