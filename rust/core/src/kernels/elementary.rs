//! `exp` and `ln` over slices, free of branches so that they vectorise. Both are good to a few ulps.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use pulp::{Arch, Simd, WithSimd};

use super::rounding::ROUNDER;

/// `ln 2` in two parts, the first with enough trailing zeros that its multiples are exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// Replaces each value by `exp(value − shift)`. Results under 1e-307 become 0, and none passes 1e307.
pub fn exp_each(arch: Arch, values: &mut [f64], shift: f64) {
    arch.dispatch(ExpEach { values, shift });
}

struct ExpEach<'a> {
    values: &'a mut [f64],
    shift: f64,
}

impl WithSimd for ExpEach<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for x in self.values {
            *x = exp::<S>(*x - self.shift);
        }
    }
}

/// Adds `power · ln(x / centre)` to each of `sums`, for `x = origin + direction · point`.
///
/// `point − pivot`, times `direction`, must be `x − centre`: near the centre that keeps the digits which a
/// huge power needs. A power of 0 adds nothing, and a negative `x` counts as 0.
pub fn add_ln_power(
    arch: Arch,
    sums: &mut [f64],
    points: &[f64],
    power: f64,
    pivot: f64,
    (origin, direction): (f64, f64),
) {
    if power != 0.0 {
        arch.dispatch(AddLnPower { sums, points, power, pivot, origin, direction });
    }
}

struct AddLnPower<'a> {
    sums: &'a mut [f64],
    points: &'a [f64],
    power: f64,
    pivot: f64,
    origin: f64,
    direction: f64,
}

impl WithSimd for AddLnPower<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { sums, points, power, pivot, origin, direction } = self;
        let scale = 1.0 / (origin + direction * pivot);
        let excess = |point: f64| direction * (point - pivot) * scale;
        if points.iter().fold(true, |all, &point| all & (excess(point).abs() <= NEAR_ONE)) {
            for (sum, &point) in sums.iter_mut().zip(points) {
                *sum += power * excess(point) * series::<S, _>(-excess(point), LN_TERMS);
            }
            return;
        }
        for (sum, point) in sums.iter_mut().zip(points) {
            *sum += power * ln::<S>((origin + direction * point) * scale, excess(*point));
        }
    }
}

/// `a · b + c`. A fused one is a slow library call without SIMD.
#[inline(always)]
pub(super) fn mul_add<S: Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::F64_LANES > 1 { a.mul_add(b, c) } else { a * b + c }
}

/// `Σ terms[k] xᵏ`, with the even and odd terms in separate chains.
#[inline(always)]
fn series<S: Simd, const N: usize>(x: f64, terms: [f64; N]) -> f64 {
    let (square, mut even, mut odd) = (x * x, terms[N - 2], terms[N - 1]);
    for pair in (0..N / 2 - 1).rev() {
        even = mul_add::<S>(even, square, terms[2 * pair]);
        odd = mul_add::<S>(odd, square, terms[2 * pair + 1]);
    }
    mul_add::<S>(odd, x, even)
}

/// `1 / k!`.
const EXP_TERMS: [f64; 14] = {
    let (mut terms, mut k) = ([1.0; 14], 1);
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

#[inline(always)]
fn exp<S: Simd>(x: f64) -> f64 {
    // Choosing between constants, not between results, is what lets the compiler vectorise.
    let (x, kept) = if x > -707.0 { (x, 1.0) } else { (0.0, 0.0) };
    let x = if x < 707.0 { x } else { 707.0 };
    let rounded = mul_add::<S>(x, LOG2_E, ROUNDER);
    let twos = rounded - ROUNDER;
    let rest = mul_add::<S>(twos, -LN_2_LOW, mul_add::<S>(twos, -LN_2_HIGH, x));
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    series::<S, _>(rest, EXP_TERMS) * (power_of_two * kept)
}

/// Up to this far from 1, as the complement of a small proportion is, `LN_TERMS` give a logarithm with no division.
const NEAR_ONE: f64 = 0.012;
const LN_TERMS: [f64; 8] = [1.0, 1.0 / 2.0, 1.0 / 3.0, 1.0 / 4.0, 1.0 / 5.0, 1.0 / 6.0, 1.0 / 7.0, 1.0 / 8.0];

/// `2 / (2k + 1)`.
const ATANH_TERMS: [f64; 10] = {
    let (mut terms, mut k) = ([0.0; 10], 0);
    while k < terms.len() {
        terms[k] = 2.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};

/// `ln x`, given also `excess = x − 1`.
#[inline(always)]
pub fn ln<S: Simd>(x: f64, excess: f64) -> f64 {
    let (x, lost) = if x >= f64::MIN_POSITIVE { (x, 0.0) } else { (2.0, f64::NEG_INFINITY) };
    // Write x as 2ᵏ m, with m from √½ to √2.
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let twos = f64::from_bits(ROUNDER.to_bits() + (shifted >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let f = if twos == 0.0 { excess } else { mantissa - 1.0 };
    // ln m = 2 atanh(s).
    let s = f / (2.0 + f);
    mul_add::<S>(s, series::<S, _>(s * s, ATANH_TERMS), mul_add::<S>(twos, LN_2, lost))
}
