//! The teeth that a count beside a narrow density gives their sum, with valleys between that no tilt lifts.
//!
//! Teeth that are close together beside the sum's spread are blurred by the grid. Others are kept apart, and a total
//! says only which tooth the sum is on. Its place on the tooth would say more of the grid than of the children.

use std::ops::Range;

use super::shores::SHORE;
use super::{END_MARGIN, Grids};
use crate::coarse::dyadic;
use crate::lattice::{Lattice, cumulative};
use crate::random::{Stream, uniform};
use crate::tree::split::BLURRED;

/// Teeth with less than this share of a step as their spread leave only rounding noise between them.
const SHARP: f64 = 0.1;
/// A tooth that is more positions away than this is too faint to serve a band's totals.
const FARTHEST: f64 = 4096.0;

impl Grids<'_> {
    /// The least spacing that blurs the teeth of a sum of this `sd` about `total`, if they are to be blurred.
    pub(super) fn blurring(&self, sd: f64, total: f64) -> Option<f64> {
        let teeth = self.split.teeth.filter(|teeth| sd.min(self.split.own_sd) > BLURRED * teeth.step)?;
        let least = dyadic(teeth.step.next_down() * 2.0);
        (self.to_end(total) > 2.0 * END_MARGIN * least).then_some(least)
    }

    /// Whether such a sum has valleys on its grid.
    pub(super) fn has_valleys(&self, sd: f64, total: f64) -> bool {
        self.split.teeth.is_some_and(|teeth| teeth.sd < SHARP * teeth.step)
            && self.blurring(sd, total).is_none()
    }

    /// The teeth that stand apart in a `sum` on a grid with this `spacing`.
    ///
    /// The outermost are left out: beyond them only the density can follow a total.
    pub(super) fn teeth_apart(&self, sum: &Lattice, spacing: f64) -> Option<Vec<Tooth>> {
        let teeth = self.split.teeth?;
        let held = sum.held(SHORE * sum.peak());
        let tooth = |run: &[i64]| Tooth {
            positions: run[0]..run[0] + run.len() as i64,
            evenness: (2.0 - 2.0 * run.len() as f64 * spacing / teeth.step).min(1.0),
        };
        let apart =
            held.chunk_by(|a, b| a + 1 == *b).filter(|run| run[0] != held[0] && run.last() != held.last());
        Some(apart.map(tooth).filter(|tooth| tooth.evenness > 0.0).collect())
    }

    /// How far past its totals a band must reach, to hold the teeth on both sides of each.
    pub(super) fn tooth_margin(&self, spacing: f64) -> f64 {
        self.split.teeth.map_or(0.0, |teeth| teeth.step.min(FARTHEST * spacing))
    }
}

/// A run of positions where the sum has mass.
pub(super) struct Tooth {
    positions: Range<i64>,
    /// The share of its totals that are spread over it as the sum is. That falls to 0 as it grows to meet the next.
    evenness: f64,
}

/// Evens out the `ratios` to `sum` over each of its `teeth`.
pub(super) fn even_out(ratios: &mut Lattice, sum: &Lattice, teeth: &[Tooth]) {
    for Tooth { positions, evenness } in teeth {
        let served: f64 = positions.clone().map(|position| ratios.at(position) * sum.at(position)).sum();
        let even = served / positions.clone().map(|position| sum.at(position)).sum::<f64>();
        for position in positions.clone() {
            *ratios.at_mut(position) += evenness * (even - ratios.at(position));
        }
    }
}

/// The same for the drawn `positions` of totals.
pub(super) fn redraw(positions: &mut [i64], sum: &Lattice, teeth: &[Tooth], stream: &mut Stream) {
    let running = |tooth: &Tooth| cumulative(tooth.positions.clone().map(|position| sum.at(position)));
    let sums: Vec<Vec<f64>> = teeth.iter().map(running).collect();
    for position in positions {
        let index = teeth.partition_point(|tooth| tooth.positions.end <= *position);
        if let Some(tooth) = teeth.get(index).filter(|tooth| tooth.positions.contains(position))
            && uniform(stream) < tooth.evenness
        {
            let level = uniform(stream) * sums[index][sums[index].len() - 1];
            *position = tooth.positions.start + sums[index].partition_point(|&sum| sum < level) as i64;
        }
    }
}
