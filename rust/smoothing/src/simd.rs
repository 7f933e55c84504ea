//! Compiling a loop for the best instructions at hand. No operation is fused or reordered, so results are
//! the same on every processor.

use pulp::{Arch, Simd, WithSimd};

/// Runs `work`, which must be marked `#[inline(always)]`, with this processor's widest vectors.
#[inline(always)]
pub fn vectorised<T>(work: impl FnMut() -> T) -> T {
    // pulp's own wrapper calls a closure through a shim, which is compiled without those instructions.
    struct Inlined<F>(F);
    impl<T, F: FnMut() -> T> WithSimd for Inlined<F> {
        type Output = T;

        #[inline(always)]
        fn with_simd<S: Simd>(mut self, _: S) -> T {
            self.0()
        }
    }
    Arch::new().dispatch(Inlined(work))
}
