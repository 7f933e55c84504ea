//! The energy score, over every pair of draws, in memory linear in their number.

use pulp::{Arch, Simd, WithSimd};

use super::Ensemble;
use crate::error::Result;
use crate::parallel::Workers;

/// Draws are packed this many side by side: two of the widest vectors.
const PANEL: usize = 16;
/// How many draws of one panel meet two vectors of another at once. Their sums fill the registers.
const TILE: usize = 4;

/// `mean ‖X − y‖ − ½ mean ‖X − X′‖`. If `fair`, the second mean leaves out each draw paired with itself.
pub fn energy(ensemble: &Ensemble, fair: bool, workers: &Workers) -> Result<f64> {
    energy_on(Arch::new(), ensemble, fair, workers)
}

fn energy_on(arch: Arch, ensemble: &Ensemble, fair: bool, workers: &Workers) -> Result<f64> {
    let errors = Errors::new(ensemble);
    let panels = errors.members.div_ceil(PANEL);
    let sums = workers.map(panels, |panel| Ok(arch.dispatch(Distances { errors: &errors, panel })))?;
    let (to_outcome, between) = sums.iter().fold((0.0, 0.0), |(a, b), sums| (a + sums.0, b + sums.1));
    let n = errors.members as f64;
    Ok(errors.scale * (to_outcome / n - between / (n * (n - f64::from(fair)))))
}

/// The draws less the outcome, scaled so that their squares stay in range, as `[panel][variable][draw]`.
struct Errors {
    rows: Vec<[f64; PANEL]>,
    variables: usize,
    members: usize,
    scale: f64,
}

impl Errors {
    fn new(ensemble: &Ensemble) -> Self {
        let (variables, members) = (ensemble.actual.len(), ensemble.members());
        let pairs = || ensemble.draws.iter().zip(&ensemble.actual);
        let largest = pairs().flat_map(|(draws, y)| draws.iter().map(move |x| (x - y).abs()));
        let scale = largest.fold(f64::MIN_POSITIVE, f64::max);
        let mut rows = vec![[0.0; PANEL]; members.div_ceil(PANEL) * variables];
        for (variable, (draws, y)) in pairs().enumerate() {
            for (panel, draws) in draws.chunks(PANEL).enumerate() {
                let row = &mut rows[panel * variables + variable];
                row.iter_mut().zip(draws).for_each(|(error, x)| *error = (x - y) / scale);
            }
        }
        Self { rows, variables, members, scale }
    }

    fn panel(&self, index: usize) -> &[[f64; PANEL]] {
        &self.rows[index * self.variables..][..self.variables]
    }
}

/// One panel's summed distances to the outcome, and to the draws before it and within it.
struct Distances<'a> {
    errors: &'a Errors,
    panel: usize,
}

impl WithSimd for Distances<'_> {
    type Output = (f64, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (f64, f64) {
        let own = self.errors.panel(self.panel);
        let filled = (self.errors.members - self.panel * PANEL).min(PANEL);
        let norm = |draw: usize| own.iter().map(|row| row[draw] * row[draw]).sum::<f64>().sqrt();
        // Only the last panel is padded, and it is never `other` to a different one.
        let mut between = 0.0;
        for other in 0..self.panel {
            between += cross(simd, own, filled, self.errors.panel(other));
        }
        // The padding is zeros, so it sits on the outcome.
        let to_outcome: f64 = (0..filled).map(norm).sum();
        let within = cross(simd, own, filled, own) - (PANEL - filled) as f64 * to_outcome;
        (to_outcome, between + 0.5 * within)
    }
}

/// The summed distances from the first `filled` draws of `own` to every draw of `other`.
#[inline(always)]
fn cross<S: Simd>(simd: S, own: &[[f64; PANEL]], filled: usize, other: &[[f64; PANEL]]) -> f64 {
    let zero = simd.splat_f64s(0.0);
    let mut total = zero;
    for tile in 0..filled.div_ceil(TILE).min(PANEL / TILE) {
        for pair in 0..PANEL / S::F64_LANES / 2 {
            let mut squares = [[zero; 2]; TILE];
            for (own, other) in own.iter().zip(other) {
                let vectors = S::as_simd_f64s(other).0;
                let (first, second) = (vectors[2 * pair], vectors[2 * pair + 1]);
                for draw in 0..TILE {
                    let x = simd.splat_f64s(own[tile * TILE + draw]);
                    let (a, b) = (simd.sub_f64s(x, first), simd.sub_f64s(x, second));
                    squares[draw][0] = simd.mul_add_e_f64s(a, a, squares[draw][0]);
                    squares[draw][1] = simd.mul_add_e_f64s(b, b, squares[draw][1]);
                }
            }
            for (draw, [a, b]) in squares.into_iter().enumerate() {
                if tile * TILE + draw < filled {
                    total = simd.add_f64s(total, simd.add_f64s(simd.sqrt_f64s(a), simd.sqrt_f64s(b)));
                }
            }
        }
    }
    simd.reduce_sum_f64s(total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_matches_the_plain_double_sum() {
        for (variables, members) in [(1, 1), (1, 2), (3, 15), (2, 16), (7, 17), (5, 70)] {
            let value = |i: usize, j: usize| ((i * 131 + j * j * 17) as f64).sin();
            let draws: Vec<Vec<f64>> =
                (0..variables).map(|i| (0..members).map(|j| value(i, j)).collect()).collect();
            let distance = |a: usize, b: usize| {
                (0..variables).map(|i| (value(i, a) - value(i, b)).powi(2)).sum::<f64>().sqrt()
            };
            let mean_distance = |a: usize| (0..members).map(|b| distance(a, b)).sum::<f64>() / members as f64;
            let expected =
                mean_distance(99) - 0.5 * (0..members).map(mean_distance).sum::<f64>() / members as f64;
            let actual = (0..variables).map(|i| value(i, 99)).collect();
            let ensemble = Ensemble { actual, draws: draws.iter().map(Vec::as_slice).collect() };
            for arch in [Arch::new(), Arch::Scalar] {
                let score = energy_on(arch, &ensemble, false, &Workers::serial()).unwrap();
                assert!((score - expected).abs() < 1e-13, "{variables} by {members}: {score}, {expected}");
            }
        }
    }
}
