//! A leaf's value in each of many narrow cells of its normal score.

use std::sync::LazyLock;

use tiltcast_core::lattice::Truncation;
use tiltcast_core::law::Law;
use tiltcast_core::special::normal_tails;

use super::curve;

/// The cells are 1/128 wide, so rounding a score to one moves a probability by 0.0016 at the very most.
pub const CELLS: usize = 1024;
/// The outermost cells take all scores beyond this, which a simulation meets only once or twice.
pub const REACH: f64 = 4.0;
/// The orders of a leaf's expansion that are worked out. The last stands for all the higher ones too.
pub const ORDERS: usize = 4;
/// Counts narrower than this are quicker to list than to interpolate.
const WIDEST_LISTED: f64 = 600.0;
/// A value this many standard deviations from the ends of its support is measured from its mean instead,
/// or single precision would blur it.
const FAR_FROM_THE_END: f64 = 64.0;
/// Smaller values would soon be subnormal, and slow.
const SMALLEST: f64 = 1e-30;
const PER_SCORE: f64 = CELLS as f64 / (2.0 * REACH);

struct Cells {
    /// The probability below each cell's centre.
    levels: Vec<f64>,
    /// Each cell's probability times the normalised Hermite polynomials of orders 1 and up.
    hermite: [Vec<f32>; ORDERS - 1],
}

static GRID: LazyLock<Cells> = LazyLock::new(|| {
    let below = |cell: usize| match cell {
        0 => 0.0,
        CELLS => 1.0,
        _ => normal_tails(centre(cell) - 0.5 / PER_SCORE).0,
    };
    let weighted = |polynomial: fn(f64) -> f64| {
        (0..CELLS).map(|cell| ((below(cell + 1) - below(cell)) * polynomial(centre(cell))) as f32).collect()
    };
    let polynomials: [fn(f64) -> f64; _] =
        [|z| z, |z| (z * z - 1.0) / 2f64.sqrt(), |z| z * (z * z - 3.0) / 6f64.sqrt()];
    Cells {
        levels: (0..CELLS).map(|cell| normal_tails(centre(cell)).0).collect(),
        hermite: polynomials.map(weighted),
    }
});

#[inline]
fn centre(cell: usize) -> f64 {
    (f64::from(cell as i32) + 0.5) / PER_SCORE - REACH
}

/// The law's exact value in a cell.
pub fn exact_value(law: &Law, cell: usize) -> f64 {
    let mut value = [GRID.levels[cell]];
    law.quantiles(&mut value);
    value[0]
}

/// How a node's values are held in single precision: as `(x − origin) / unit`.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    pub origin: f64,
    /// A power of two, so that counts stay exact.
    pub unit: f64,
}

impl Scale {
    pub fn new(origin: f64, sd: f64) -> Self {
        Self { origin, unit: if sd.is_normal() { sd.log2().round().exp2() } else { 1.0 } }
    }

    pub fn of(law: &Law) -> Self {
        let (moments, support) = (law.moments(0.0), law.support());
        let end = support.end_towards(if support.hi - moments.mean < moments.mean - support.lo {
            1.0
        } else {
            -1.0
        });
        let middle = if law.is_whole() { moments.mean.round() } else { moments.mean };
        let is_near = (moments.mean - end).abs() <= FAR_FROM_THE_END * moments.sd();
        Self::new(if is_near { end } else { middle }, moments.sd())
    }
}

#[derive(Clone)]
pub struct ScoreTable {
    pub values: Box<[f32; CELLS]>,
    scale: Scale,
    variance: f64,
}

impl ScoreTable {
    pub fn new(law: &Law) -> Self {
        let (scale, mut values) = (Scale::of(law), Box::new([0.0; CELLS]));
        let per_unit = scale.unit.recip();
        let held = |x: f64| {
            let value = (x - scale.origin) * per_unit;
            if value.abs() < SMALLEST { 0.0 } else { value as f32 }
        };
        let is_listed = matches!(law, Law::Table(_)) || law.width(0.0) <= WIDEST_LISTED;
        let truncation = Truncation { cut: 1e-3 * GRID.levels[0], ..Truncation::USUAL };
        let mut next = 0;
        if let Some(lattice) = is_listed.then(|| law.lattice(0.0, truncation)).flatten() {
            let mut below = 0.0;
            for (value, mass) in lattice.entries() {
                below += mass;
                let passed = GRID.levels[next..].iter().take_while(|&&level| level <= below).count();
                values[next..next + passed].fill(held(value as f64));
                next += passed;
            }
            values[next..].fill(held((lattice.end() - 1) as f64));
        } else if curve::suits(law) {
            let whole = law.is_whole();
            for piece in curve::pieces(law, REACH, 1.0 / PER_SCORE) {
                let end = (((piece.to + REACH) * PER_SCORE + 0.5) as usize).clamp(next, CELLS);
                for (cell, value) in (next..end).zip(&mut values[next..end]) {
                    let x = piece.at(centre(cell));
                    *value = held(if whole { nearest_whole(x) } else { x });
                }
                next = end;
            }
        } else {
            let mut quantiles = GRID.levels.clone();
            law.quantiles(&mut quantiles);
            values.iter_mut().zip(quantiles).for_each(|(value, x)| *value = held(x));
        }
        Self { values, scale, variance: law.moments(0.0).var }
    }

    /// The leaf's Hermite coefficients `c`. Leaves whose scores correlate by `ρ` covary by `Σ cₖ c′ₖ ρᵏ`.
    pub fn expansion(&self) -> [f64; ORDERS] {
        let (mut coefficients, mut left) = ([0.0; ORDERS], self.variance);
        let median = self.values[CELLS / 2];
        for (coefficient, weights) in coefficients.iter_mut().zip(&GRID.hermite) {
            let blocks = self.values.as_chunks::<16>().0.iter().zip(weights.as_chunks::<16>().0);
            let strands = blocks
                .fold([0.0; 16], |sums, (x, w)| std::array::from_fn(|k| sums[k] + (x[k] - median) * w[k]));
            let found = f64::from(strands.iter().sum::<f32>()) * self.scale.unit;
            *coefficient = found.clamp(-left.sqrt(), left.sqrt());
            left = (left - coefficient.powi(2)).max(0.0);
        }
        coefficients[ORDERS - 1] = left.sqrt();
        coefficients
    }
}

/// For counts, which are far below 2⁵¹. Unlike `round`, it needs no call on a plain x86-64.
#[inline]
pub fn nearest_whole(x: f64) -> f64 {
    const ONLY_UNITS_LEFT: f64 = (3u64 << 51) as f64;
    (x + ONLY_UNITS_LEFT) - ONLY_UNITS_LEFT
}
