//! Panjer's recursion for a sum of Poissons and negative binomials.
//!
//! Such a sum has `n p(n) = Σᵢ tᵢ(n)`, where `tᵢ(n) = ratioᵢ tᵢ(n − 1) + rateᵢ p(n − 1)`. Every term
//! is positive, so each probability keeps its relative accuracy, at a cost linear in the length.

use pulp::{Arch, Simd, WithSimd};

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
        // A length known to the compiler keeps the common small sums in registers.
        match self.summands.len() {
            0..=8 => self.run::<S, 8>(simd),
            9..=16 => self.run::<S, 16>(simd),
            17..=32 => self.run::<S, 32>(simd),
            _ => self.run::<S, { Geometric::MOST }>(simd),
        }
    }
}

impl<I: Iterator<Item = Geometric>> Panjer<I> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S) -> Vec<f64> {
        let (mut rates, mut ratios, mut carried) = ([0.0; N], [0.0; N], [0.0; N]);
        let (mut total_rate, mut slowest, mut mean) = (0.0, 0.0f64, 0.0);
        for (i, Geometric { rate, ratio }) in self.summands.enumerate() {
            (rates[i], ratios[i]) = (rate * ratio, ratio);
            total_rate += rate;
            slowest = slowest.max(ratio);
            mean += rate / (1.0 - ratio);
        }
        let (rates, ratios) = (S::as_simd_f64s(&rates).0, S::as_simd_f64s(&ratios).0);
        // Holds ratioᵢ tᵢ, whose sum across lanes can then start a step before it is needed.
        let carried = S::as_mut_simd_f64s(&mut carried).0;
        let negligible = self.cut * (1.0 - slowest);

        let mut out = Vec::with_capacity(self.longest.min((3.0 * mean + 40.0 / (1.0 - slowest)) as usize));
        let (mut p, mut inherited, mut n) = (self.first, 0.0, 0.0);
        loop {
            out.push(p);
            n += 1.0;
            let next = (inherited + total_rate * p) * (1.0 / n);
            if out.len() >= self.longest
                || (n > mean && next <= negligible && next * p <= self.cut * (p - next))
            {
                return out;
            }
            let (spread, mut sums) = (simd.splat_f64s(p), [simd.splat_f64s(0.0); 2]);
            for (i, t) in carried.iter_mut().enumerate() {
                *t = simd.mul_add_e_f64s(rates[i], spread, simd.mul_f64s(ratios[i], *t));
                sums[i % 2] = if i < 2 { *t } else { simd.add_f64s(sums[i % 2], *t) };
            }
            inherited = simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1]));
            p = next;
        }
    }
}
