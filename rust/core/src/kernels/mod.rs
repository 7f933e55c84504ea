//! The inner loops. Each picks its SIMD instructions at run time and has a portable twin.

mod direct;
mod distances;
mod elementary;
mod panjer;
mod powers;
mod rounding;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use direct::convolve_direct;
pub use distances::distances;
pub use elementary::{add_ln_power, exp_each, ln};
pub use panjer::{Geometric, panjer};
pub use powers::Powers;
pub use pulp::Arch;
pub use rounding::{ceil, floor, rough_ln};
pub use tiltcast_fft::Spectrum;

/// Direct multiply-adds that take as long as one `n log₂ n` unit of an FFT convolution.
/// `cargo bench` prints the crossover that this comes from.
const FFT_COST: f64 = 10.0;
/// Spectra that are kept spare half the transforms on the way back, so the FFT wins this much sooner.
const REUSE: f64 = 2.0 / 3.0;
/// Past this many multiply-adds even a request for relative accuracy gets the FFT.
const LONGEST_DIRECT: f64 = 8e9;

/// Against an input shorter than this, the direct method always wins.
const SHORT: usize = 64;

/// Runs `work`, compiled for the widest vectors that this processor has. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// What a convolution must get right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Non-negative entries, to within rounding of the largest.
    Absolute,
    /// Even the tiniest entries, which only the direct method gives.
    Relative,
    /// Entries of either sign, to within rounding of the largest.
    Signed,
}

/// Entries `range` of the convolution of two sequences, by the faster method, and their spectra if that
/// was the FFT. It `is_undone` if weights on the result will be carried back to both.
pub fn convolve(
    a: &[f64],
    b: &[f64],
    range: Range<usize>,
    precision: Precision,
    is_undone: bool,
) -> (Vec<f64>, Option<[Spectrum; 2]>) {
    let (a, b) = (&a[..a.len().min(range.end)], &b[..b.len().min(range.end)]);
    let work = products_before(a.len(), b.len(), range.end) - products_before(a.len(), b.len(), range.start);
    let is_direct = a.len().min(b.len()) < SHORT || precision == Precision::Relative;
    let cost = if is_undone { REUSE * FFT_COST } else { FFT_COST };
    let budget = if is_direct { LONGEST_DIRECT } else { cost * fft_work(a.len(), b.len(), &range) };
    if work <= budget {
        return (convolve_direct(Arch::new(), a, b, range), None);
    }
    let spectra = Spectrum::pair(Arch::new(), a, b, &range);
    let spectra = if precision == Precision::Signed { spectra.map(Spectrum::signed) } else { spectra };
    (spectra[0].convolved(&spectra[1], range), Some(spectra))
}

/// `n log₂ n`, for the length of the transform that this convolution needs.
pub fn fft_work(a: usize, b: usize, range: &Range<usize>) -> f64 {
    let size = tiltcast_fft::size(a, b, range) as f64;
    size * size.log2()
}

/// How many pairs `i < a`, `j < b` have `i + j < end`.
fn products_before(a: usize, b: usize, end: usize) -> f64 {
    let triangle = |cut: usize| {
        let side = end.saturating_sub(cut) as f64;
        side * (side + 1.0) / 2.0
    };
    triangle(0) - triangle(a) - triangle(b) + triangle(a + b)
}
