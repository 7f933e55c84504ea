//! Rounding, and rough logarithms. On a processor's baseline the standard ones are calls into the C library.

use std::f64::consts::LN_2;

/// Adding this rounds a float under `LARGEST` to a whole number, which then sits in the low bits.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;
const LARGEST: f64 = (1u64 << 51) as f64;

/// `x.floor()`.
#[inline(always)]
pub fn floor(x: f64) -> f64 {
    if !(x.abs() < LARGEST) {
        return x.floor();
    }
    let nearest = (x + ROUNDER) - ROUNDER;
    nearest - if nearest > x { 1.0 } else { 0.0 }
}

/// `x.ceil()`, but never −0.
#[inline(always)]
pub fn ceil(x: f64) -> f64 {
    0.0 - floor(-x)
}

/// `ln x` to within 0.03, read off the bits of a positive `x`. It is −709 at 0.
#[inline(always)]
pub fn rough_ln(x: f64) -> f64 {
    (x.to_bits() as i64 as f64 / (1u64 << 52) as f64 - 1022.957) * LN_2
}
