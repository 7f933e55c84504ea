//! Tilting a table: products with a geometric sequence, with no exponential in the loop.

use pulp::{Arch, Simd, WithSimd};

const BLOCK: usize = 8;

/// `Σ pₖ wₖ`, `Σ k pₖ wₖ` and `Σ k² pₖ wₖ`, where `wₖ = first · ratioᵏ`.
pub fn power_sums(arch: Arch, p: &[f64], first: f64, ratio: f64) -> [f64; 3] {
    arch.dispatch(PowerSums { p, first, ratio })
}

/// `pₖ · first · ratioᵏ`, in place.
pub fn times_powers(p: &mut [f64], first: f64, ratio: f64) {
    let (mut powers, half_stride) = first_block(first, ratio);
    let (blocks, rest) = p.as_chunks_mut::<BLOCK>();
    for block in blocks {
        for (value, power) in block.iter_mut().zip(&mut powers) {
            *value *= *power;
            *power = *power * half_stride * half_stride;
        }
    }
    rest.iter_mut().zip(powers).for_each(|(value, power)| *value *= power);
}

/// The first weights, and the ratio between weights half a block apart.
#[inline(always)]
fn first_block(first: f64, ratio: f64) -> ([f64; BLOCK], f64) {
    // Built up from `first`, since a steep ratio's own powers may overflow where these do not.
    let mut powers = [first; BLOCK];
    for k in 1..BLOCK {
        powers[k] = powers[k - 1] * ratio;
    }
    (powers, ratio.powi(BLOCK as i32 / 2))
}

struct PowerSums<'a> {
    p: &'a [f64],
    first: f64,
    ratio: f64,
}

impl WithSimd for PowerSums<'_> {
    type Output = [f64; 3];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 3] {
        let (mut powers, half_stride) = first_block(self.first, self.ratio);
        let mut places: [f64; BLOCK] = std::array::from_fn(|k| k as f64);
        let (blocks, rest) = self.p.as_chunks::<BLOCK>();
        let (half_stride, step) = (simd.splat_f64s(half_stride), simd.splat_f64s(BLOCK as f64));
        let mut sums = [simd.splat_f64s(0.0); 3];
        for block in blocks {
            let state = S::as_mut_simd_f64s(&mut powers).0.iter_mut().zip(S::as_mut_simd_f64s(&mut places).0);
            for (&p, (power, place)) in S::as_simd_f64s(block).0.iter().zip(state) {
                let weight = simd.mul_f64s(p, *power);
                let moment = simd.mul_f64s(weight, *place);
                sums[0] = simd.add_f64s(sums[0], weight);
                sums[1] = simd.add_f64s(sums[1], moment);
                sums[2] = simd.mul_add_e_f64s(moment, *place, sums[2]);
                *power = simd.mul_f64s(simd.mul_f64s(*power, half_stride), half_stride);
                *place = simd.add_f64s(*place, step);
            }
        }
        let mut totals =
            [simd.reduce_sum_f64s(sums[0]), simd.reduce_sum_f64s(sums[1]), simd.reduce_sum_f64s(sums[2])];
        for ((p, power), place) in rest.iter().zip(powers).zip(places) {
            let weight = p * power;
            totals = [totals[0] + weight, totals[1] + weight * place, totals[2] + weight * place * place];
        }
        totals
    }
}
