//! The two sums in the CRPS of a table.

use pulp::{Arch, Simd, WithSimd};

/// The running totals that are kept side by side. Each moves on by this many masses at once.
const STRANDS: usize = 4;

/// `E|X − value|` and `½ E|X − X′|`, where `X` has these masses at 0, 1, 2, …
pub fn distances(arch: Arch, mass: &[f64], value: f64) -> [f64; 2] {
    arch.dispatch(Distances { mass, value })
}

struct Distances<'a> {
    mass: &'a [f64],
    value: f64,
}

impl WithSimd for Distances<'_> {
    type Output = [f64; 2];

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> [f64; 2] {
        let Self { mass, value } = self;
        let (mut to_value, mut within) = ([0.0; STRANDS], [0.0; STRANDS]);
        let (mut below, mut positions) = ([0.0; STRANDS], std::array::from_fn::<_, STRANDS, _>(|k| k as f64));
        for k in 1..STRANDS {
            below[k] = below[k - 1] + mass.get(k - 1).unwrap_or(&0.0);
        }
        let mut rest = mass;
        while let Some(p) = rest.first_chunk::<{ 2 * STRANDS - 1 }>() {
            for k in 0..STRANDS {
                within[k] += below[k] * (1.0 - below[k]);
                to_value[k] += p[k] * (positions[k] - value).abs();
                below[k] += (p[k] + p[k + 1]) + (p[k + 2] + p[k + 3]);
                positions[k] += STRANDS as f64;
            }
            rest = &rest[STRANDS..];
        }
        let ([mut to_value, mut within], mut below) = ([to_value, within].map(|s| s.iter().sum()), below[0]);
        for (k, p) in rest.iter().enumerate() {
            within += below * (1.0 - below);
            to_value += p * (positions[0] + k as f64 - value).abs();
            below += p;
        }
        [to_value, within]
    }
}
