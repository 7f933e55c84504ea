//! The passes over the data on either side of a complex transform.

use pulp::{Simd, WithSimd};
use rustfft::num_complex::Complex64;

/// Sets `bins[k]` to `turns[k] (x[k] + i x[k + half])`, where `x` is `values` from position `offset` on.
pub struct Fold<'a> {
    pub values: &'a [f64],
    pub offset: usize,
    pub turns: &'a [Complex64],
    pub bins: &'a mut [Complex64],
}

impl WithSimd for Fold<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { values, offset, turns, bins } = self;
        let (start, later_start) = (offset.min(bins.len()), offset.saturating_sub(bins.len()));
        let (first, second) = values.split_at((bins.len() - start).min(values.len()));
        bins[..start].fill(Complex64::ZERO);
        for ((bin, x), turn) in bins[start..].iter_mut().zip(first).zip(&turns[start..]) {
            *bin = turn * x;
        }
        bins[start + first.len()..].fill(Complex64::ZERO);
        for ((bin, x), turn) in bins[later_start..].iter_mut().zip(second).zip(&turns[later_start..]) {
            *bin += Complex64::new(-turn.im * x, turn.re * x);
        }
    }
}

/// Sets `bins` to the conjugate of `a · b`, or of `a · conj(b)` if `reversed`. Returns their total size.
///
/// Conjugating lets a forward transform serve as the inverse.
pub struct Multiply<'a> {
    pub a: &'a [Complex64],
    pub b: &'a [Complex64],
    pub reversed: bool,
    pub bins: &'a mut [Complex64],
}

impl WithSimd for Multiply<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (a, b) = (S::as_simd_c64s(self.a).0, S::as_simd_c64s(self.b).0);
        let (bins, rest) = S::as_mut_simd_c64s(self.bins);
        debug_assert!(rest.is_empty());
        for ((bin, &a), &b) in bins.iter_mut().zip(a).zip(b) {
            *bin = simd.conj_mul_e_c64s(a, if self.reversed { b } else { simd.conj_c64s(b) });
        }
        let mut sizes = [simd.splat_f64s(0.0); 2];
        for pair in S::as_simd_f64s(pulp::bytemuck::cast_slice(bins)).0.as_chunks::<2>().0 {
            sizes[0] = simd.add_f64s(sizes[0], simd.abs_f64s(pair[0]));
            sizes[1] = simd.add_f64s(sizes[1], simd.abs_f64s(pair[1]));
        }
        simd.reduce_sum_f64s(simd.add_f64s(sizes[0], sizes[1]))
    }
}

/// Undoes `Fold` for the entries from `start` on, given conjugated bins. Entries up to `noise` become 0.
pub struct Unfold<'a> {
    pub bins: &'a [Complex64],
    pub turns: &'a [Complex64],
    pub start: usize,
    pub noise: f64,
    /// Whether an entry below `−noise` is kept.
    pub is_signed: bool,
    pub out: &'a mut [f64],
}

impl WithSimd for Unfold<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { bins, turns, start, noise, is_signed, out } = self;
        let (start, later_start) = (start.min(bins.len()), start.saturating_sub(bins.len()));
        let (first, second) = out.split_at_mut((bins.len() - start).min(out.len()));
        let scale = 1.0 / bins.len() as f64;
        let lowest = if is_signed { -noise } else { f64::NEG_INFINITY };
        let clean = |x: f64| if (x > noise) | (x < lowest) { x * scale } else { 0.0 };
        for ((x, bin), turn) in first.iter_mut().zip(&bins[start..]).zip(&turns[start..]) {
            *x = clean((bin * turn).re);
        }
        for ((x, bin), turn) in second.iter_mut().zip(&bins[later_start..]).zip(&turns[later_start..]) {
            *x = clean(-(bin * turn).im);
        }
    }
}
