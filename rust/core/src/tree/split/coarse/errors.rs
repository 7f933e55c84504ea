//! What one grid makes of a band, and about the errors that it leaves.

use super::NOISE;
use super::band::Parent;
use crate::coarse::{Detail, Kernel, sixth_difference};
use crate::interval::Interval;
use crate::lattice::Lattice;
use crate::sum::MergeTree;

/// The error in an interpolated value, and so in a CDF, for each unit of the sixth difference.
const INTERPOLATION_ERROR: f64 = 0.008;
/// Errors at different totals mostly cancel. This share of them is taken to add up.
const ADDING_UP: f64 = 0.02;
/// Rounding noise alone gives sixth differences of up to this many times its size.
const NOISE_GAIN: f64 = 100.0;
/// A child on no more positions than this sees too little of its weights to be misled by them.
const NARROW: usize = 12;

/// The band's `share` of the parent over the children's `sum`, on the grid, and about the error that it leaves.
pub(super) fn ratios(
    parent: &mut Parent,
    sum: &Lattice,
    totals: Interval,
    detail: Detail,
    kernel: Kernel,
    share: impl Fn(f64) -> f64,
) -> (Lattice, f64) {
    parent.cells.choose(totals, detail);
    let (mut density, noise) = (kernel.interpolant(sum), NOISE * sum.peak());
    let (mut errors, mut last) = (Vec::new(), (f64::NAN, 0.0));
    for (&position, mass) in parent.cells.positions.iter().zip(&mut parent.cells.masses) {
        let (wanted, held) = (*mass * parent.mass * share(position * detail.spacing), density(position));
        *mass = if held > noise { wanted / held } else { 0.0 };
        if !(0.0..1.0).contains(&(position - last.0)) {
            let below = position.floor();
            let difference = sixth_difference(sum, below as i64).max(sixth_difference(sum, below as i64 + 1));
            last =
                (below, if difference > NOISE_GAIN * noise { INTERPOLATION_ERROR * difference } else { 0.0 });
            errors.push(0.0);
        }
        if let Some(error) = errors.last_mut() {
            *error += wanted * (last.1 / held.max(noise)).min(1.0);
        }
    }
    let error =
        errors.iter().fold(0.0, |worst: f64, &own| worst.max(own)) + ADDING_UP * errors.iter().sum::<f64>();
    let ratios = kernel.deposit(&parent.cells.positions, &parent.cells.masses);
    (ratios.within(sum.window()).trimmed(0.0), error)
}

/// About the largest error that reading its `weights` off the grid leaves in any child's CDF.
pub(super) fn weights_error(merges: &MergeTree, weights: &[Lattice], detail: Detail) -> f64 {
    let (mut worst, foreseen) = (0.0, (detail.slope * detail.spacing).powi(2));
    for (child, weights) in weights.iter().enumerate() {
        let part = merges.part(child);
        if part.mass.len() <= NARROW {
            continue;
        }
        let sd = part.moments().sd();
        let width = (0.25 * sd).min(1.0);
        for position in part.start + 3..part.end() - 3 {
            let weight = weights.at(position);
            let bend = (weights.at(position - 1) + weights.at(position + 1) - 2.0 * weight).abs();
            let missed = sd.min(1.0) * sixth_difference(weights, position)
                + width * width * (bend - foreseen * weight.abs()).max(0.0);
            worst = f64::max(worst, part.at(position).abs() * missed);
        }
    }
    INTERPOLATION_ERROR * worst
}
