//! Direct convolution, which keeps the relative accuracy of every entry.

use std::cell::Cell;
use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

/// Output vectors held in registers: enough to hide the latency of a multiply-add.
const SUMS: usize = 8;
/// Taps, one vector apart, that share their loads.
const TAPS: usize = 4;

/// A padded copy of an input no longer than this reuses its thread's buffer.
const LONGEST_KEPT: usize = 1 << 14;

thread_local! {
    static PADDED: Cell<Vec<f64>> = Cell::default();
}

/// A loop written out in full. If the compiler chose not to unroll one, the sums would leave their registers.
macro_rules! unrolled {
    ($index:ident in [$($value:literal),*] $body:block) => { $({ let $index: usize = $value; $body })* };
}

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
        let mut padded = PADDED.take();
        padded.clear();
        padded.reserve(long.len() + 2 * block);
        padded.resize(block, 0.0);
        padded.extend_from_slice(long);
        padded.resize(long.len() + 2 * block, 0.0);

        let mut out = Vec::with_capacity(range.len().next_multiple_of(block));
        for first in range.clone().step_by(block) {
            let mut sums = [simd.splat_f64s(0.0); SUMS];
            let mut tap = (first + 1).saturating_sub(long.len());
            let end = short.len().min(first + block);
            while tap + TAPS * lanes <= end {
                let taps = &short[tap..][..TAPS * lanes];
                let window = &padded[block + first + 1 - tap - TAPS * lanes..][..(SUMS + TAPS) * lanes - 1];
                for phase in 0..lanes {
                    let values = &window[lanes - 1 - phase..][..(SUMS + TAPS - 1) * lanes];
                    let (values, mut factors) = (S::as_simd_f64s(values).0, [sums[0]; TAPS]);
                    unrolled!(t in [0, 1, 2, 3] { factors[t] = simd.splat_f64s(taps[phase + t * lanes]) });
                    // Value by value, so that each is loaded once and all that is live fits in registers.
                    unrolled!(v in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10] {
                        unrolled!(t in [0, 1, 2, 3] {
                            if let Some(sum) = sums.get_mut((v + t).wrapping_sub(TAPS - 1)) {
                                *sum = simd.mul_add_e_f64s(factors[t], values[v], *sum);
                            }
                        });
                    });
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
            // A copy, so that `sums` itself never needs an address.
            let done = sums;
            out.extend_from_slice(pulp::bytemuck::cast_slice(&done));
        }
        if long.len() <= LONGEST_KEPT {
            PADDED.set(padded);
        }
        out.truncate(range.len());
        out
    }
}
