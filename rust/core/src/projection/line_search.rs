//! How far to go along a Newton direction.

use super::Leaves;
use super::dual::{Dual, Point};
use crate::conjugate::dot;
use crate::error::Result;

/// Enough halvings to cross thirty orders of magnitude, as a tilt near its limit can need.
const MOST_TRIALS: usize = 100;

/// A lower point along `direction` and the share of the full step that it took, if there is one.
///
/// The search follows the slope, which stays accurate long after differences of the objective are noise.
pub fn descend<L: Leaves>(
    dual: &Dual<L>,
    from: &Point,
    gradient: &[f64],
    direction: &[f64],
) -> Result<Option<(Point, f64)>> {
    let shift = dual.sums.transpose(direction);
    let (fall, penalty) = (-dot(gradient, direction), dual.penalty(direction));
    if !(fall > 0.0) {
        return Ok(None);
    }
    let (mut short, mut long, mut length) = (0.0_f64, 1.0_f64, 1.0);
    let mut best = None;
    for _ in 0..MOST_TRIALS {
        let to = dual.advance(from, length, direction, &shift)?;
        let (mut slope, mut curvature) = (length * penalty - fall, (penalty, penalty));
        for ((before, after), s) in from.tilted.iter().zip(&to.tilted).zip(&shift) {
            slope += (after.mean - before.mean) * s;
            curvature = (curvature.0 + before.var * s * s, curvature.1 + after.var * s * s);
        }
        let inside = slope.is_finite() && curvature.1.is_finite();
        // A little past the minimum is still lower, unless the slope has levelled off, as a bounded leaf's does.
        let overshoot = if curvature.1 > 0.5 * curvature.0 { 0.5 * fall } else { 0.0 };
        if inside && slope <= overshoot {
            best = Some((to, length));
            if length == 1.0 || slope >= -0.5 * fall {
                break;
            }
            short = length;
        } else {
            long = length;
        }
        // A step can be too long by hundreds of orders of magnitude, so find its order first.
        length = match short {
            0.0 => 0.5 * long * long.max(1e-30),
            _ if long > 4.0 * short => short.sqrt() * long.sqrt(),
            _ => 0.5 * (short + long),
        };
        if length <= short || length >= long {
            break;
        }
    }
    Ok(best)
}
