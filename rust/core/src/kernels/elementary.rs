//! `exp` and `ln` over slices, free of branches so that they vectorise. Both are good to a few ulps.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use pulp::Arch;

/// Adding this rounds a small float to a whole number, which then sits in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;
/// `ln 2` in two parts, the first with enough trailing zeros that its multiples are exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// Replaces each value by `exp(value − shift)`. Results under 1e-307 become 0; none may pass 1e307.
pub fn exp_each(arch: Arch, values: &mut [f64], shift: f64) {
    arch.dispatch(
        #[inline(always)]
        || values.iter_mut().for_each(|x| *x = exp(*x - shift)),
    );
}

/// Adds `power · ln(x / centre)` to each of `sums`, for `x = origin + direction · place`.
///
/// `place − pivot`, times `direction`, must be `x − centre`: near the centre that keeps the digits which a
/// huge power needs. A power of 0 adds nothing, and a negative `x` counts as 0.
pub fn add_ln_power(
    arch: Arch,
    sums: &mut [f64],
    places: &[f64],
    power: f64,
    pivot: f64,
    (origin, direction): (f64, f64),
) {
    if power == 0.0 {
        return;
    }
    let scale = 1.0 / (origin + direction * pivot);
    arch.dispatch(
        #[inline(always)]
        || {
            for (sum, place) in sums.iter_mut().zip(places) {
                *sum += power * ln((origin + direction * place) * scale, direction * (place - pivot) * scale);
            }
        },
    );
}

#[inline(always)]
fn exp(x: f64) -> f64 {
    // Choosing between constants, not between results, is what lets the compiler vectorise.
    let (x, kept) = if x > -707.0 { (x, 1.0) } else { (0.0, 0.0) };
    let rounded = x * LOG2_E + ROUNDER;
    let twos = rounded - ROUNDER;
    let r = (x - twos * LN_2_HIGH) - twos * LN_2_LOW;
    // Taylor's series to the 13th power, with its even and odd terms in separate chains.
    let (square, mut even, mut odd) = (r * r, 1.0, 1.0);
    for k in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        even = 1.0 + even * (square * (1.0 / (k * (k - 1.0))));
        odd = 1.0 + odd * (square * (1.0 / (k * (k + 1.0))));
    }
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    (even + r * odd) * power_of_two * kept
}

/// `ln x`, given also `excess = x − 1`.
#[inline(always)]
fn ln(x: f64, excess: f64) -> f64 {
    let (x, lost) = if x >= f64::MIN_POSITIVE { (x, 0.0) } else { (2.0, f64::NEG_INFINITY) };
    // Write x as 2ᵏ m, with m from √½ to √2.
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let twos = f64::from_bits(ROUNDER.to_bits() + (shifted >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let f = if twos == 0.0 { excess } else { mantissa - 1.0 };
    // ln m = 2 atanh(s), by its series, again in two chains.
    let s = f / (2.0 + f);
    let (square, mut first, mut second) = (s * s, 0.0, 0.0);
    for k in [17.0, 13.0, 9.0, 5.0, 1.0] {
        first = first * (square * square) + 2.0 / k;
        second = second * (square * square) + 2.0 / (k + 2.0);
    }
    twos * LN_2 + s * (first + square * second) + lost
}
