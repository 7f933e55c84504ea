//! Sums on a grid that is only as fine as the answer needs, however wide or rough the summands are.
//!
//! Each summand is reduced to a few weighted points, and each point is spread over six positions so that
//! its first six moments are kept. Anything that varies smoothly from one position to the next then has the
//! same expectation on the grid as off it. So the spacing follows the sum's shape and not the summands',
//! and a count needs no position for each whole number. At a spacing of 1, a count is exact.

mod cells;
mod density;
mod formula;
mod kernel;
mod lines;
mod listed;
mod mesh;
mod pile;
mod recentre;
mod rule;
mod shares;
mod sum;

pub use cells::Cells;
pub use kernel::{Kernel, sixth_differences};
pub use mesh::{CURVATURE_ERROR, Detail};
pub use pile::Pile;
pub use recentre::recentred;
pub use sum::{Summands, segments, tilted};

use crate::error::Error;
use crate::interval::Interval;
use crate::lattice::{Truncation, WIDEST};
use crate::sum::refinement;

/// What a merge of coarse lattices keeps.
pub const TRUNCATION: Truncation = Truncation { is_signed: true, ..Truncation::USUAL };
/// A summand is cut this many positions beyond what is wanted, so that the cut's ripples die out first.
const MARGIN: f64 = 12.0;
/// The fewest positions in a standard deviation, at the usual tolerance.
const RESOLUTION: f64 = 10.0;

/// No grid has more positions, and no distribution more cells on one.
const MOST_POSITIONS: usize = 4 * WIDEST as usize;

fn too_fine() -> Error {
    Error::limit("its forecasts differ too much in scale for one grid to hold them")
}

/// The spacing to try first for a sum of `count` summands, whose errors add up and fall as its sixth power.
pub fn first_spacing(sd: f64, count: usize, tolerance: f64) -> f64 {
    sd / (RESOLUTION * refinement(tolerance) * (count as f64).powf(1.0 / 8.0))
}

/// The largest power of 2 up to `spacing`. Such grids nest, so they can all share the same cells.
pub fn dyadic(spacing: f64) -> f64 {
    f64::from_bits(spacing.max(f64::MIN_POSITIVE).to_bits() & f64::INFINITY.to_bits())
}

/// By what to divide a spacing whose error is `excess` times too large. At a corner the error falls as its square.
pub fn division(excess: f64) -> f64 {
    dyadic(1.5 * excess.sqrt()).clamp(2.0, 8.0)
}

/// Where each summand must lie for the sum to be in `totals`, given the `bounds` of the others.
pub fn confined(bounds: &[Interval], totals: Interval, spacing: f64) -> Vec<Interval> {
    let mut others = Interval::new(-MARGIN * spacing, MARGIN * spacing);
    let mut before: Vec<Interval> = bounds
        .iter()
        .map(|&own| {
            let sum = others;
            others = others + own;
            sum
        })
        .collect();
    let mut after = Interval::point(0.0);
    for (window, &own) in before.iter_mut().zip(bounds).rev() {
        *window = totals + (*window + after).times(-1.0);
        after = after + own;
    }
    before
}
