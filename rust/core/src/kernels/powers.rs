//! Tilting tables: products with a geometric sequence, with no exponential in the loop.

use pulp::{Arch, Simd, WithSimd};

/// The powers held at once: the lanes of the widest vector.
const BLOCK: usize = 8;

/// The sequence `first · ratioᵏ`.
#[derive(Clone, Copy, Debug)]
pub struct Powers {
    block: [f64; BLOCK],
    /// The ratio between one block and the next.
    stride: f64,
}

impl Powers {
    /// 1, 1, 1, …
    pub const ONES: Self = Self { block: [1.0; BLOCK], stride: 1.0 };

    /// The steepest log ratio for which a whole block's ratio is finite.
    pub const STEEPEST: f64 = 88.0;

    /// From `first`, with this ratio. Past `STEEPEST`, only the first block is right.
    #[inline]
    pub fn new(first: f64, ratio: f64) -> Self {
        // Built up from `first`, since a steep ratio's own powers may overflow where these do not.
        let mut block = [first; BLOCK];
        for k in 1..BLOCK {
            block[k] = block[k - 1] * ratio;
        }
        Self { block, stride: ratio.powi(BLOCK as i32) }
    }

    /// Each `pₖ` times the `k`th power.
    #[inline]
    pub fn times(self, p: &[f64]) -> Vec<f64> {
        let (mut out, mut powers) = (Vec::with_capacity(p.len()), self.block);
        let (blocks, rest) = p.as_chunks::<BLOCK>();
        for block in blocks {
            out.extend_from_slice(&std::array::from_fn::<_, BLOCK, _>(|k| block[k] * powers[k]));
            powers = powers.map(|power| power * self.stride);
        }
        out.extend(rest.iter().zip(powers).map(|(p, power)| p * power));
        out
    }

    /// `Σ pₖ wₖ`, `Σ k pₖ wₖ` and `Σ k² pₖ wₖ`, where `wₖ` is the `k`th power.
    #[inline]
    pub fn sums(&self, arch: Arch, p: &[f64]) -> [f64; 3] {
        arch.dispatch(Sums { powers: self, p })
    }
}

struct Sums<'a> {
    powers: &'a Powers,
    p: &'a [f64],
}

impl WithSimd for Sums<'_> {
    type Output = [f64; 3];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 3] {
        let (lanes, zero) = (S::F64_LANES, simd.splat_f64s(0.0));
        let (mut powers, mut indices) = (self.powers.block, std::array::from_fn::<_, BLOCK, _>(|k| k as f64));
        let (powers, indices) = (S::as_mut_simd_f64s(&mut powers).0, S::as_mut_simd_f64s(&mut indices).0);
        let (stride, step) = (simd.splat_f64s(self.powers.stride), simd.splat_f64s(BLOCK as f64));
        let mut sums = [[zero; 3]; 2];
        let (blocks, rest) = self.p.as_chunks::<BLOCK>();
        for block in blocks {
            for (v, &p) in S::as_simd_f64s(block).0.iter().enumerate() {
                accumulate(simd, &mut sums[v % 2], simd.mul_f64s(p, powers[v]), indices[v]);
                (powers[v], indices[v]) = (simd.mul_f64s(powers[v], stride), simd.add_f64s(indices[v], step));
            }
        }
        for v in 0..BLOCK / lanes {
            let p = simd.partial_load_f64s(&rest[rest.len().min(v * lanes)..]);
            // A power past the end may have overflowed, and 0 times that would be NaN.
            let power = simd.min_f64s(powers[v], simd.splat_f64s(f64::MAX));
            accumulate(simd, &mut sums[v % 2], simd.mul_f64s(p, power), indices[v]);
        }
        let [a, b] = sums;
        [
            simd.reduce_sum_f64s(simd.add_f64s(a[0], b[0])),
            simd.reduce_sum_f64s(simd.add_f64s(a[1], b[1])),
            simd.reduce_sum_f64s(simd.add_f64s(a[2], b[2])),
        ]
    }
}

#[inline(always)]
fn accumulate<S: Simd>(simd: S, sums: &mut [S::f64s; 3], weight: S::f64s, index: S::f64s) {
    let moment = simd.mul_f64s(weight, index);
    *sums = [
        simd.add_f64s(sums[0], weight),
        simd.add_f64s(sums[1], moment),
        simd.mul_add_e_f64s(moment, index, sums[2]),
    ];
}
