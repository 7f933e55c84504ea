//! Direct convolution, which keeps the relative accuracy of every entry.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

/// Output vectors held in registers: enough to hide the latency of a multiply-add.
const SUMS: usize = 8;
/// Taps, one vector apart, that share their loads.
const TAPS: usize = 4;

/// Entries `range` of the convolution of `a` and `b`.
pub fn convolve_direct(arch: Arch, a: &[f64], b: &[f64], range: Range<usize>) -> Vec<f64> {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    arch.dispatch(Direct { short, long, range })
}

struct Direct<'a> {
    short: &'a [f64],
    long: &'a [f64],
    range: Range<usize>,
}

impl WithSimd for Direct<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self { short, long, range } = self;
        let lanes = S::F64_LANES;
        let block = SUMS * lanes;
        let mut padded = Vec::with_capacity(long.len() + 2 * block);
        padded.resize(block, 0.0);
        padded.extend_from_slice(long);
        padded.resize(long.len() + 2 * block, 0.0);

        let mut out = Vec::with_capacity(range.len().next_multiple_of(block));
        for first in range.clone().step_by(block) {
            let mut sums = [simd.splat_f64s(0.0); SUMS];
            let mut tap = (first + 1).saturating_sub(long.len());
            let end = short.len().min(first + block);
            while tap + TAPS * lanes <= end {
                for phase in tap..tap + lanes {
                    let lowest = block + first - phase - (TAPS - 1) * lanes;
                    let values = S::as_simd_f64s(&padded[lowest..][..(SUMS + TAPS - 1) * lanes]).0;
                    let taps = &short[phase..][..(TAPS - 1) * lanes + 1];
                    let mut factors = [sums[0]; TAPS];
                    for (t, factor) in factors.iter_mut().enumerate() {
                        *factor = simd.splat_f64s(taps[t * lanes]);
                    }
                    // Value by value, so that each is loaded once and all that is live fits in registers.
                    for (v, &value) in values.iter().enumerate().take(SUMS + TAPS - 1) {
                        for (t, &factor) in factors.iter().enumerate() {
                            if let Some(sum) = sums.get_mut((v + t).wrapping_sub(TAPS - 1)) {
                                *sum = simd.mul_add_e_f64s(factor, value, *sum);
                            }
                        }
                    }
                }
                tap += TAPS * lanes;
            }
            for (tap, &factor) in short[..end].iter().enumerate().skip(tap) {
                let values = S::as_simd_f64s(&padded[block + first - tap..][..block]).0;
                let factor = simd.splat_f64s(factor);
                for (sum, &value) in sums.iter_mut().zip(values) {
                    *sum = simd.mul_add_e_f64s(factor, value, *sum);
                }
            }
            out.extend_from_slice(pulp::bytemuck::cast_slice(&sums));
        }
        out.truncate(range.len());
        out
    }
}
