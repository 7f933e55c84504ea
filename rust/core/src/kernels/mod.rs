//! The inner loops. Each picks its SIMD instructions at run time and has a portable twin.

mod direct;
mod fft;
mod panjer;
mod powers;

use std::ops::Range;

pub use direct::convolve_direct;
pub use fft::convolve_fft;
pub use panjer::{Geometric, panjer};
pub use powers::Powers;
pub use pulp::Arch;

/// Direct multiply-adds that take as long as one `n log₂ n` unit of an FFT convolution.
/// `cargo bench` prints the crossover that this comes from.
const FFT_COST: f64 = 17.0;
/// Past this many multiply-adds even a request for relative accuracy gets the FFT.
const LONGEST_DIRECT: f64 = 8e9;

/// Entries `range` of the convolution of two non-negative sequences, by the faster method.
///
/// With `relative`, the tiniest entries must be accurate too, which only the direct method gives.
pub fn convolve(a: &[f64], b: &[f64], range: Range<usize>, relative: bool) -> Vec<f64> {
    let (a, b) = (&a[..a.len().min(range.end)], &b[..b.len().min(range.end)]);
    let work = products_before(a.len(), b.len(), range.end) - products_before(a.len(), b.len(), range.start);
    let budget = if relative || a.len().min(b.len()) < 64 {
        LONGEST_DIRECT
    } else {
        let size = fft::size(a.len(), b.len(), &range) as f64;
        FFT_COST * size * size.log2()
    };
    if work <= budget { convolve_direct(Arch::new(), a, b, range) } else { convolve_fft(a, b, range) }
}

/// How many pairs `i < a`, `j < b` have `i + j < end`.
fn products_before(a: usize, b: usize, end: usize) -> f64 {
    let triangle = |cut: usize| {
        let side = end.saturating_sub(cut) as f64;
        side * (side + 1.0) / 2.0
    };
    triangle(0) - triangle(a) - triangle(b) + triangle(a + b)
}
