//! Convolution by real FFT, whose error is absolute: about 1e-16 of the largest entry.
//!
//! A real sequence of length `n` is a polynomial modulo `xⁿ + 1`, which its remainder modulo `xⁿᐟ² − i`
//! determines. So its second half becomes the imaginary part of its first, a rotation makes products cyclic,
//! and one complex transform of half the length does the rest. Every other step is a plain pass over the data.
//!
//! This is a crate of its own because the transforms are generic, and take as long to compile as the whole
//! core does. Here they are compiled once, alongside it. The core's kernel tests cover it.

mod passes;
mod plan;

use std::ops::Range;
use std::sync::Arc;

use passes::{Fold, Multiply, Unfold};
use plan::{Buffer, Plan};
use pulp::Arch;

/// The shortest fast length at which nothing wraps round into `range`. It is a multiple of 8.
pub fn size(a: usize, b: usize, range: &Range<usize>) -> usize {
    let needed = (a + b - 1).saturating_sub(range.start).max(range.end).max(a).max(b).max(128);
    let power = needed.next_power_of_two();
    [power / 16 * 9, power / 8 * 5, power / 4 * 3].into_iter().find(|&n| n >= needed).unwrap_or(power)
}

/// The transform of a sequence, which is taken for non-negative unless it is [`signed`](Self::signed).
pub struct Spectrum {
    arch: Arch,
    plan: Arc<Plan>,
    bins: Buffer,
    is_signed: bool,
}

impl Spectrum {
    /// The transforms of `a` and `b`, long enough for entries `range` of their convolution.
    pub fn pair(arch: Arch, a: &[f64], b: &[f64], range: &Range<usize>) -> [Self; 2] {
        let plan = Plan::of(size(a.len(), b.len(), range));
        [a, b].map(|values| Self::new(arch, plan.clone(), values, 0))
    }

    /// The same transform, whose products keep their negative entries.
    pub fn signed(self) -> Self {
        Self { is_signed: true, ..self }
    }

    /// The transform, at this one's size, of `values` laid from position `offset` on.
    pub fn beside(&self, values: &[f64], offset: usize) -> Self {
        Self::new(self.arch, self.plan.clone(), values, offset)
    }

    fn new(arch: Arch, plan: Arc<Plan>, values: &[f64], offset: usize) -> Self {
        let mut bins = Buffer::dirty(plan.turns.len());
        arch.dispatch(Fold { values, offset, turns: &plan.turns, bins: &mut bins });
        plan.transform(&mut bins);
        Self { arch, plan, bins, is_signed: false }
    }

    /// Entries `range` of the convolution, `Σ self[k − j] other[j]`. Those lost in the noise become 0.
    pub fn convolved(&self, other: &Self, range: Range<usize>) -> Vec<f64> {
        self.product(other, false, range)
    }

    /// Entries `range` of the correlation, `Σ self[k + j] other[j]`. Those lost in the noise become 0.
    pub fn correlated(&self, other: &Self, range: Range<usize>) -> Vec<f64> {
        self.product(other, true, range)
    }

    fn product(&self, other: &Self, reversed: bool, range: Range<usize>) -> Vec<f64> {
        let (mut bins, mut out) = (Buffer::dirty(self.bins.len()), vec![0.0; range.len()]);
        let bound = self.arch.dispatch(Multiply { a: &self.bins, b: &other.bins, reversed, bins: &mut bins });
        self.plan.transform(&mut bins);
        // No entry exceeds `bound`, and rounding errors scale with it.
        let (turns, noise) = (&self.plan.turns, f64::EPSILON * bound);
        let is_signed = self.is_signed || other.is_signed;
        self.arch.dispatch(Unfold {
            bins: &bins,
            turns,
            start: range.start,
            noise,
            is_signed,
            out: &mut out,
        });
        out
    }
}
