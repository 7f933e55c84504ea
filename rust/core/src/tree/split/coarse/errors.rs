//! What one grid makes of a band, and about the errors that it leaves.

use super::NOISE;
use super::parent::Parent;
use super::shores::{SHORE, ratios_on_shores};
use super::teeth::{Tooth, even_out};
use crate::coarse::{Detail, Kernel, sixth_differences};
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::floor;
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
    teeth: Option<&[Tooth]>,
    share: impl Fn(f64) -> f64,
) -> Result<(Lattice, f64)> {
    parent.cells.choose(totals, detail)?;
    let densities = kernel.read(sum, &parent.cells.positions);
    let (noise, mut stranded) = (if teeth.is_some() { SHORE } else { NOISE } * sum.peak(), Vec::new());
    let held = Interval::new(sum.start as f64, sum.end() as f64);
    let [first, last] = [totals.lo, totals.hi].map(|total| held.nearest(total / detail.spacing) as i64);
    let (first, differences) = (first - 4, sixth_differences(sum, first - 4..last + 4));
    // The error in each step of the grid, its worst, and their sum.
    let (mut below, mut missed, mut own, mut worst, mut all) = (f64::NAN, 0.0, 0.0, 0.0f64, 0.0);
    for ((&position, mass), held) in
        parent.cells.positions.iter().zip(&mut parent.cells.masses).zip(densities)
    {
        let wanted = *mass * parent.mass * share(position * detail.spacing);
        let ratio = wanted / if held > noise { held } else { noise };
        *mass = if held > noise { ratio } else { 0.0 };
        if held <= noise && wanted > 0.0 {
            stranded.push((position, wanted));
        }
        if !(0.0..1.0).contains(&(position - below)) {
            (below, worst, all, own) = (floor(position), worst.max(own), all + own, 0.0);
            let step = (below as i64).wrapping_sub(first) as usize;
            let difference =
                differences.get(step..).and_then(<[f64]>::first_chunk).map_or(0.0, |&[a, b]| f64::max(a, b));
            missed = if difference > NOISE_GAIN * noise { INTERPOLATION_ERROR * difference } else { 0.0 };
        }
        own += if ratio * missed < wanted { ratio * missed } else { wanted };
    }
    let error = worst.max(own) + ADDING_UP * (all + own);
    let mut ratios = kernel.deposit(&parent.cells.positions, &parent.cells.masses)?;
    if stranded.iter().map(|(_, mass)| mass).sum::<f64>() > detail.error {
        ratios.add(ratios_on_shores(sum, &stranded));
    }
    if let Some(teeth) = teeth {
        ratios.add(Lattice::zeros(sum.window()));
        even_out(&mut ratios, sum, teeth);
    }
    Ok((ratios.within(sum.window()).trimmed(0.0), error))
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
        let inner = part.start + 3..part.end() - 3;
        let (near, mut missed) =
            (weights.padded(inner.start - 1..inner.end + 1), sixth_differences(weights, inner));
        for ((missed, near), mass) in missed.iter_mut().zip(near.windows(3)).zip(&part.mass[3..]) {
            let unforeseen = (near[0] + near[2] - 2.0 * near[1]).abs() - foreseen * near[1].abs();
            *missed = mass.abs() * (sd.min(1.0) * *missed + width * width * unforeseen.max(0.0));
        }
        worst = f64::max(worst, Lattice { start: 0, mass: missed }.peak());
    }
    INTERPOLATION_ERROR * worst
}
