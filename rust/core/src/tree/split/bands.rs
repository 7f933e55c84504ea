//! Covering a range of totals with tilted passes, each trusted only near its own centre.

use super::{Split, too_far};
use crate::error::Result;
use crate::grid::roughness;
use crate::interval::Interval;
use crate::kernels::Precision;
use crate::lattice::{Lattice, Truncation, WIDEST};
use crate::sum::{MergeTree, Piece, most_points};

/// The most by which a band may magnify the sum's masses, and with them its rounding errors.
const MAGNIFICATION: f64 = 1e4;
/// Below this share of its peak, a continuous sum is too near rounding noise to share anything out.
const FAINT: f64 = 1e-12;
const MOST_BANDS: usize = 2000;
/// After each run of this many bands, their pace shows whether the rest can finish.
const RUN: usize = 50;

/// The children and their partial sums under one tilt.
pub(super) struct Band {
    pub merges: MergeTree,
    /// Each child off the grid, and whether the grid is fine enough for its shape.
    pub pieces: Vec<(Piece, bool)>,
}

/// Demand at position `from` that a band serves at position `to`. They differ only where the sum has no mass.
pub(super) struct Claim {
    pub from: i64,
    pub to: i64,
    pub mass: f64,
}

impl Split<'_> {
    /// The band under this tilt, for totals below `end`.
    fn band(&self, gamma: f64, end: i64, in_full: bool) -> Result<Band> {
        let workers = self.accuracy.workers;
        let mut truncation = if in_full { Truncation::FULL } else { Truncation::USUAL };
        let (mut lattices, mut pieces) = (Vec::with_capacity(self.children.len()), Vec::new());
        if self.is_unit() {
            truncation.room = (end as f64 - 1.0 - self.floor).max(1.0);
            for (child, weight) in &self.children {
                let room = if *weight > 0.0 { truncation.room / weight } else { f64::INFINITY };
                let child = child.tilted(weight * gamma);
                if truncation.room > WIDEST && !child.fits_unit_grid(room) {
                    return Err(too_far());
                }
                lattices
                    .push(child.lattice(Truncation { room, ..truncation }, workers)?.times(*weight as i64));
            }
            let lowest: f64 = lattices.iter().map(|lattice| lattice.start as f64).sum();
            if truncation.room.is_finite() {
                truncation.room = (truncation.room + self.floor - lowest).max(0.0);
            }
        } else {
            let tilted = if gamma == self.centre { self.centred.clone() } else { self.pieces(gamma)? };
            for (piece, &grid) in tilted.into_iter().zip(&self.grids) {
                workers.check()?;
                if piece.width() > 64.0 * most_points(self.accuracy.tolerance) * grid.spacing {
                    return Err(too_far());
                }
                let (lattice, goal) = (piece.lattice(grid), 0.4 * self.accuracy.tolerance);
                let is_resolved = piece.heaviest_atom() == 0.0 && roughness(&lattice, Interval::ALL) <= goal;
                lattices.push(lattice);
                pieces.push((piece, is_resolved));
            }
        }
        Ok(Band { merges: MergeTree::new(lattices, truncation, workers)?, pieces })
    }

    /// Calls `serve` with bands and their claims until all of `demand`, which adds up to about 1, is met.
    ///
    /// With `gradual`, neighbouring bands hand over smoothly, so that what each gets can be interpolated.
    pub(super) fn cover(
        &self,
        mut demand: Lattice,
        gradual: bool,
        mut serve: impl FnMut(&Band, &[Claim]) -> Result<()>,
    ) -> Result<()> {
        let (peak, negligible) = (demand.peak(), if self.is_unit() { 1e-13 } else { 1e-9 });
        let middle = self.grid.position(self.total.moments(self.centre).mean);
        let mut offer = |demand: &mut Lattice, gamma: f64, forced: Option<Interval>| {
            self.accuracy.workers.check()?;
            let band = self.band(gamma, demand.end(), forced.is_some() && self.is_unit())?;
            let sum = band.merges.total();
            let mut claims = claim_accurate(demand, sum, peak, gradual);
            match forced {
                // A count computed in full can meet demand wherever it has mass at all.
                Some(near) if band.merges.precision == Precision::Relative => {
                    claims.extend(claim_nearest(demand, sum, 1e-250, |j| {
                        near.holds(j as f64) || sum.at(j) > 1e-250
                    })?);
                }
                Some(near) => {
                    claims.extend(claim_nearest(demand, sum, FAINT * sum.peak(), |j| near.holds(j as f64))?)
                }
                None if self.is_unit() => {}
                // What is left between a grid's peaks lies in gaps, which no tilt lifts.
                None => {
                    let high = 1e-3 * sum.peak();
                    let mut peaks = sum.entries().filter(|&(_, mass)| mass >= high).map(|(j, _)| j);
                    let between = peaks.next().unwrap_or(0)..peaks.next_back().unwrap_or(i64::MIN);
                    claims.extend(claim_nearest(demand, sum, FAINT * sum.peak(), |j| between.contains(&j))?);
                }
            }
            if claims.is_empty() { Ok(()) } else { serve(&band, &claims) }
        };
        offer(&mut demand, self.centre, None)?;
        let mut before_run = demand.total();
        for bands in 1..=MOST_BANDS {
            demand = demand.trimmed(0.25 * negligible);
            let Some((heaviest, mass)) = demand.entries().max_by(|a, b| a.1.total_cmp(&b.1)) else {
                return Ok(());
            };
            let left = demand.total();
            if left <= negligible {
                return Ok(());
            }
            if bands % RUN == 0 {
                // The heaviest demand goes first, so the pace seldom picks up, let alone doubles.
                if left > 2.0 * (before_run - left) * ((MOST_BANDS - bands) / RUN) as f64 {
                    break;
                }
                before_run = left;
            }
            let position = heaviest as f64;
            let gamma = self.tilt_towards(self.grid.value(position), self.centre);
            let sd = self.total.moments(gamma).sd() / self.grid.spacing;
            // A band centred a little further out covers this position and much more beyond it.
            let window = Interval::new(demand.start as f64, (demand.end() - 1) as f64);
            let ahead = window.nearest(position + (3.0 * sd).copysign(position - middle));
            let tries = [
                (self.tilt_towards(self.grid.value(ahead), gamma), None),
                (gamma, None),
                (gamma, Some(Interval::new(position - sd, position + sd))),
            ];
            for (gamma, forced) in tries.into_iter().skip(usize::from(ahead == position)) {
                if demand.at(heaviest) > 0.5 * mass {
                    offer(&mut demand, gamma, forced)?;
                }
            }
        }
        Err(too_far())
    }
}

