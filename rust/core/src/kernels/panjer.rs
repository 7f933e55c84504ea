//! Panjer's recursion for a sum of Poissons and negative binomials.
//!
//! Such a sum has `n p(n) = Σₖ cₖ p(n − k)`, where `cₖ = Σᵢ rateᵢ ratioᵢᵏ⁻¹`. Each summand carries all of the
//! distant past in one number, so the cost is linear in the length. Every term is positive, so each probability
//! keeps its relative accuracy.

use pulp::{Arch, Simd, WithSimd};

use super::elementary::mul_add;

/// The probabilities that are found together. The summands lag a block behind, so that nothing waits for them.
const BLOCK: usize = 4;

/// One summand: its log generating function has derivative `rate / (1 − ratio · z)`.
#[derive(Clone, Copy, Debug)]
pub struct Geometric {
    /// `P(1) / P(0)`.
    pub rate: f64,
    /// The limit of `P(k + 1) / P(k)`; 0 for a Poisson.
    pub ratio: f64,
}

impl Geometric {
    /// The most summands that one recursion takes.
    pub const MOST: usize = 64;
}

/// `p(0), p(1), …` from `first = p(0)`, until under `cut` is left or there are `longest` of them.
pub fn panjer(
    arch: Arch,
    summands: impl ExactSizeIterator<Item = Geometric>,
    first: f64,
    cut: f64,
    longest: usize,
) -> Vec<f64> {
    arch.dispatch(Panjer { summands, first, cut, longest })
}

struct Panjer<I> {
    summands: I,
    first: f64,
    cut: f64,
    longest: usize,
}

impl<I: ExactSizeIterator<Item = Geometric>> WithSimd for Panjer<I> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        // Small sums are common, and would take longer to clear the room for a large one than to run.
        match self.summands.len() {
            0..=8 => self.run::<S, 8>(simd),
            9..=16 => self.run::<S, 16>(simd),
            _ => self.run::<S, { Geometric::MOST }>(simd),
        }
    }
}

impl<I: Iterator<Item = Geometric>> Panjer<I> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S) -> Vec<f64> {
        let (mut rates, mut ratios, mut count) = ([0.0; N], [0.0; N], 0);
        let (mut c, mut slowest, mut mean) = ([0.0; 2 * BLOCK], 0.0f64, 0.0);
        for Geometric { rate, ratio } in self.summands {
            (c[1], slowest, mean) = (c[1] + rate, slowest.max(ratio), mean + rate / (1.0 - ratio));
            (rates[count], ratios[count]) = (rate, ratio);
            // A Poisson has no past to carry.
            count += usize::from(ratio > 0.0);
        }
        let vectors = if N <= 8 { N / S::F64_LANES } else { count.div_ceil(S::F64_LANES) };
        let (ratios, zero) = (&S::as_simd_f64s(&ratios).0[..vectors], simd.splat_f64s(0.0));
        let terms = &mut S::as_mut_simd_f64s(&mut rates).0[..vectors];
        let (mut reaches, mut pasts) = ([[0.0; N]; BLOCK], [0.0; N]);
        for lag in 2..=2 * BLOCK {
            let mut sum = zero;
            for (term, &ratio) in terms.iter_mut().zip(ratios) {
                *term = simd.mul_f64s(*term, ratio);
                sum = simd.add_f64s(sum, *term);
            }
            if lag < 2 * BLOCK {
                c[lag] = simd.reduce_sum_f64s(sum);
            }
            if lag > BLOCK {
                S::as_mut_simd_f64s(&mut reaches[lag - BLOCK - 1]).0[..vectors].copy_from_slice(terms);
            }
        }
        let reaches = reaches.each_ref().map(|reach| &S::as_simd_f64s(reach).0[..vectors]);
        let pasts = &mut S::as_mut_simd_f64s(&mut pasts).0[..vectors];

        let negligible = self.cut * (1.0 - slowest);
        let expected = self.longest.min((3.0 * mean + 40.0 / (1.0 - slowest)) as usize);
        let mut out = Vec::with_capacity(expected + BLOCK);
        let (mut owed, mut distant) = ([self.first, 0.0, 0.0, 0.0], [0.0; BLOCK]);
        let (mut shares, mut indices) = ([1.0, 1.0, 0.5, 1.0 / 3.0], [0.0, 1.0, 2.0, 3.0]);
        loop {
            let fused = mul_add::<S>;
            let first = owed[0] * shares[0];
            let second = fused(first, c[1] * shares[1], owed[1] * shares[1]);
            let third = fused(second, c[1] * shares[2], fused(first, c[2], owed[2]) * shares[2]);
            let earlier = fused(second, c[2], fused(first, c[3], owed[3]));
            let block = [first, second, third, fused(third, c[1] * shares[3], earlier * shares[3])];
            out.extend_from_slice(&block);
            let [.., p, next] = block;
            if out.len() >= self.longest
                || (indices[3] > mean && next <= negligible && next * p <= self.cut * (p - next))
            {
                out.truncate(self.longest);
                return out;
            }
            indices = indices.map(|index| index + BLOCK as f64);
            (shares, owed) = (indices.map(f64::recip), distant);
            for (place, p) in block.into_iter().enumerate() {
                (0..BLOCK).for_each(|k| owed[k] = fused(p, c[BLOCK + k - place], owed[k]));
            }

            let (mut spread, mut sums) = ([zero; BLOCK], [zero; BLOCK]);
            for k in 0..BLOCK {
                spread[k] = simd.splat_f64s(block[k]);
            }
            for (v, (past, &ratio)) in pasts.iter_mut().zip(ratios).enumerate() {
                for p in spread {
                    *past = simd.mul_add_e_f64s(*past, ratio, p);
                }
                for k in 0..BLOCK {
                    sums[k] = simd.mul_add_e_f64s(reaches[k][v], *past, sums[k]);
                }
            }
            for k in 0..BLOCK {
                distant[k] = simd.reduce_sum_f64s(sums[k]);
            }
        }
    }
}
