//! The variogram score.

use pulp::{Arch, Simd, WithSimd};

use super::Ensemble;
use crate::error::Result;
use crate::parallel::Workers;

/// `Σ_ij w_ij (|y_i − y_j|^p − mean |X_i − X_j|^p)²`, with `weights` row-major and 1 if absent.
pub fn variogram(ensemble: &Ensemble, power: f64, weights: Option<&[f64]>, workers: &Workers) -> Result<f64> {
    let (arch, variables) = (Arch::new(), ensemble.actual.len());
    let rows = workers.map(variables, |i| {
        let pair = |j: usize| {
            let weight = weights.map_or(2.0, |w| w[i * variables + j] + w[j * variables + i]);
            if weight == 0.0 {
                return 0.0;
            }
            let sum = arch.dispatch(PoweredGaps { a: ensemble.draws[i], b: ensemble.draws[j], power });
            let observed = (ensemble.actual[i] - ensemble.actual[j]).abs().powf(power);
            weight * (observed - sum / ensemble.members() as f64).powi(2)
        };
        Ok((0..i).map(pair).sum::<f64>())
    })?;
    Ok(rows.iter().sum())
}

/// `Σ |a − b|^power`, vectorised for the usual powers.
struct PoweredGaps<'a> {
    a: &'a [f64],
    b: &'a [f64],
    power: f64,
}

impl WithSimd for PoweredGaps<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let plain =
            |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs().powf(self.power)).sum::<f64>();
        if self.power != 0.5 && self.power != 1.0 {
            return plain(self.a, self.b);
        }
        let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(self.a), S::as_simd_f64s(self.b));
        let mut sum = simd.splat_f64s(0.0);
        for (&a, &b) in a.iter().zip(b) {
            let gap = simd.abs_f64s(simd.sub_f64s(a, b));
            sum = simd.add_f64s(sum, if self.power == 0.5 { simd.sqrt_f64s(gap) } else { gap });
        }
        simd.reduce_sum_f64s(sum) + plain(a_rest, b_rest)
    }
}