/// Takes the demand that `sum` can meet without magnifying its errors too much.
fn claim_accurate(demand: &mut Lattice, sum: &Lattice, peak: f64, gradual: bool) -> Vec<Claim> {
    let limit = MAGNIFICATION * (peak / sum.peak()).max(1.0);
    let mut claims = Vec::with_capacity(sum.mass.len().min(demand.mass.len()));
    for position in demand.start.max(sum.start)..demand.end().min(sum.end()) {
        let (wanted, allowed) = (demand.at_mut(position), limit * sum.at(position));
        let share = match allowed / *wanted {
            1.0.. => 1.0,
            ease if gradual && ease > 0.05 => {
                let s = 1.0 - ease.ln() / 0.05f64.ln();
                s * s * (3.0 - 2.0 * s)
            }
            _ => 0.0,
        };
        if share * *wanted > 0.0 {
            claims.push(Claim { from: position, to: position, mass: share * *wanted });
            *wanted *= 1.0 - share;
        }
    }
    claims
}

/// Takes all the demand at the `chosen` positions, each to the nearest where `sum` is more than `faint`.
fn claim_nearest(
    demand: &mut Lattice,
    sum: &Lattice,
    faint: f64,
    chosen: impl Fn(i64) -> bool,
) -> Result<Vec<Claim>> {
    let wanted: Vec<i64> =
        demand.entries().filter(|&(j, mass)| mass > 0.0 && chosen(j)).map(|(j, _)| j).collect();
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let held: Vec<i64> =
        sum.entries().filter(|&(_, mass)| mass > faint).map(|(position, _)| position).collect();
    let claim = |from: i64| {
        let neighbours =
            held[held.partition_point(|&position| position < from).saturating_sub(1)..].iter().take(2);
        let to = *neighbours.min_by_key(|&&position| position.abs_diff(from)).ok_or_else(too_far)?;
        Ok(Claim { from, to, mass: std::mem::take(demand.at_mut(from)) })
    };
    wanted.into_iter().map(claim).collect()
}
